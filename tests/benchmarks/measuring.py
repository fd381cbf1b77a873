"""What `ulsched ns3 run --out` costs beside a plain run, in CPU time and in memory.

python tests/benchmarks/measuring.py -- ./drones --seconds={seconds}
"""

import os
import re
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Annotated, NamedTuple

import typer

SECONDS = "{seconds}"
_LONGER = 10


class Cost(NamedTuple):
    """Of one command."""

    cpu_s: float  # of all its processes: ulsched, the agent and the program
    program_mb: float  # peak resident memory
    ulsched_mb: float  # which peaks afterwards, as it writes the tables


def cost(options: Sequence[str], program: Sequence[str], seconds: float, measured: bool) -> Cost:
    """Run the program for this many simulated seconds."""
    words = [word.replace(SECONDS, f"{seconds:g}") for word in program]
    file = Path(words[0]).resolve()
    with tempfile.TemporaryDirectory(prefix="ulsched-") as out:
        command = [sys.executable, "-m", "ulsched", "ns3", "run", *options]
        command += [*["--out", out] * measured, "--", *words]
        program_mb = ulsched_mb = 0.0
        run = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        while not (ended := os.wait4(run.pid, os.WNOHANG))[0]:
            with suppress(OSError):  # a process has just ended
                ulsched_mb = _peak_mb(run.pid) or ulsched_mb
                for child in _children(run.pid):
                    if Path(f"/proc/{child}/exe").resolve() == file:
                        program_mb = _peak_mb(child) or program_mb
            time.sleep(0.1)
        _, run.returncode, usage = ended
        if run.returncode:
            sys.exit(f"This failed. Run it to see why: {' '.join(command)}")
    return Cost(usage.ru_utime + usage.ru_stime, program_mb, ulsched_mb)


def _children(pid: int) -> Iterator[int]:
    for status in Path("/proc").glob("[0-9]*/stat"):
        with suppress(OSError):
            if int(status.read_bytes().rpartition(b")")[2].split()[1]) == pid:
                yield int(status.parent.name)


def _peak_mb(pid: int) -> float:
    found = re.search(rb"VmHWM:\s*(\d+)", Path(f"/proc/{pid}/status").read_bytes())
    return int(found[1]) / 1024 if found else 0


def main(
    program: Annotated[list[str], typer.Argument(help=f"With {SECONDS} for its length.")],
    seconds: Annotated[float, typer.Option(help="Of the runs that are timed.")] = 20,
    repeats: Annotated[int, typer.Option(min=1)] = 3,
    policy: str = "auto",
    signalling: str = "lte",
) -> None:
    """Time a program with and without measuring, and compare its memory with a short run."""
    if not any(SECONDS in word for word in program):
        raise typer.BadParameter(f"put {SECONDS} where the program takes its length.")
    # Waking another core costs more than measuring does, and varies more.
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    options = ["--policy", policy, "--signalling", signalling]
    cost(options, program, seconds / _LONGER, True)  # compiles whatever is missing
    short = cost(options, program, seconds / _LONGER, True)
    # A pair takes turns on that core, so that whatever else slows the machine slows both.
    with ThreadPoolExecutor(2) as pool:
        one = partial(cost, options, program, seconds)
        pairs = [list(pool.map(one, (False, True))) for _ in range(repeats)]
    ratios = sorted(measured.cpu_s / plain.cpu_s for plain, measured in pairs)
    plain, long = pairs[-1]
    print(
        f"CPU, measured over plain ({plain.cpu_s:.1f} s): {statistics.median(ratios):.3f}, from "
        f"{ratios[0]:.3f} to {ratios[-1]:.3f}\n"
        f"Peak MB at {seconds / _LONGER:g} s and at {seconds:g} s: the program "
        f"{short.program_mb:.1f} and {long.program_mb:.1f} (plain: {plain.program_mb:.1f}), "
        f"ulsched {short.ulsched_mb:.1f} and {long.ulsched_mb:.1f}"
    )


if __name__ == "__main__":
    typer.run(main)
