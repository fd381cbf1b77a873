import pytest

from tests.support.hook_shell import HookShell, ScriptedAgent
from ulsched.hosts.agent_process import private_folder


@pytest.fixture
def agent():
    with private_folder() as folder, ScriptedAgent(f"ipc://{folder}/agent.sock") as scripted:
        yield scripted


@pytest.fixture
def hook(agent):
    """In lockstep and past its first snapshot, with UEs 1 to 3."""
    with HookShell(f"endpoint={agent.endpoint},timing=lockstep") as shell:
        shell.set_ue(1)
        shell.set_ue(2)
        shell.set_ue(3, min_block_bytes=20, max_mcs=20, barred=[20])
        agent.exchange(shell)
        yield shell
