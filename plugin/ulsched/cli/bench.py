"""`ulsched bench`."""

import json
from enum import Enum
from pathlib import Path
from statistics import median
from typing import Annotated, Any

import typer
from rich.console import Console

from ulsched.agent.config import AgentConfig
from ulsched.agent.protocol.session import STAGES
from ulsched.bench import endurance, live, load_driver, many_cells, own_policy, round_trip
from ulsched.bench.round_trip import Placement
from ulsched.errors import UlschedError
from ulsched.progress import Progress
from ulsched.results.report.tables import Table, show

_FAILURE_PERIOD_SUBFRAMES = 20_000
_console = Console(highlight=False)


class Part(str, Enum):
    """What to measure."""

    ROUND_TRIP = "round-trip"
    LIVE = "live"
    CELLS = "cells"
    POLICY = "policy"
    SOLVERS = "solvers"
    FOOTPRINT = "footprint"
    SOAK = "soak"


def command(
    parts: Annotated[
        list[Part] | None,
        typer.Argument(help="By default round-trip, live and solvers.", case_sensitive=False),
    ] = None,
    subframes: Annotated[
        int | None,
        typer.Option(
            min=1,
            help="For each measurement. By default 5,000 for round-trip, cells and policy, 20,000 "
            "for live, a million for footprint, and 30 minutes' worth for soak.",
        ),
    ] = None,
    pin: Annotated[
        bool, typer.Option(help="Keep the host and the agent on one CPU; not for live.")
    ] = True,
    realtime_priority: Annotated[
        int,
        typer.Option(min=0, max=98, help="SCHED_FIFO priority; the host gets one more. 0: none."),
    ] = 0,
    policy: Annotated[
        str | None,
        typer.Option(metavar="FILE.py:NAME", help="For policy: your own, in place of an example."),
    ] = None,
    json_file: Annotated[
        Path | None, typer.Option("--json", metavar="FILE", help="Also write the figures here.")
    ] = None,
) -> None:
    """Measure the round trip beside a bare echo, the live default, the solvers, or a long run.

    To compare policies' packet delays, use `ulsched benchmark`.
    """
    cpu = round_trip.last_cpu() if pin else None
    placement = Placement(cpu, cpu, cpu, realtime_priority)
    if json_file and not json_file.absolute().parent.is_dir():
        raise UlschedError(f"the folder of {json_file} does not exist. Make it, or change --json.")
    figures: dict[str, Any] = {"version": 1}
    if policy and Part.POLICY not in (parts or ()):
        raise UlschedError("--policy is for one part. Run: ulsched bench policy --policy ...")
    for part in parts or [Part.ROUND_TRIP, Part.LIVE, Part.SOLVERS]:
        if part != Part.SOLVERS:
            with _console.status("Building the load driver"):
                load_driver.build()
        if part == Part.SOLVERS:
            figures["solvers"] = _solvers()
        elif part == Part.ROUND_TRIP:
            figures["round_trip"] = _round_trip(placement, subframes or 5000)
        elif part == Part.POLICY:
            figures["policy"] = _policy(policy, placement, subframes or 5000)
        elif part == Part.LIVE:
            figures["live"] = _live(realtime_priority, subframes or 20_000)
        elif part == Part.CELLS:
            figures["cells"] = _cells(realtime_priority, subframes or 5000)
        elif part == Part.FOOTPRINT:
            figures["footprint"] = _footprint(cpu, subframes or 1_000_000)
        else:
            figures["soak"] = _soak(placement, subframes or 1_800_000)
        if json_file:
            _write(json_file, figures)
    if figures.get("soak", {}).get("illegal_grants"):
        raise typer.Exit(1)


def _write(file: Path, figures: dict[str, Any]) -> None:
    try:
        file.write_text(json.dumps(figures, indent=2, default=float) + "\n", encoding="utf-8")
    except OSError as error:
        raise UlschedError(f"cannot write {file}: {error.strerror}. Change --json.") from None


def _round_trip(placement: Placement, subframes: int) -> dict[str, Any]:
    missed = f"over {round_trip.BUDGET_US / 1000:g} ms"
    against_echo = "p50 − echo", "p50 ÷ echo"
    times = Table(["round trip in µs", "", "p50", "p99", "p99.9", missed, *against_echo], [], 2)
    stages = Table(["median µs in each stage", *STAGES], [])
    sizes = Table(["in a mean subframe", "report bytes", "grants", "agent's CPU µs"], [])
    snapshots = Table(["a snapshot in µs", "new cell", "known cell"], [])
    figures = {}
    for name, case in round_trip.CASES.items():
        with _console.status(f"Measuring {name}", refresh_per_second=1):
            result = round_trip.measure(case, placement, subframes)
        agent, echo = ([f"{us:.0f}" for us in side] for side in (result.agent_us, result.echo_us))
        ratio = result.agent_us.p50 / result.echo_us.p50
        compared = f"{result.agent_us.p50 - result.echo_us.p50:.0f}", f"{ratio:.2f}"
        times.rows.append([name, "agent", *agent, f"{result.agent_missed:.2%}", *compared])
        times.rows.append(["", "echo", *echo, f"{result.echo_missed:.2%}"])
        stages.rows.append([name, *(f"{result.stage_us[stage]:.1f}" for stage in STAGES)])
        means = f"{result.report_bytes:.0f}", f"{result.grants:.1f}", f"{result.cpu_us:.0f}"
        sizes.rows.append([name, *means])
        snapshots.rows.append([name, *(f"{us:.0f}" for us in result.snapshot_us.values())])
        figures[name] = result.as_json()
    show(times, stages, sizes, snapshots)
    return figures


def _policy(name: str | None, placement: Placement, subframes: int) -> dict[str, Any]:
    with _console.status("Measuring the policy", refresh_per_second=1):
        result = own_policy.measure(name or own_policy.EXAMPLE, placement, subframes)
    ratios = result.ratios
    print(
        f"With 20 UEs, the median round trip is {median(result.policy_us):.0f} µs under "
        f"{name or 'M-LWDF in NumPy'}, and {median(result.default_us):.0f} µs under auto.\n"
        f"That is {median(ratios):.2f} times as long, and from {min(ratios):.2f} to "
        f"{max(ratios):.2f} times in {len(ratios)} rounds.\n"
    )
    return result._asdict() | {"ratio": median(ratios)}


def _live(realtime_priority: int, subframes: int) -> dict[str, Any]:
    placement = Placement(realtime_priority=realtime_priority)
    with _console.status("Measuring the live default", refresh_per_second=1):
        result = live.measure(AgentConfig(), load_driver.Load(), placement, subframes)
    priority, call = live.caller_priority(), result.call_us
    caller = f"a SCHED_FIFO {priority}" if priority else "an ordinary"
    print(
        f"The live default, unpinned, with 20 UEs and {caller} caller:\n"
        f"The agent decided {result.agent_share:.2%} of {subframes:,} subframes, "
        f"{result.lead_ms:.2f} ms ahead on average.\n"
        f"The host spent {call.p50:.1f} µs in the hook at the median and {call.p999:.1f} µs at "
        f"p99.9, which is {call.p999 / call.p50:.1f} times as long.\n"
        f"It allocated {result.allocations} times there, and blocked {result.sleeps} times.\n"
    )
    return result.as_json() | {"caller_priority": priority}


def _cells(realtime_priority: int, subframes: int) -> dict[str, Any]:
    with _console.status("Adding cells to one core", refresh_per_second=1):
        shares = dict(many_cells.late_shares(realtime_priority, subframes))
    rows = [[str(cells), f"{share:.3%}"] for cells, share in shares.items()]
    show(Table(["cells of 20 UEs", f"late at a lead of {many_cells.LEAD_MS} ms"], rows))
    limit = many_cells.MOST_LATE_SHARE
    most = max((cells for cells, share in shares.items() if share < limit), default=0)
    print(f"The most cells that one core served with under {limit:.1%} late: {most}.\n")
    return {"late_shares": shares, "most_cells": most}


def _solvers() -> dict[str, Any]:
    from ulsched.bench import solver_bench  # only this part needs CVXPY

    figures = {}
    with _console.status("Timing the solvers", refresh_per_second=1):
        for title, table in solver_bench.tables():
            _console.print(title, table)
            figures[title] = {
                name: cells for name, *cells in zip(table.header, *table.rows, strict=True)
            }
    return figures


def _footprint(cpu: int | None, subframes: int) -> dict[str, Any]:
    with Progress() as progress, progress.bar("Serving 1,000 UEs", subframes) as advance:
        result = endurance.measure_footprint(subframes, cpu, advance)
    print(f"Ready in {result.ready_s:.2f} s with a warm cache.")
    print(
        f"With 1,000 UEs: {result.early_mb:.1f} MB after {subframes // 10:,} subframes, "
        f"{result.final_mb:.1f} MB after {subframes:,}."
    )
    return result._asdict()


def _soak(placement: Placement, subframes: int) -> dict[str, Any]:
    failures = max(subframes // 2 // _FAILURE_PERIOD_SUBFRAMES, 1)
    with Progress() as progress, progress.bar("Soaking", subframes) as advance:
        result = endurance.soak(subframes, failures, placement, advance)
    print(
        f"{result.subframes:,} subframes in {result.seconds:.1f} s, with {result.ue_changes:,} UEs "
        f"replaced, {result.restarts} agent restarts and {result.freezes} freezes.\n"
        f"Illegal grants: {result.illegal_grants} of {result.grants:,}.\n"
        f"The host waited at most {result.longest_call_ms:.2f} ms "
        f"(p99.9: {result.p999_call_ms:.2f} ms), and {result.absent_call_us:.0f} µs at the median "
        "while the agent was away.\n"
        f"A ready agent decided {result.agent_share:.3%} of subframes, and was back in charge "
        f"within {result.longest_return_ms:.0f} ms."
    )
    for name, (early_mb, final_mb) in ("host", result.host_mb), ("agent", result.agent_mb):
        print(f"The {name}'s memory: {early_mb:.1f} MB early, {final_mb:.1f} MB at the end.")
    return result._asdict()
