"""`ulsched compare`: a sweep with a table, a plot and a report."""

import re
from pathlib import Path
from typing import Annotated, Any

import typer

from ulsched.cli.options import ConfigFile, agent_config, parse_value
from ulsched.cli.simulate import (
    SCENARIO_HELP,
    Ns3Choice,
    Overwrite,
    Seconds,
    exit_tidily_on_sigterm,
)
from ulsched.errors import UlschedError
from ulsched.experiments.progress import Progress
from ulsched.experiments.scenario import changed, load_scenario
from ulsched.results.campaign.analysis import by_setting
from ulsched.results.campaign.outcome import Outcome
from ulsched.results.report.page import run_warnings, write_report
from ulsched.results.report.tables import Table, show
from ulsched.studies import capacity
from ulsched.studies.campaign import comparison
from ulsched.studies.campaign.executors import Cluster, Executor, Local
from ulsched.studies.campaign.on_srsenb import Testbed
from ulsched.studies.campaign.runner import run_campaign
from ulsched.studies.campaign.sweeps import sweep

_MAX_SEEDS = 10_000
_MOST_WARNINGS = 5
_USUAL_POLICIES = ["delay", "queue", "max-weight", "rr"]

Out = Annotated[Path, typer.Option(help="The campaign's folder. The same command resumes in it.")]
Workers = Annotated[int | None, typer.Option(min=1, help="Runs at a time; else one a core.")]
Dask = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler's workers.")
]
Params = Annotated[
    list[str] | None,
    typer.Option("--param", metavar="NAME=LIST", help="For the policies that take it: a=1,2."),
]
SEEDS_HELP = "Such as 1-5 or 1,7."


def command(
    scenarios: Annotated[list[str], typer.Argument(help=SCENARIO_HELP)],
    out: Out,
    policy: Annotated[
        list[str] | None, typer.Option(help="Such as auto,pf,stock. Ratios are to the first.")
    ] = None,
    param: Params = None,
    predict: Annotated[bool, typer.Option("--predict", help="Grant ahead of arrivals.")] = False,
    no_predict: Annotated[
        bool, typer.Option("--no-predict", help="Do not. Give both to compare the two.")
    ] = False,
    estimator: Annotated[list[str] | None, typer.Option(help="Such as bounds,oracle.")] = None,
    allocator: Annotated[list[str] | None, typer.Option(help="Such as flat,selective.")] = None,
    poll_ms: Annotated[list[str] | None, typer.Option(help="Such as 0,5,20.")] = None,
    setting: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="NAME=LIST", help="Any scenario setting: cell.prbs=25,50."),
    ] = None,
    load: Annotated[list[str] | None, typer.Option(help="Such as 0.5,0.8,1.")] = None,
    seeds: Annotated[str, typer.Option("--seeds", "--seed", help=SEEDS_HELP)] = "1",
    seconds: Seconds = None,
    config: ConfigFile = None,
    with_capacity: Annotated[
        bool, typer.Option("--capacity", help="Also find the most UEs that each one satisfies.")
    ] = False,
    workers: Workers = None,
    dask: Dask = None,
    ns3: Ns3Choice = None,
    srsran: Annotated[
        Path | None, typer.Option(metavar="TREE", help="Run on this built srsRAN 4G, not on ns-3.")
    ] = None,
    policy_args: Annotated[
        str, typer.Option(help="With --srsran: the adapter's, such as budget_us=50000.")
    ] = "",
    overwrite: Overwrite = False,
) -> None:
    """Compare schedulers on the same traffic and fading."""
    exit_tidily_on_sigterm()
    loaded = [
        changed(base, seconds=seconds, agent=agent_config(config, None, None, None, base.agent))
        for base in map(load_scenario, dict.fromkeys(scenarios))
    ]
    settings, params = named_lists("--set", setting), named_lists("--param", param)
    agent: dict[str, list[Any]] = {
        "policy": listed(policy),
        "predict": [False] * no_predict + [True] * predict,
        "estimator": listed(estimator),
        "allocator": listed(allocator),
        "poll_ms": listed(poll_ms),
    }
    given = {f"agent.{name}" for name in agent if agent[name]} | ({"seconds"} if seconds else set())
    if twice := given & set(settings):
        raise UlschedError(f"{min(twice)} is given by --set and by its own option. Drop one.")
    if not (any(agent.values()) or params or any(name.startswith("agent.") for name in settings)):
        agent["policy"] = list(dict.fromkeys([loaded[0].agent.policy, *_USUAL_POLICIES]))
    runs = sweep(loaded, parse_seeds(seeds), _loads(listed(load)) or [1], settings, params, **agent)
    for run in runs if with_capacity else ():
        if cause := capacity.why_no_capacity(run.scenario):
            raise UlschedError(f"{cause}. Leave out --capacity, or give flows a rate_kbps.")
    if srsran and (workers or dask or ns3 or with_capacity):
        raise UlschedError("with --srsran, leave out --workers, --dask, --ns3 and --capacity.")
    if policy_args and not srsran:
        raise UlschedError("--policy-args is for srsenb. Add --srsran, or use --param.")
    where = executor(workers, dask, ns3)
    if srsran:
        where = Testbed(srsran.expanduser(), out / "logs", policy_args)
    with Progress() as progress:
        outcome = run_campaign(runs, out, where, progress, overwrite)
        found: capacity.Capacities = {}
        if with_capacity:
            found = capacity.find_capacities(outcome, outcome.finished, where, progress, overwrite)
    tables = []
    if groups := by_setting(outcome.finished):
        sections = comparison.sections(groups)
        tables.append(comparison.delay_table(groups, brief=True))
        if found:
            sections.insert(1, capacity.capacity_section(found))
            tables.append(capacity.capacity_table(found))
        write_report(
            outcome, f"Uplink schedulers compared on {'srsenb' if srsran else 'ns-3'}", sections
        )
    conclude(outcome, out, *tables, plot="delay")


def conclude(outcome: Outcome, out: Path, *parts: Table | str, plot: str | None = None) -> None:
    """Print a campaign's tables, warnings and paths. Raise if a run failed."""
    if outcome.finished:
        warnings = [f"Warning: {name}: {line}" for name, line in run_warnings(outcome)]
        if len(warnings) > _MOST_WARNINGS:
            warnings[_MOST_WARNINGS:] = [f"The report lists all {len(warnings)} warnings."]
        paths = [f"Plot:   {out / 'figures' / plot}.png"] if plot else []
        show(*parts, *warnings, *paths, f"Report: {out / 'report.html'}")
    outcome.raise_if_failed()


def executor(workers: int | None, dask: str | None, ns3: str | None) -> Executor:
    """Return where the options say to run."""
    if dask and workers:
        raise UlschedError("--workers is for this machine. With --dask, the cluster decides.")
    return Cluster(dask, ns3) if dask else Local(workers, ns3)


def parse_seeds(text: str) -> list[int]:
    """Return the seeds of a list with ranges, such as 1-5,9."""
    seeds: list[int] = []
    for part in listed([text]) or [""]:
        match = re.fullmatch(r"([0-9]{1,10})(?:\s*-\s*([0-9]{1,10}))?", part)
        span = range(int(match[1]), int(match[2] or match[1]) + 1) if match else range(0)
        if not 0 < len(span) <= _MAX_SEEDS:
            raise UlschedError(f"--seeds is {text!r}. Write it like 1-5 or 1,7.")
        seeds += span
    return seeds


def listed(values: list[str] | None) -> list[str]:
    """Return the items of an option that takes commas and may be repeated."""
    return [part.strip() for value in values or [] for part in value.split(",") if part.strip()]


def named_lists(option: str, texts: list[str] | None) -> dict[str, list[Any]]:
    """Return the values of each NAME=LIST. A comma within brackets or quotes parts nothing."""
    lists: dict[str, list[Any]] = {}
    for text in texts or []:
        name, _, rest = (part.strip() for part in text.partition("="))
        items, depth = [""], 0
        for token in re.findall(r"\"[^\"]*\"|'[^']*'|.", rest, re.DOTALL):
            depth += (token in ("[", "{")) - (token in ("]", "}"))
            items[-1:] = [items[-1], ""] if token == "," and not depth else [items[-1] + token]
        if not name or depth or not all(item.strip() for item in items):
            raise UlschedError(f"{option} is {text!r}. Write it like NAME=1,2 or NAME=[1,2],[3,4].")
        lists.setdefault(name, []).extend(parse_value(item.strip()) for item in items)
    return lists


def _loads(texts: list[str]) -> list[float]:
    try:
        return [float(text) for text in texts]
    except ValueError:
        raise UlschedError(f"--load is {','.join(texts)!r}. Write it like 0.5,0.8,1.") from None
