"""Cells on the real hook, and agents to serve them."""

import time
from contextlib import contextmanager

from tests.support.hook_shell import PATIENCE_S, HookShell
from ulsched.agent.config import AgentConfig
from ulsched.agent.protocol.session import warm_up
from ulsched.agent.serve.server import Server
from ulsched.hosts.agent_process import private_folder

ROOMY = "budget_us=200000"  # a deadline that a loaded machine can meet


@contextmanager
def private_endpoint():
    with private_folder() as folder:
        yield f"ipc://{folder}/agent.sock"


@contextmanager
def serving(endpoint, config=None, **options):
    """Yield a server that runs in a thread."""
    warm_up(AgentConfig(), options.get("policy"))
    with Server(config or AgentConfig(), endpoint, **options).in_thread() as server:
        yield server


@contextmanager
def busy_cell(endpoint, options=ROOMY, rnti=70, **shell):
    """Yield a hook with one backlogged UE."""
    with HookShell(f"endpoint={endpoint},{options}", **shell) as hook:
        hook.backlog(rnti)
        yield hook


def is_served(decision):
    return bool(decision.grants)


def wait_until(condition):
    give_up_at = time.monotonic() + PATIENCE_S
    while not (result := condition()):
        assert time.monotonic() < give_up_at
        time.sleep(0.02)
    return result
