"""Mangled replies and racing threads. ULSCHED_FUZZ_SCALE makes the runs that many times longer."""

import os
import subprocess
from pathlib import Path

import pytest

from tests.support.hook_shell import SANITIZED, STRICT
from ulsched.hosts import toolchain
from ulsched.hosts.agent_process import private_folder

SUBFRAMES = 1000 * int(os.environ.get("ULSCHED_FUZZ_SCALE", "1"))
BUILDS = {"address": SANITIZED, "thread": (*STRICT, "-fsanitize=thread")}
TIMINGS = "budget_us=5000", "timing=adaptive", "timing=lockstep,lockstep_timeout_ms=20"


@pytest.mark.parametrize("timing", TIMINGS)
@pytest.mark.parametrize("build", BUILDS)
def test_no_reply_and_no_race_breaks_the_hook_or_gets_an_illegal_grant_through(
    build, timing, tmp_path
):
    program = toolchain.build_hook_program([Path(__file__).with_name("stress.cc")], BUILDS[build])
    # The system's libzmq is not instrumented, so TSan cannot see how its threads synchronise.
    (tmp_path / "ignored").write_text("called_from_lib:libzmq.so\n")
    with private_folder() as folder:
        done = subprocess.run(
            [program, f"ipc://{folder}/s", timing, str(SUBFRAMES), "1"],
            env=os.environ | {"TSAN_OPTIONS": "suppressions=ignored"},
            cwd=tmp_path,
            capture_output=True,
            text=True,
        )
    if "unexpected memory mapping" in done.stderr:
        pytest.skip("this TSan cannot run with this kernel's address randomisation")
    assert done.returncode == 0, done.stderr[-5000:]
    illegal, grants, invalid = map(int, done.stdout.split())
    assert illegal == 0
    assert min(grants, invalid) > SUBFRAMES / 20  # both outcomes were really tried
