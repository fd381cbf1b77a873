import os
from pathlib import Path

import pytest

from tests.support.hook_shell import HookShell


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("budget=5", "'budget' is not an option.*budget_us"),
        ("deadline", "has no value"),
        ("timing=soon", "lockstep, deadline or ahead"),
        ("budget_us=0.5", "whole number"),
        ("budget_us=99999999999", "whole number"),
        ("budget_us=0", "from 1 to"),
        ("timing=ahead,ahead_subframes=17", "from 1 to 16"),
        ("busy_poll=maybe", "true or false"),
        ("cpu=1000", "cannot use"),
        ("endpoint=/tmp/socket", "ipc:///path or tcp://host:port"),
        ("endpoint=ipc:///" + "x" * 200, "too long"),
        ("endpoint=tcp://127.0.0.1", "a host and a port"),
        ("endpoint=tcp://127.0.0.1:70000", "a host and a port"),
        ("key_file=missing.key", "cannot read the key file"),
    ],
)
def test_a_bad_option_is_refused_with_its_fix(agent, options, message):
    with pytest.raises(ValueError, match=message):
        HookShell(f"endpoint={agent.endpoint},{options}")


def test_options_may_have_blanks_dashes_and_capitals(agent):
    with HookShell(f" Endpoint = {agent.endpoint} , TIMING=LockStep, busy-poll=Yes,") as hook:
        assert agent.exchange(hook)[0].cell.timing == 0


def test_the_environment_names_the_endpoint_when_the_options_do_not(agent):
    with HookShell(
        "timing=lockstep", env=os.environ | {"ULSCHED_ENDPOINT": agent.endpoint}
    ) as hook:
        assert agent.exchange(hook)[0].cell.name == "shell"


def test_pinning_moves_the_hooks_threads_and_not_the_hosts(agent):
    usable = os.sched_getaffinity(0)
    with HookShell(f"endpoint={agent.endpoint},cpu={max(usable)}") as hook:
        threads = {int(task.name) for task in Path(f"/proc/{hook.process.pid}/task").iterdir()}
        assert os.sched_getaffinity(hook.process.pid) == usable
        own = threads - {hook.process.pid}
        assert own and all(os.sched_getaffinity(thread) == {max(usable)} for thread in own)
