"""`ulsched benchmark`: every policy on five cells, as one table."""

from typing import Annotated

import typer

from ulsched.agent.arms import split_arm
from ulsched.cli import campaign_options as campaign
from ulsched.cli.campaign_options import SEEDS_HELP, listed, named_lists, parse_seeds
from ulsched.cli.simulate import Ns3Choice, Overwrite, Seconds, exit_tidily_on_sigterm
from ulsched.errors import UlschedError
from ulsched.experiments.scenario import changed, load_scenario
from ulsched.policies.table import POLICIES
from ulsched.studies import benchmark
from ulsched.studies.capacity import why_no_capacity
from ulsched.studies.grid import grid
from ulsched.studies.study import Machines, Study, conduct

Names = list[str] | None


def command(
    out: campaign.Out,
    policy: Annotated[
        Names, typer.Option(help="Your own to add, or the whole list of arms.")
    ] = None,
    param: campaign.Params = None,
    quick: Annotated[
        bool, typer.Option("--quick", help="Two short seeds, and capacity in xr alone.")
    ] = False,
    against: Annotated[Names, typer.Option(help="Only these built-in policies.")] = None,
    scenario: Annotated[Names, typer.Option(help="These, in place of the usual five.")] = None,
    capacity_in: Annotated[
        Names, typer.Option(help="Find capacity only in these scenarios, or in none.")
    ] = None,
    seeds: Annotated[str | None, typer.Option(help=SEEDS_HELP)] = None,
    seconds: Seconds = None,
    workers: campaign.Workers = None,
    dask: campaign.Dask = None,
    ns3: Ns3Choice = None,
    overwrite: Overwrite = False,
) -> None:
    """Run every policy, and your own, on five cells with prediction off and on.

    This compares packet delays. To time the agent on this machine, use `ulsched bench`.
    """
    exit_tidily_on_sigterm()
    if seconds is None and quick:
        seconds = 3
    cells = []
    for name in dict.fromkeys(listed(scenario) or benchmark.SCENARIOS):
        cell = changed(load_scenario(name, built_in_only=True), seconds=seconds)
        longest_seconds = max(seconds or cell.calibration_seconds, 0.1)
        cells.append(
            changed(cell, calibration_seconds=min(cell.calibration_seconds, longest_seconds))
        )
    searchable = [cell.name for cell in cells if not why_no_capacity(cell)]
    if unknown := set(listed(capacity_in)) - {"none", *searchable}:
        raise UlschedError(
            f"--capacity-in is {min(unknown)!r}. Use none, or some of: {', '.join(searchable)}."
        )
    searched = set(listed(capacity_in) or (["xr"] if quick else searchable))
    arms = [*listed(policy), *listed(against)]
    named = [split_arm(arm) for arm in arms]
    if not against and not any(name.lower() in POLICIES for name, _ in named):
        arms += POLICIES
    both_ways = [False, True] if all(predicts is None for _, predicts in named) else []
    chosen = parse_seeds(seeds or ("1-2" if quick else "1-5"))
    runs = grid(cells, chosen, params=named_lists("--param", param), policy=arms, predict=both_ways)
    title = "Uplink scheduler benchmark" + (" (quick look)" if quick else "")
    study = Study(
        "benchmark", title, runs, benchmark.report, searched, benchmark.CAPACITY_PRECISION
    )
    conduct(study, out, Machines(workers, dask, ns3), overwrite)
