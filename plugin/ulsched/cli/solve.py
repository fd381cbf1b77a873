"""`ulsched solve`: continuous optima of allocation problems in a file."""

import json
import time
from pathlib import Path
from typing import Annotated

import typer

from ulsched.allocate.api import prepare
from ulsched.allocate.cases import read_cases, to_problem

_TIMED_RUNS = 5


def command(
    file: Annotated[Path, typer.Argument(help="Problems, one JSON object a line.")],
    allocator: Annotated[
        str | None,
        typer.Option(help="flat, selective or interior-point. Default: flat for one sub-band."),
    ] = None,
    curve: Annotated[str, typer.Option(help="The rate curve: shannon or lte.")] = "shannon",
    work_limit: Annotated[
        int | None,
        typer.Option(min=0, help="Stop a selective solve after iterations × UEs × sub-bands."),
    ] = None,
) -> None:
    """Print each problem's optimal PRBs and power shares, one JSON object a line."""
    method = None if allocator is None else allocator.strip().lower()
    for case in read_cases(file):
        run, prbs, power = prepare(to_problem(case), method, curve.strip().lower(), work_limit)
        run()
        times_ns = []
        for _ in range(_TIMED_RUNS):
            start_ns = time.perf_counter_ns()
            run()
            times_ns.append(time.perf_counter_ns() - start_ns)
        solve_us = sorted(times_ns)[_TIMED_RUNS // 2] / 1e3
        print(json.dumps({"prbs": prbs.tolist(), "power": power.tolist(), "solve_us": solve_us}))
