"""`ulsched emulate`: one ns-3 run against the wall clock, with real programs."""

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
    RunCommands,
    agent_config,
)
from ulsched.cli.simulate import (
    Ns3Choice,
    Overwrite,
    conclude,
    exit_tidily_on_sigterm,
    show_run,
)
from ulsched.experiments.scenario import Run, changed, load_scenario
from ulsched.hosts.commands import SERVER, parse_commands
from ulsched.hosts.limits import check_room_for_results
from ulsched.hosts.namespace import Namespace, gain_rights
from ulsched.hosts.ns3.build import find_ns3
from ulsched.hosts.ns3.emulation import check_emulation, emulate
from ulsched.hosts.ns3.scenario_host import ScenarioHost
from ulsched.progress import Progress
from ulsched.results.report.tables import show
from ulsched.results.result import stored_files


def command(
    scenario: Annotated[str, typer.Argument(help='A TOML file with a flow of traffic = "live".')],
    out: Annotated[Path, typer.Option(help="The folder for the results and commands' output.")],
    run: RunCommands = None,
    seed: Annotated[int, typer.Option(help="Decides UEs, background traffic and fading.")] = 1,
    seconds: Annotated[float | None, typer.Option(help="Its length; else the scenario's.")] = None,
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
    ns3: Ns3Choice = None,
    overwrite: Overwrite = False,
) -> None:
    """Run real programs across a simulated cell, in real time."""
    gain_rights()
    exit_tidily_on_sigterm()
    base = load_scenario(scenario)
    agent = agent_config(
        config, policy, allocator, estimator, base.agent, predict=predict, params=param
    )
    chosen = changed(base, seconds=seconds, agent=agent)
    planned = changed(Run(scenario=chosen), seed=seed, load=load)
    check_emulation(planned, record)
    commands = parse_commands(run or [], chosen)
    host = ScenarioHost(find_ns3(ns3))
    check_room_for_results([planned], out)
    folder = output_dir.prepare(out, overwrite)
    with Progress() as progress:
        host.prepare([planned], progress)

    def say_how_to_enter(networks: dict[str, Namespace]) -> None:
        server = networks[SERVER].address
        show(
            f"The cell starts in a few seconds, and runs for {chosen.seconds:g} s or until Ctrl-C.",
            "Enter a network from another terminal:",
        )
        for name, network in networks.items():
            show(f"  {name} ({network.address}): SERVER={server} {network.way_in()}")

    with output_dir.replacing(folder, stored_files(folder), keep_failed=True) as new:
        if commands:
            with Progress() as progress, progress.bar(base.name, planned.subframes) as advance:
                result = emulate(planned, host.ns3, commands, new, advance, record=record)
        else:
            result = emulate(
                planned, host.ns3, [], new, None, say_how_to_enter, record=record, live=True
            )
        result.save(new)
    show_run(result.summary)
    conclude(result.summary, out)
