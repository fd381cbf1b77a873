"""`ulsched reproduce`: the paper's evaluation, as one report."""

from typing import Annotated

import typer
from rich.console import Console

from ulsched.cli.compare import SEEDS_HELP, Dask, Out, Workers, executor, parse_seeds
from ulsched.cli.simulate import Ns3Choice, Overwrite, exit_tidily_on_sigterm
from ulsched.experiments.campaign.analysis import by_setting
from ulsched.experiments.campaign.runner import run_campaign
from ulsched.experiments.paper.sections import ratio_table, sections
from ulsched.experiments.paper.study import FULL, QUICK, study_runs
from ulsched.experiments.progress import Progress
from ulsched.experiments.report.page import write_report


def command(
    out: Out,
    quick: Annotated[bool, typer.Option("--quick", help="Two short seeds, fewer loads.")] = False,
    seeds: Annotated[str | None, typer.Option(help=SEEDS_HELP)] = None,
    seconds: Annotated[float | None, typer.Option(help="Simulated time of each run.")] = None,
    workers: Workers = None,
    dask: Dask = None,
    ns3: Ns3Choice = None,
    overwrite: Overwrite = False,
) -> None:
    """Repeat the paper's evaluation on ns-3, and write a report."""
    exit_tidily_on_sigterm()
    size = QUICK if quick else FULL
    size = size._replace(
        seeds=size.seeds if seeds is None else parse_seeds(seeds),
        seconds=size.seconds if seconds is None else seconds,
    )
    with Progress() as progress:
        outcome = run_campaign(
            study_runs(size), out, executor(workers, dask, ns3), progress, overwrite
        )
        if groups := by_setting(outcome.finished):
            title = "Delay-based uplink scheduling on ns-3" + (" (quick look)" if quick else "")
            with progress.step("Writing the report"):
                write_report(outcome, title, sections(groups))
    if groups:
        console = Console(markup=False, highlight=False, emoji=False)
        console.print(ratio_table(groups))
        console.print(f"Report: {out / 'report.html'}", soft_wrap=True)
    outcome.raise_if_failed()
