"""`ulsched ns3`: the user's own ns-3 programs and source trees."""

import sys
import tempfile
from contextlib import ExitStack, redirect_stdout
from enum import Enum
from pathlib import Path
from typing import Annotated

import typer
from rich.console import Console

from ulsched import output_dir
from ulsched.agent.config import AgentConfig
from ulsched.cli import campaign_options, options
from ulsched.cli.campaign_options import SEEDS_HELP, listed, named_lists, parse_seeds
from ulsched.cli.simulate import Overwrite, exit_tidily_on_sigterm, show_run
from ulsched.errors import UlschedError
from ulsched.experiments.program import Program, ProgramRun, parse_rule
from ulsched.experiments.scenario import changed, load_scenario
from ulsched.hosts.agent_process import AgentProcess
from ulsched.hosts.ns3 import installer, preload
from ulsched.hosts.ns3.build import is_lte_library
from ulsched.hosts.ns3.program_host import measure
from ulsched.results.report.tables import show
from ulsched.results.result import Result
from ulsched.studies.campaign.on_program import OnProgram, named_files
from ulsched.studies.campaign.sweeps import sweep

command = typer.Typer(help="Put your own ns-3 programs under the agent, and measure them.")

_PROGRAMS_OWN = ("InnerScheduler", "HarqEnabled", "UlCqiFilter")
_ENDS_AT_THE_PROGRAM = {"allow_interspersed_args": False}
_PREPARING = "Preparing; the first time takes a minute"


class Signalling(str, Enum):
    """How UEs ask for grants."""

    STOCK = "stock"
    LTE = "lte"


Tree = Annotated[Path, typer.Argument(metavar="TREE", help="Your ns-3 source tree.")]
Command = Annotated[
    list[str], typer.Argument(metavar="-- PROGRAM [ARGS]", help="A compiled LTE program.")
]
Attributes = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="NAME=VALUE", help="An attribute of the scheduler, or a timer."),
]
SignallingKind = Annotated[
    Signalling, typer.Option(case_sensitive=False, help="lte: real SRs, BSRs and PHRs.")
]
Flows = Annotated[
    list[str] | None,
    typer.Option(
        "--flow", metavar="NAME:KEY=VALUE,…", help="A class: video:port=5000,budget_ms=99."
    ),
]
Warmup = Annotated[float | None, typer.Option(min=0, help="Figures leave out packets before it.")]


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
    settings: Attributes = None,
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
    if not out and config.estimator == "oracle":
        raise UlschedError(
            "the oracle estimator needs the true queues, which only a measured program sends."
            " Add --out, or choose bounds or paper."
        )
    if not out and (flow or warmup_seconds):
        raise UlschedError("--flow and --warmup-seconds are for measuring. Add --out DIR.")
    if agent:
        config = changed(config, policy=f"the agent at {agent}")
    described = _program(program, config, signalling, settings, flow, warmup_seconds)
    with Console(stderr=True).status(_PREPARING):
        library = preload.preload_for(program[0], ns3)
    if out:
        folder = output_dir.prepare(out, overwrite)
        outcome, result, problem = measure(described, library, agent, record)
    else:
        outcome, problem = _only_run(described, library, agent, record)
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


@command.command(context_settings=_ENDS_AT_THE_PROGRAM)
def compare(
    program: Command,
    out: campaign_options.Out,
    policy: Annotated[
        list[str] | None, typer.Option(help="auto,pf,stock by default. Ratios are to the first.")
    ] = None,
    seeds: Annotated[str, typer.Option("--seeds", "--seed", help=f"RngRun. {SEEDS_HELP}")] = "1",
    param: campaign_options.Params = None,
    predict: options.Predict = None,
    estimator: Annotated[list[str] | None, typer.Option(help="Such as bounds,oracle.")] = None,
    config_file: options.ConfigFile = None,
    signalling: SignallingKind = Signalling.STOCK,
    settings: Attributes = None,
    flow: Flows = None,
    warmup_seconds: Warmup = None,
    inputs: Annotated[
        list[Path] | None,
        typer.Option("--input", help="A file or folder that it reads, and no argument names."),
    ] = None,
    name: campaign_options.Names = None,
    classes: campaign_options.Classes = None,
    workers: campaign_options.Workers = None,
    overwrite: Overwrite = False,
) -> None:
    """Compare schedulers on an unmodified ns-3 program, seed by seed."""
    # Only this command draws, and importing Matplotlib would slow every plain run.
    from ulsched.studies.compare import report
    from ulsched.studies.study import Study, conduct

    exit_tidily_on_sigterm()
    config = options.agent_config(config_file, None, None, None, predict=predict)
    described = _program(program, config, signalling, settings, flow, warmup_seconds)
    files = list(dict.fromkeys([*(inputs or []), *named_files(program[1:])]))
    # Schedulers and their parameters combine as they do in any scenario.
    combined = sweep(
        [changed(load_scenario("everyday", built_in_only=True), agent=config)],
        parse_seeds(seeds),
        params=named_lists("--param", param),
        policy=listed(policy) or ["auto", "pf", "stock"],
        estimator=listed(estimator),
    )
    runs = [
        ProgramRun(scenario=changed(described, agent=r.scenario.agent, inputs=files), seed=r.seed)
        for r in combined
    ]
    shown = campaign_options.presentation(name, classes)
    linked = preload.linked_libraries(preload.executable(program[0]))
    if not any(is_lte_library(file.name) for file in linked):
        raise UlschedError(
            f"{program[0]} does not link ns-3's shared lte library. Name the compiled program "
            "itself: behind a script, a campaign could not tell when it was rebuilt."
        )
    with Console(stderr=True).status(_PREPARING):
        library = preload.preload_for(program[0])
    title = f"Uplink schedulers compared on {described.name}"
    study = Study(title, runs, report, presentation=shown)
    conduct(study, out, OnProgram(library, out, workers), overwrite)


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


def _program(
    words: list[str],
    config: AgentConfig,
    signalling: Signalling,
    settings: list[str] | None,
    flows: list[str] | None,
    warmup_seconds: float | None,
) -> Program:
    attributes = dict(map(_attribute, settings or []))
    timers = [name for name in attributes if name in preload.TIMERS]
    if timers and signalling != Signalling.LTE:
        raise UlschedError(f"stock UEs have no {timers[0]}. Add --signalling lte.")
    return changed(
        Program(name=Path(words[0]).name[:80] or "program", command=words),
        agent=config,
        signalling=Signalling(signalling).value,
        attributes=attributes,
        flows=[parse_rule(text) for text in flows or []],
        warmup_seconds=warmup_seconds,
    )


def _only_run(
    program: Program, library: preload.Library, endpoint: str | None, record: Path | None
) -> tuple[preload.Outcome, str | None]:
    """Return how it ended, and what went wrong unless its own status says so."""
    agent = None
    with ExitStack() as stack:
        if not endpoint and preload.needs_agent(program.agent, library, program.attributes, record):
            with Console(stderr=True).status(_PREPARING):
                agent = stack.enter_context(AgentProcess(program.agent, record))
            endpoint = agent.endpoint
        is_lte = program.signalling == Signalling.LTE
        outcome = preload.run(
            program.command, library, endpoint, program.attributes, lte_signalling=is_lte
        )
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


def _attribute(setting: str) -> tuple[str, str]:
    name, equals, value = setting.partition("=")
    if not equals or not name.strip():
        raise UlschedError(f"--set {setting} is not NAME=VALUE. Write it like --set MaxGrants=8.")
    name = (
        name.strip()
        .removeprefix("ns3::UlschedFfMacScheduler::")
        .removeprefix("ns3::UlschedUeMac::")
    )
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
