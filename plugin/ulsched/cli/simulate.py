"""`ulsched simulate`: one ns-3 run."""

import signal
import sys
from pathlib import Path
from typing import Annotated

import typer

from ulsched import output_dir
from ulsched.agent.arms import arm_label
from ulsched.cli.options import (
    Allocator,
    ConfigFile,
    Estimator,
    Param,
    Policy,
    Predict,
    agent_config,
)
from ulsched.errors import UlschedError
from ulsched.experiments.scenario import Run, built_in_names, changed, load_scenario
from ulsched.hosts.limits import check_room_for_results
from ulsched.hosts.ns3.build import find_ns3
from ulsched.hosts.ns3.scenario_host import ScenarioHost
from ulsched.policies.table import POLICIES
from ulsched.progress import Progress
from ulsched.results import notes
from ulsched.results.report.tables import run_table, show, table_notes
from ulsched.results.summary import Summary

SCENARIO_HELP = f"A TOML file, or one of: {', '.join(built_in_names())}."
Seconds = Annotated[float | None, typer.Option(help="Simulated time; else the scenario's.")]
Ns3Choice = Annotated[
    str | None, typer.Option("--ns3", help="debian, wheel, an install prefix or a built tree.")
]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace results in the folder.")]


def exit_tidily_on_sigterm() -> None:
    """Make SIGTERM unwind as Ctrl-C does, so that children end and scratch folders go."""
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))


def command(
    scenario: Annotated[str, typer.Argument(help=SCENARIO_HELP)],
    out: Annotated[Path, typer.Option(help="The folder for summary.json and the tables.")],
    seed: Annotated[int, typer.Option(help="Decides UEs, traffic and fading.")] = 1,
    seconds: Seconds = None,
    load: Annotated[float, typer.Option(help="Multiplies the scenario's rates.")] = 1.0,
    policy: Policy = None,
    param: Param = None,
    predict: Predict = None,
    allocator: Allocator = None,
    estimator: Estimator = None,
    config: ConfigFile = None,
    record: Annotated[
        Path | None, typer.Option(help="Record the agent's messages, for `ulsched replay`.")
    ] = None,
    like: Annotated[
        str | None, typer.Option(help="srsenb: give ns-3 its receiver, overheads and timers.")
    ] = None,
    ns3: Ns3Choice = None,
    overwrite: Overwrite = False,
) -> None:
    """Run one scenario on ns-3."""
    exit_tidily_on_sigterm()
    base = load_scenario(scenario)
    agent = agent_config(
        config, policy, allocator, estimator, base.agent, predict=predict, params=param
    )
    chosen = changed(base, seconds=seconds, agent=agent, like=like)
    run = changed(Run(scenario=chosen), seed=seed, load=load)
    host = ScenarioHost(find_ns3(ns3), two_cores=True)
    host.check(run)
    check_room_for_results([run], out)
    folder = output_dir.prepare(out, overwrite)
    with Progress() as progress:
        host.prepare([run], progress)
    # A live bar would overwrite what a user's policy prints, and its debugger's prompt.
    with Progress(is_live=set(agent.policies) <= POLICIES.keys()) as progress:
        arm = arm_label(agent.policy, agent.predicts(agent.policy))
        with progress.bar(f"{base.name}, {arm}", run.subframes) as advance:
            result = host.run(run, folder, advance, record=record)
    result.save(folder)
    show_run(result.summary)
    conclude(result.summary, out)


def show_run(summary: Summary) -> None:
    """Print a run's figures, and what must be known beside them."""
    warnings = [f"Warning: {line}" for line in notes.warnings(summary)]
    show(run_table(summary), *table_notes(summary), *notes.observations(summary), *warnings)


def conclude(summary: Summary, out: Path) -> None:
    """Say where a run was saved. One that is not whole ends the command with status 1."""
    if "incomplete" in summary:
        raise UlschedError(f"{summary['incomplete']} What was measured is in {out}")
    show(f"Results are in {out}")
