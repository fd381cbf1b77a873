"""`ulsched compare`: a sweep with a table, a plot and a report."""

import re
from pathlib import Path
from typing import Annotated

import typer
from rich.console import Console

from ulsched.cli.options import ConfigFile, agent_config
from ulsched.cli.simulate import (
    SCENARIO_HELP,
    Ns3Choice,
    Overwrite,
    Seconds,
    exit_tidily_on_sigterm,
)
from ulsched.errors import UlschedError
from ulsched.experiments.campaign import comparison
from ulsched.experiments.campaign.analysis import by_setting
from ulsched.experiments.campaign.executors import Cluster, Executor, Local
from ulsched.experiments.campaign.runner import run_campaign
from ulsched.experiments.progress import Progress
from ulsched.experiments.report.page import write_report
from ulsched.experiments.scenario import changed, load_scenario

_MAX_SEEDS = 10_000

Out = Annotated[Path, typer.Option(help="The campaign's folder. The same command resumes in it.")]
Workers = Annotated[int | None, typer.Option(min=1, help="Runs at a time; else one a core.")]
Dask = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler's workers.")
]
SEEDS_HELP = "Such as 1-5 or 1,7."


def command(
    scenarios: Annotated[list[str], typer.Argument(help=SCENARIO_HELP)],
    out: Out,
    policy: Annotated[
        list[str] | None,
        typer.Option(
            help="Such as delay,queue,max-weight,rr, the default. Ratios are to the first."
        ),
    ] = None,
    estimator: Annotated[list[str] | None, typer.Option(help="Such as bounds,oracle.")] = None,
    allocator: Annotated[list[str] | None, typer.Option(help="Such as flat,selective.")] = None,
    poll_ms: Annotated[list[str] | None, typer.Option(help="Such as 0,5,20.")] = None,
    load: Annotated[list[str] | None, typer.Option(help="Such as 0.5,0.8,1.")] = None,
    seeds: Annotated[str, typer.Option("--seeds", "--seed", help=SEEDS_HELP)] = "1",
    seconds: Seconds = None,
    config: ConfigFile = None,
    workers: Workers = None,
    dask: Dask = None,
    ns3: Ns3Choice = None,
    overwrite: Overwrite = False,
) -> None:
    """Compare schedulers on the same traffic and fading."""
    exit_tidily_on_sigterm()
    loaded = [
        changed(base, seconds=seconds, agent=agent_config(config, None, None, None, base.agent))
        for base in map(load_scenario, dict.fromkeys(scenarios))
    ]
    usual = [] if estimator or allocator or poll_ms else ["delay", "queue", "max-weight", "rr"]
    runs = comparison.sweep(
        loaded,
        parse_seeds(seeds),
        _loads(_listed(load)) or [1],
        policy=_listed(policy) or usual,
        estimator=_listed(estimator),
        allocator=_listed(allocator),
        poll_ms=_listed(poll_ms),
    )
    with Progress() as progress:
        outcome = run_campaign(runs, out, executor(workers, dask, ns3), progress, overwrite)
    if groups := by_setting(outcome.finished):
        write_report(outcome, "Uplink schedulers compared", comparison.sections(groups))
        console = Console(markup=False, highlight=False, emoji=False)
        console.print(comparison.delay_table(groups, brief=True))
        console.print(f"Plot:   {out / 'figures' / 'delay.png'}", soft_wrap=True)
        console.print(f"Report: {out / 'report.html'}", soft_wrap=True)
    outcome.raise_if_failed()


def executor(workers: int | None, dask: str | None, ns3: str | None) -> Executor:
    """Return where the options say to run."""
    if dask and workers:
        raise UlschedError("--workers is for this machine. With --dask, the cluster decides.")
    return Cluster(dask, ns3) if dask else Local(workers, ns3)


def parse_seeds(text: str) -> list[int]:
    """Return the seeds of a list with ranges, such as 1-5,9."""
    seeds: list[int] = []
    for part in _listed([text]) or [""]:
        match = re.fullmatch(r"([0-9]{1,10})(?:\s*-\s*([0-9]{1,10}))?", part)
        span = range(int(match[1]), int(match[2] or match[1]) + 1) if match else range(0)
        if not 0 < len(span) <= _MAX_SEEDS:
            raise UlschedError(f"--seeds is {text!r}. Write it like 1-5 or 1,7.")
        seeds += span
    return seeds


def _listed(values: list[str] | None) -> list[str]:
    return [part.strip() for value in values or [] for part in value.split(",") if part.strip()]


def _loads(texts: list[str]) -> list[float]:
    try:
        return [float(text) for text in texts]
    except ValueError:
        raise UlschedError(f"--load is {','.join(texts)!r}. Write it like 0.5,0.8,1.") from None
