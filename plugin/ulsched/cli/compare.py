"""`ulsched compare`: a sweep with a table, a plot and a report."""

from pathlib import Path
from typing import Annotated, Any

import typer

from ulsched.cli import campaign_options as campaign
from ulsched.cli import testbed_options
from ulsched.cli.campaign_options import SEEDS_HELP, listed, named_lists
from ulsched.cli.options import ConfigFile, agent_config
from ulsched.cli.simulate import (
    SCENARIO_HELP,
    Ns3Choice,
    Overwrite,
    Seconds,
    exit_tidily_on_sigterm,
)
from ulsched.errors import UlschedError
from ulsched.experiments.overrides import with_settings
from ulsched.experiments.scenario import Run, changed, load_scenario
from ulsched.hosts.srsran.host import Testbed
from ulsched.studies.capacity import why_no_capacity
from ulsched.studies.compare import report
from ulsched.studies.grid import grid
from ulsched.studies.study import Machines, Study, check_classes, conduct

_USUAL_POLICIES = ["delay", "queue", "max-weight", "rr"]


def command(
    scenarios: Annotated[list[str], typer.Argument(help=SCENARIO_HELP)],
    out: campaign.Out,
    policy: Annotated[
        list[str] | None, typer.Option(help="Such as auto,pf,pf+predict. Ratios are to the first.")
    ] = None,
    param: campaign.Params = None,
    predict: Annotated[bool, typer.Option("--predict", help="Grant ahead of arrivals.")] = False,
    no_predict: Annotated[
        bool, typer.Option("--no-predict", help="Do not. Give both to compare the two.")
    ] = False,
    estimator: Annotated[list[str] | None, typer.Option(help="Such as bounds,oracle.")] = None,
    allocator: Annotated[list[str] | None, typer.Option(help="Such as flat,selective.")] = None,
    poll_ms: Annotated[list[str] | None, typer.Option(help="Such as 0,5,20.")] = None,
    setting: campaign.Settings = None,
    load: Annotated[list[str] | None, typer.Option(help="Such as 0.5,0.8,1.")] = None,
    seeds: Annotated[str, typer.Option("--seeds", "--seed", help=SEEDS_HELP)] = "1",
    seconds: Seconds = None,
    config: ConfigFile = None,
    with_capacity: Annotated[
        bool, typer.Option("--capacity", help="Also find the most UEs that each one satisfies.")
    ] = False,
    name: campaign.Names = None,
    classes: campaign.Classes = None,
    workers: campaign.Workers = None,
    dask: campaign.Dask = None,
    ns3: Ns3Choice = None,
    srsran: Annotated[
        Path | None, typer.Option(metavar="TREE", help="Run on this built srsRAN 4G, not on ns-3.")
    ] = None,
    enb: testbed_options.Enb = None,
    enb_conf: testbed_options.EnbConf = None,
    rr_conf: testbed_options.RrConf = None,
    rb_conf: testbed_options.RbConf = None,
    policy_args: testbed_options.PolicyArgs = "",
    realtime_priority: Annotated[
        int, typer.Option(min=0, max=99, help="With --srsran: the agent's, for a busy machine.")
    ] = 0,
    overwrite: Overwrite = False,
) -> None:
    """Compare schedulers on the same traffic and fading."""
    exit_tidily_on_sigterm()
    of_srsenb = testbed_options.srsenb_settings(enb, enb_conf, rr_conf, rb_conf, policy_args)
    machines = Machines(workers, dask, ns3)
    if srsran and (workers or dask or ns3 or with_capacity):
        raise UlschedError("with --srsran, leave out --workers, --dask, --ns3 and --capacity.")
    if srsran:  # one run at a time, since a busy machine makes the agent's replies late
        of_agent = {"realtime_priority": realtime_priority}
        machines = Machines(1, host=Testbed(srsran.expanduser()), agent_settings=of_agent)
    elif of_srsenb or realtime_priority:
        raise UlschedError("--policy-args, --enb and their like are for srsenb. Add --srsran.")
    loaded = [
        changed(base, seconds=seconds, agent=agent_config(config, None, None, None, base.agent))
        for base in (with_settings(load_scenario(s), of_srsenb) for s in dict.fromkeys(scenarios))
    ]
    settings, params = named_lists("--set", setting), named_lists("--param", param)
    agent: dict[str, list[Any]] = {
        "policy": listed(policy),
        "predict": [on for on, is_asked in ((False, no_predict), (True, predict)) if is_asked],
        "estimator": listed(estimator),
        "allocator": listed(allocator),
        "poll_ms": listed(poll_ms),
    }
    if seconds and "seconds" in settings:
        raise UlschedError("seconds is given by --set and by its own option. Drop one.")
    if not (any(agent.values()) or params or any(name.startswith("agent.") for name in settings)):
        agent["policy"] = list(dict.fromkeys([loaded[0].agent.policy, *_USUAL_POLICIES]))
    loads = _loads(listed(load)) or [1]
    runs = grid(loaded, campaign.parse_seeds(seeds), loads, settings, params, **agent)
    cells = [run.scenario for run in runs if isinstance(run, Run)]
    for cell in cells:
        if with_capacity and (cause := why_no_capacity(cell)):
            raise UlschedError(f"{cause}. Leave out --capacity, or give flows a rate_kbps.")
    check_classes(listed(classes), [flow.class_name for cell in cells for flow in cell.flows])
    title = f"Uplink schedulers compared on {'srsenb' if srsran else 'ns-3'}"
    searched = {cell.name for cell in cells if with_capacity}
    names = campaign.parse_names(name)
    study = Study("compare", title, runs, report, searched, names=names, classes=listed(classes))
    conduct(study, out, machines, overwrite)


def _loads(texts: list[str]) -> list[float]:
    try:
        return [float(text) for text in texts]
    except ValueError:
        raise UlschedError(f"--load is {','.join(texts)!r}. Write it like 0.5,0.8,1.") from None
