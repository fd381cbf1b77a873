"""`ulsched simulate`: one ns-3 run."""

import signal
import sys
from pathlib import Path
from typing import Annotated

import typer

from ulsched import output_dir
from ulsched.cli.options import (
    Allocator,
    ConfigFile,
    Estimator,
    Param,
    Policy,
    Predict,
    agent_config,
)
from ulsched.experiments.scenario import Run, built_in_names, changed, load_scenario
from ulsched.experiments.simulation import check_inputs, simulate
from ulsched.hosts.limits import check_room_for_results
from ulsched.hosts.ns3.build import find_ns3
from ulsched.progress import Progress
from ulsched.results.report import notes
from ulsched.results.report.tables import run_table, show
from ulsched.results.stored import best_effort_notes
from ulsched.studies.campaign.executors import prepare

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
    check_inputs(run)
    check_room_for_results([run], out)
    host = find_ns3(ns3)
    folder = output_dir.prepare(out, overwrite)
    with Progress() as progress:
        prepare(host, [run], progress)
        with progress.bar(f"{base.name}, {agent.policy}", run.subframes) as advance:
            result = simulate(run, host, record=record, on_progress=advance, two_cores=True)
    result.save(folder)
    warnings = [f"Warning: {line}" for line in notes.warnings(result.summary, agent.uses_agent)]
    observed = notes.observations(result.summary, run.subframes)
    show(
        run_table(result.summary),
        *observed,
        *best_effort_notes([result.summary]),
        *warnings,
        f"Results are in {out}",
    )
