"""`ulsched compare`: a sweep with a table, a plot and a report."""

from pathlib import Path
from typing import Annotated, Any

import typer

from ulsched.cli.campaign_options import (
    SEEDS_HELP,
    Classes,
    Dask,
    Names,
    Out,
    Params,
    Workers,
    executor,
    listed,
    named_lists,
    parse_seeds,
    presentation,
)
from ulsched.cli.options import ConfigFile, agent_config
from ulsched.cli.simulate import (
    SCENARIO_HELP,
    Ns3Choice,
    Overwrite,
    Seconds,
    exit_tidily_on_sigterm,
)
from ulsched.errors import UlschedError
from ulsched.experiments.scenario import changed, load_scenario
from ulsched.studies import capacity, compare
from ulsched.studies.campaign.on_srsenb import Testbed
from ulsched.studies.campaign.sweeps import sweep
from ulsched.studies.study import Study, conduct

_USUAL_POLICIES = ["delay", "queue", "max-weight", "rr"]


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
    name: Names = None,
    classes: Classes = None,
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
    title = f"Uplink schedulers compared on {'srsenb' if srsran else 'ns-3'}"
    searched = [scenario.name for scenario in loaded if with_capacity]
    shown = presentation(name, classes)
    shown.check_classes([flow.class_name for run in runs for flow in run.scenario.flows])
    conduct(Study(title, runs, compare.report, searched, presentation=shown), out, where, overwrite)


def _loads(texts: list[str]) -> list[float]:
    try:
        return [float(text) for text in texts]
    except ValueError:
        raise UlschedError(f"--load is {','.join(texts)!r}. Write it like 0.5,0.8,1.") from None
