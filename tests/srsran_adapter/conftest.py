import pytest

from tests.support.hook_shell import ScriptedAgent
from ulsched.hosts.agent_process import private_folder


@pytest.fixture
def agent():
    with private_folder() as folder, ScriptedAgent(f"ipc://{folder}/agent.sock") as scripted:
        yield scripted
