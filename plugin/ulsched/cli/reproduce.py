"""`ulsched reproduce`: the paper's evaluation, as one report."""

from typing import Annotated

import typer

from ulsched.cli.campaign_options import SEEDS_HELP, Dask, Out, Workers, parse_seeds
from ulsched.cli.simulate import Ns3Choice, Overwrite, exit_tidily_on_sigterm
from ulsched.studies import prediction
from ulsched.studies.paper.sections import report
from ulsched.studies.paper.study import FULL, QUICK, study_runs
from ulsched.studies.study import Machines, Study, conduct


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
    look = " (quick look)" if quick else ""
    if of_prediction:
        runs = prediction.prediction_runs(size.seeds, size.seconds)
        study = Study(
            "reproduce --prediction", f"Prediction on ns-3{look}", runs, prediction.report
        )
    else:
        title = f"Delay-based uplink scheduling on ns-3{look}"
        study = Study("reproduce", title, study_runs(size), report)
    conduct(study, out, Machines(workers, dask, ns3), overwrite)
