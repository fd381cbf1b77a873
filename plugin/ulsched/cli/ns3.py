"""`ulsched ns3`: the user's own ns-3 programs and source trees."""

import sys
from contextlib import ExitStack
from pathlib import Path
from typing import Annotated

import typer
from rich.console import Console

from ulsched.cli import options
from ulsched.errors import UlschedError
from ulsched.hosts.agent_process import AgentProcess
from ulsched.hosts.ns3 import installer, preload

command = typer.Typer(help="Put your own ns-3 programs under the agent.")

_PROGRAMS_OWN = ("InnerScheduler", "HarqEnabled", "UlCqiFilter")

Tree = Annotated[Path, typer.Argument(metavar="TREE", help="Your ns-3 source tree.")]


@command.command(context_settings={"allow_interspersed_args": False})
def run(
    program: Annotated[
        list[str], typer.Argument(metavar="-- PROGRAM [ARGS]", help="A compiled LTE program.")
    ],
    policy: options.Policy = None,
    allocator: options.Allocator = None,
    estimator: options.Estimator = None,
    predict: options.Predict = None,
    param: options.Param = None,
    config_file: options.ConfigFile = None,
    record: Annotated[
        Path | None, typer.Option(help="Save every report and reply, for `ulsched replay`.")
    ] = None,
    agent: Annotated[
        str | None,
        typer.Option(metavar="ENDPOINT", help="Use this running agent instead of starting one."),
    ] = None,
    settings: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="NAME=VALUE", help="An attribute of the scheduler."),
    ] = None,
    ns3: Annotated[
        str | None,
        typer.Option("--ns3", help="If PROGRAM is a script: debian, wheel, or the ns-3's folder."),
    ] = None,
) -> None:
    """Run an unmodified ns-3 program with the agent scheduling its uplink."""
    attributes = dict(map(_attribute, settings or []))
    if agent and any(
        (policy, allocator, estimator, config_file, record, param, predict is not None)
    ):
        raise UlschedError(
            "with --agent, the policy and the other settings are that agent's."
            " Give them to `ulsched agent` instead."
        )
    config = options.agent_config(
        config_file, policy, allocator, estimator, predict=predict, params=param
    )
    if config.estimator == "oracle":
        raise UlschedError(
            "the oracle estimator needs the true queues, which an unmodified program does not"
            " send. Choose bounds or paper."
        )
    with ExitStack() as stack:
        with Console(stderr=True).status("Preparing; the first time takes a minute"):
            library = preload.preload_for(program[0], ns3)
            endpoint = agent or stack.enter_context(AgentProcess(config, record)).endpoint
        outcome = preload.run(program, library, endpoint, attributes)
    if outcome.subframes:
        print(f"ulsched: {_summary(outcome)}", file=sys.stderr)
    if outcome.status:
        raise typer.Exit(outcome.status)
    if not outcome.subframes:
        raise UlschedError(
            f"the hook never engaged: {program[0]} ended without running an LTE eNB under it."
            " Check that it installs one and calls Simulator::Run."
        )
    if not outcome.agent_subframes + outcome.deferred_subframes:
        raise UlschedError(
            "the agent decided no subframe, so these results are the program's own scheduler's."
            " Check the agent, and that its simulated latency is within the budget."
        )


@command.command()
def install(tree: Tree) -> None:
    """Add the ulsched module to contrib/ of your ns-3 source tree, or update it."""
    print(f"Installed {installer.install(tree)}. Now configure and build ns-3 as you always do.")


@command.command()
def uninstall(tree: Tree) -> None:
    """Remove the ulsched module from your ns-3 source tree."""
    if installer.uninstall(tree):
        print(f"Removed contrib/ulsched from {tree}. Now configure ns-3 again.")
    else:
        print(f"{tree} has no contrib/ulsched.")


def _attribute(setting: str) -> tuple[str, str]:
    name, equals, value = setting.partition("=")
    if not equals or not name.strip():
        raise UlschedError(f"--set {setting} is not NAME=VALUE. Write it like --set MaxGrants=8.")
    name = name.strip().removeprefix("ns3::UlschedFfMacScheduler::")
    if name in _PROGRAMS_OWN:
        raise UlschedError(
            f"--set {name} would do nothing: the program's own scheduler decides it."
            " Set it through the program's arguments."
        )
    return name, value.strip()


def _summary(outcome: preload.Outcome) -> str:
    cells = "1 cell" if outcome.cells == 1 else f"{outcome.cells} cells"
    return (
        f"the agent decided {outcome.agent_subframes} of {outcome.subframes} subframes in {cells}"
        f" ({outcome.grants_issued} grants issued, {outcome.grants_refused} refused)."
    )
