"""`ulsched sweep`: random cells, to judge a policy beside pf and ns-3's own scheduler."""

from typing import Annotated

import typer

from ulsched.cli.campaign_options import Dask, Out, Workers, executor, listed, named_lists
from ulsched.cli.options import ConfigFile, Param, Policy, Predict, agent_config
from ulsched.cli.simulate import Ns3Choice, Overwrite, exit_tidily_on_sigterm
from ulsched.errors import UlschedError
from ulsched.studies.random_cells.judge import Sweep
from ulsched.studies.random_cells.rules import HARMS
from ulsched.studies.study import conduct


def command(
    out: Out,
    cells: Annotated[int, typer.Option(min=1, max=10_000, help="How many.")] = 100,
    seed: Annotated[int, typer.Option(min=0, max=2**31, help="Of the first cell.")] = 1,
    seconds: Annotated[
        float | None, typer.Option(min=0.2, max=3600, help="Of each run; else 1.3 to 5, by cell.")
    ] = None,
    policy: Policy = None,
    param: Param = None,
    predict: Predict = None,
    config: ConfigFile = None,
    variant: Annotated[
        list[str] | None,
        typer.Option(
            "--set", metavar="NAME=LIST", help="A variant for each value: agent.predict=false."
        ),
    ] = None,
    against: Annotated[list[str] | None, typer.Option(help="pf or stock; else both.")] = None,
    workers: Workers = None,
    dask: Dask = None,
    ns3: Ns3Choice = None,
    overwrite: Overwrite = False,
) -> None:
    """Judge a policy beside pf and stock in random cells, and list where it is worse."""
    exit_tidily_on_sigterm()
    agent = agent_config(config, policy, None, None, predict=predict, params=param)
    if not agent.uses_agent:
        raise UlschedError("the sweep compares a policy with stock. Name another --policy.")
    named = [name.lower() for name in listed(against)]
    for name in set(named) - set(HARMS):
        raise UlschedError(f"--against is {name!r}. Use {' or '.join(HARMS)}, or both.")
    baselines = [name for name in HARMS if name in named or not named]
    variants = [(name, v) for name, values in named_lists("--set", variant).items() for v in values]
    sweep = Sweep(range(seed, seed + cells), agent, baselines, variants, seconds)
    conduct(sweep.study(), out, executor(workers, dask, ns3), overwrite)
