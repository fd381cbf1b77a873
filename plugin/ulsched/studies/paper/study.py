"""Which runs the study needs."""

from collections.abc import Sequence
from typing import NamedTuple

from ulsched.experiments.scenario import Scenario, Signalling, changed, load_scenario
from ulsched.hosts.host import AnyRun
from ulsched.studies.grid import grid

CELLS = ("micro", "macro-high", "macro-low")
ESTIMATOR_CELLS = CELLS[:2]
PAPER_POLICIES = ("delay", "queue", "max-weight")
LOAD_POLICIES = (*PAPER_POLICIES, "rr")
POLICIES = (*LOAD_POLICIES, "pf", "stock")
ESTIMATORS = ("paper", "bounds", "oracle")
SLOW_TIMERS = ", 20 ms timers"  # ends the name of a cell with srsRAN's SR and BSR periods
LONG_MACRO = "macro-high, long"  # its baselines' queues take a minute or more to build
POLL_MS = 5
POLL_LOAD = 0.6  # leaves PRBs to spare


class Size(NamedTuple):
    """How much to run."""

    seeds: Sequence[int]
    seconds: float
    long_seconds: float
    micro_loads: Sequence[float]
    macro_loads: Sequence[float]


FULL = Size(range(1, 6), 10, 120, (0.6, 0.3, 0.8, 1.2), (0.75,))
QUICK = Size(range(1, 3), 2, 6, (0.6,), ())


def study_runs(size: Size) -> list[AnyRun]:
    """Return the runs, the most important first."""

    def cell(name: str) -> Scenario:
        scenario = load_scenario(name, built_in_only=True)
        calibration_seconds = min(size.seconds, scenario.calibration_seconds)
        agent = changed(scenario.agent, policy="delay")
        return changed(
            scenario, seconds=size.seconds, calibration_seconds=calibration_seconds, agent=agent
        )

    seeds, cells = size.seeds, [cell(name) for name in CELLS]
    micro, macro = cells[:2]
    slow = [
        changed(
            c, name=c.name + SLOW_TIMERS, signalling=Signalling(sr_period_ms=20, bsr_period_ms=20)
        )
        for c in (micro, macro)
    ]
    polled = [micro, slow[0]]
    runs = [
        *grid(cells, seeds, policy=PAPER_POLICIES),
        *grid([micro], seeds, policy=POLICIES),
        *grid([micro, macro, *slow], seeds, estimator=ESTIMATORS),
        *grid([cell("selective")], seeds, allocator=("flat", "selective")),
        *grid([macro], seeds, policy=("rr", "stock")),
        *grid(polled, seeds, [POLL_LOAD], poll_ms=(0, POLL_MS)),
        *grid(polled, seeds, [POLL_LOAD], poll_ms=[POLL_MS], early_grants=[True]),
        *grid([micro], seeds, poll_ms=[POLL_MS]),
    ]
    if size.long_seconds > size.seconds:
        long = changed(macro, name=LONG_MACRO, seconds=size.long_seconds)
        runs += grid([long], seeds, policy=PAPER_POLICIES)
    for scenario, loads in ((micro, size.micro_loads), (macro, size.macro_loads)):
        for load in loads:
            runs += grid([scenario], seeds, [load], policy=LOAD_POLICIES)
    return list({run.model_dump_json(): run for run in runs}.values())
