"""`ulsched benchmark`: every policy on five cells, as one table."""

from typing import Annotated

import typer

from ulsched.cli.campaign_options import (
    SEEDS_HELP,
    Dask,
    Out,
    Params,
    Workers,
    executor,
    listed,
    named_lists,
    parse_seeds,
)
from ulsched.cli.simulate import Ns3Choice, Overwrite, Seconds, exit_tidily_on_sigterm
from ulsched.errors import UlschedError
from ulsched.experiments.scenario import load_scenario
from ulsched.policies.table import POLICIES
from ulsched.studies import benchmark
from ulsched.studies.capacity import why_no_capacity
from ulsched.studies.study import Study, conduct

Names = list[str] | None


def command(
    out: Out,
    policy: Annotated[Names, typer.Option(help="Your own, such as mine.py:Mine.")] = None,
    param: Params = None,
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
    workers: Workers = None,
    dask: Dask = None,
    ns3: Ns3Choice = None,
    overwrite: Overwrite = False,
) -> None:
    """Run every policy, and your own, on five cells with prediction off and on.

    This compares packet delays. To time the agent on this machine, use `ulsched bench`.
    """
    exit_tidily_on_sigterm()
    size = benchmark.QUICK if quick else benchmark.FULL
    size = size._replace(
        seeds=size.seeds if seeds is None else parse_seeds(seeds),
        seconds=size.seconds if seconds is None else seconds,
    )
    names = dict.fromkeys(listed(scenario) or benchmark.SCENARIOS)
    cells = [load_scenario(name, built_in_only=True) for name in names]
    searchable = [cell.name for cell in cells if not why_no_capacity(cell)]
    for name in set(listed(capacity_in)) - {"none", *searchable}:
        raise UlschedError(
            f"--capacity-in is {name!r}. Use none, or some of: {', '.join(searchable)}."
        )
    searched = set(listed(capacity_in) or size.capacity_in or searchable) & set(searchable)
    policies = [*listed(policy), *(listed(against) or POLICIES)]
    runs = benchmark.benchmark_runs(cells, policies, size, named_lists("--param", param))
    title = "Uplink scheduler benchmark" + " (quick look)" * quick
    study = Study(title, runs, benchmark.report, searched, benchmark.CAPACITY_PRECISION)
    conduct(study, out, executor(workers, dask, ns3), overwrite)
