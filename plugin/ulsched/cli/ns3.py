"""`ulsched ns3`: the user's own ns-3 programs and source trees."""

import sys
import tempfile
from contextlib import ExitStack, redirect_stdout
from pathlib import Path
from typing import Annotated

import typer
from rich.console import Console

from ulsched import output_dir
from ulsched.cli import options
from ulsched.cli.campaign_options import named_lists
from ulsched.cli.ns3_compare import compare
from ulsched.cli.program_options import (
    PREPARING,
    Command,
    Flows,
    Signalling,
    SignallingKind,
    Warmup,
    described,
    program_settings,
)
from ulsched.cli.simulate import Overwrite, show_run
from ulsched.errors import UlschedError
from ulsched.experiments.overrides import with_settings
from ulsched.experiments.program import Program
from ulsched.experiments.scenario import changed
from ulsched.hosts.ns3 import installer, preload
from ulsched.hosts.ns3.program_host import agent_for, measure, patience_with
from ulsched.results.report.tables import show
from ulsched.results.result import Result

command = typer.Typer(help="Put your own ns-3 programs under the agent, and measure them.")

_ENDS_AT_THE_PROGRAM = {"allow_interspersed_args": False}

Tree = Annotated[Path, typer.Argument(metavar="TREE", help="Your ns-3 source tree.")]
Settings = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="NAME=VALUE", help="An attribute, a timer, or agent.SETTING."),
]


@command.command(context_settings=_ENDS_AT_THE_PROGRAM)
def run(
    program: Command,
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
    settings: Settings = None,
    ns3: Annotated[
        str | None,
        typer.Option("--ns3", help="If PROGRAM is a script: debian, wheel, or the ns-3's folder."),
    ] = None,
    signalling: SignallingKind = Signalling.STOCK,
    out: Annotated[
        Path | None, typer.Option(help="Measure each uplink packet, into this folder.")
    ] = None,
    flow: Flows = None,
    warmup_seconds: Warmup = None,
    overwrite: Overwrite = False,
) -> None:
    """Run an unmodified ns-3 program with the agent scheduling its uplink."""
    lists = program_settings(named_lists("--set", settings), signalling)
    if any(len(values) > 1 for values in lists.values()):
        raise UlschedError("--set lists several values for one run. Use `ulsched ns3 compare`.")
    sets_agent = any(name.startswith("agent.") for name in lists)
    if agent and any(
        (sets_agent, policy, allocator, estimator, config_file, record, param, predict is not None)
    ):
        raise UlschedError(
            "with --agent, the policy and the other settings are that agent's."
            " Give them to `ulsched agent` instead."
        )
    config = options.agent_config(
        config_file, policy, allocator, estimator, predict=predict, params=param
    )
    if agent:
        config = changed(config, policy=f"the agent at {agent}")
    chosen = with_settings(
        described(program, config, signalling, flow, warmup_seconds),
        {name: value for name, [value] in lists.items()},
    )
    if not out and chosen.agent.estimator == "oracle":
        raise UlschedError(
            "the oracle estimator needs the true queues, which only a measured program sends."
            " Add --out, or choose bounds or paper."
        )
    if not out and (flow or warmup_seconds):
        raise UlschedError("--flow and --warmup-seconds are for measuring. Add --out DIR.")
    with Console(stderr=True).status(PREPARING):
        library = preload.preload_for(program[0], ns3)
    if out:
        folder = output_dir.prepare(out, overwrite)
        outcome, result, problem = measure(chosen, library, agent, record, out=folder)
    else:
        outcome, problem = _only_run(chosen, library, agent, record)
    if outcome.subframes:
        print(f"ulsched: {_summary(outcome)}", file=sys.stderr)
    if out and result:
        kept = _keep(result, folder)
        problem = problem and f"{problem} What was measured is in {kept}"
    if problem and not outcome.status:
        raise UlschedError(problem)
    if problem:
        print(f"ulsched: {problem}", file=sys.stderr)
    if outcome.status:
        raise typer.Exit(outcome.status)


command.command(context_settings=_ENDS_AT_THE_PROGRAM)(compare)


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


def _only_run(
    program: Program, library: preload.Library, endpoint: str | None, record: Path | None
) -> tuple[preload.Outcome, str | None]:
    """Return how it ended, and what went wrong unless its own status says so."""
    agent = None
    with ExitStack() as stack:
        if not endpoint and preload.needs_agent(program.agent, library, program.attributes, record):
            with Console(stderr=True).status(PREPARING):
                agent = stack.enter_context(agent_for(program, record))
            endpoint = agent.endpoint
        is_lte = program.signalling == Signalling.LTE
        attributes = patience_with(agent) | program.attributes
        outcome = preload.run(program.command, library, endpoint, attributes, lte_signalling=is_lte)
    if outcome.status:
        return outcome, None
    if endpoint and not outcome.subframes:
        return outcome, preload.NEVER_ENGAGED.format(program.command[0])
    return outcome, outcome.problem or (agent.problem if agent else None)


def _keep(result: Result, folder: Path) -> Path:
    """Save a run, and show it on standard error: standard output is the program's."""
    summary = result.summary.copy()
    is_whole = summary.pop("incomplete", None) is None  # which the caller reports
    if not is_whole and (folder / "summary.json").exists():
        folder = Path(tempfile.mkdtemp(prefix="unfinished-", dir=folder))
    result.save(folder)
    if summary["classes"]:
        with redirect_stdout(sys.stderr):
            show_run(summary)
            if is_whole:
                show(f"Results are in {folder}")
    return folder


def _summary(outcome: preload.Outcome) -> str:
    cells = "1 cell" if outcome.cells == 1 else f"{outcome.cells} cells"
    return (
        f"the agent decided {outcome.agent_subframes} of {outcome.subframes} subframes in {cells}"
        f" ({outcome.grants_issued} grants issued, {outcome.grants_refused} refused)."
    )
