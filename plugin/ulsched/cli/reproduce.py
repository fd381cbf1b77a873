"""`ulsched reproduce`: the paper's evaluation, as one report."""

from typing import Annotated

import typer

from ulsched.cli.compare import SEEDS_HELP, Dask, Out, Workers, conclude, executor, parse_seeds
from ulsched.cli.simulate import Ns3Choice, Overwrite, exit_tidily_on_sigterm
from ulsched.experiments.progress import Progress
from ulsched.results.campaign.analysis import by_setting
from ulsched.results.report.page import write_report
from ulsched.studies import prediction
from ulsched.studies.campaign.runner import run_campaign
from ulsched.studies.paper.sections import ratio_table, sections
from ulsched.studies.paper.study import FULL, QUICK, study_runs


def command(
    out: Out,
    quick: Annotated[bool, typer.Option("--quick", help="Two short seeds, fewer loads.")] = False,
    of_prediction: Annotated[
        bool, typer.Option("--prediction", help="In its place, delay against wasted PRBs.")
    ] = False,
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
        long_seconds=size.long_seconds if seconds is None else seconds,
    )
    if of_prediction:
        runs = prediction.prediction_runs(size.seeds, size.seconds)
        title, report, table = (
            "Prediction on ns-3",
            prediction.sections,
            prediction.prediction_table,
        )
    else:
        runs = study_runs(size)
        title, report, table = "Delay-based uplink scheduling on ns-3", sections, ratio_table
    with Progress() as progress:
        outcome = run_campaign(runs, out, executor(workers, dask, ns3), progress, overwrite)
        if groups := by_setting(outcome.finished):
            with progress.step("Writing the report"):
                write_report(outcome, title + " (quick look)" * quick, report(groups))
    conclude(outcome, out, table(groups))
