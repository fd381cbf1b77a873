"""`ulsched sweep`: random cells, to judge a policy beside pf and ns-3's own scheduler."""

from typing import Annotated, Any

import typer

from ulsched.agent.config import AgentConfig
from ulsched.cli.campaign_options import Dask, Out, Params, Settings, Workers, listed, named_lists
from ulsched.cli.options import ConfigFile, Predict, agent_config
from ulsched.cli.simulate import Ns3Choice, Overwrite, exit_tidily_on_sigterm
from ulsched.errors import UlschedError
from ulsched.experiments.overrides import with_settings
from ulsched.experiments.scenario import changed
from ulsched.results.campaign.settings import Setting, labels, shown
from ulsched.studies.grid import check_count, grid, with_arms
from ulsched.studies.random_cells.draw import random_cell
from ulsched.studies.random_cells.sweep import BASELINES, study
from ulsched.studies.study import Machines, conduct


def command(
    out: Out,
    cells: Annotated[int, typer.Option(min=1, max=10_000, help="How many.")] = 100,
    seed: Annotated[int, typer.Option(min=0, max=2**31, help="Of the first cell.")] = 1,
    seconds: Annotated[
        float | None, typer.Option(min=0.2, max=3600, help="Of each run; else a few, by cell.")
    ] = None,
    policy: Annotated[
        list[str] | None, typer.Option(help="auto by default. A list may name baselines too.")
    ] = None,
    param: Params = None,
    predict: Predict = None,
    config: ConfigFile = None,
    setting: Settings = None,
    against: Annotated[
        list[str] | None, typer.Option(help=f"Some of {', '.join(BASELINES)}; else all.")
    ] = None,
    workers: Workers = None,
    dask: Dask = None,
    ns3: Ns3Choice = None,
    overwrite: Overwrite = False,
) -> None:
    """Judge a policy beside pf and stock in random cells, and list where it is worse.

    Each value that --set gives one of the agent's settings is a variant of the policy.
    """
    exit_tidily_on_sigterm()
    settings = named_lists("--set", setting)
    variants = [(n, v) for n, values in settings.items() if n.startswith("agent.") for v in values]
    of_cells = {name: values for name, values in settings.items() if not name.startswith("agent.")}
    for name, values in of_cells.items():
        if len(values) > 1:
            raise UlschedError(f"--set {name}: a sweep has one set of cells. Give it one value.")
    check_count(cells * (1 + len(variants)))
    example = changed(
        random_cell(1), name="the sweep", agent=agent_config(config, None, None, None)
    )
    lists: dict[str, list[Any]] = {
        "policy": listed(policy),
        "predict": [] if predict is None else [predict],
    }
    runs = grid([example], [1], [1], {}, named_lists("--param", param), **lists)
    agents = {Setting.of(run.model_dump(mode="json")): run.scenario.agent for run in runs}
    arms = {label.scheduler: agents[own] for own, label in labels(agents).items()}

    named = list(dict.fromkeys(name.lower() for name in listed(against)))
    if unknown := set(named) - set(BASELINES):
        raise UlschedError(f"--against is {min(unknown)!r}. Use some of {', '.join(BASELINES)}.")
    baselines = {name: arms.pop(name) for name in list(arms) if name in BASELINES and len(arms) > 1}
    for name in named or ([] if baselines else BASELINES):
        baselines.setdefault(name, next(with_arms(AgentConfig(), [name])))
    judged = {f"{name} as given" if name in baselines else name: own for name, own in arms.items()}
    example = changed(example, agent=next(iter(judged.values())))
    if not example.agent.uses_agent:
        raise UlschedError("the sweep compares a policy with stock. Name another --policy.")
    for name, value in variants:
        label = f"{name.removeprefix('agent.').removeprefix('tuning.')}={shown(value)}"
        judged[label] = grid([example], [1], settings={name: [value]})[0].scenario.agent

    changes = {name: value for name, [value] in of_cells.items()}
    drawn = {n: with_settings(random_cell(n, seconds), changes) for n in range(seed, seed + cells)}
    sweep = study(drawn, judged | baselines, list(baselines))
    conduct(sweep, out, Machines(workers, dask, ns3), overwrite)
