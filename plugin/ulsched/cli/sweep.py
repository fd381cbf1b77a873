"""`ulsched sweep`: random cells, to find where a policy is worse than ns-3's own scheduler."""

from typing import Annotated

import tomli_w
import typer

from ulsched.cli.compare import Dask, Out, Workers, conclude, executor
from ulsched.cli.options import ConfigFile, Param, Policy, Predict, agent_config
from ulsched.cli.simulate import Ns3Choice, Overwrite, exit_tidily_on_sigterm
from ulsched.errors import UlschedError
from ulsched.experiments.progress import Progress
from ulsched.experiments.scenario import Run, changed
from ulsched.results.report.page import Section, write_file, write_report
from ulsched.studies import random_cells
from ulsched.studies.campaign.runner import run_campaign


def command(
    out: Out,
    cells: Annotated[int, typer.Option(min=1, max=10_000, help="How many.")] = 200,
    seed: Annotated[int, typer.Option(min=0, max=2**31, help="Of the first cell.")] = 1,
    seconds: Annotated[float, typer.Option(min=0.2, max=3600, help="Of each run.")] = 1.5,
    policy: Policy = None,
    param: Param = None,
    predict: Predict = None,
    config: ConfigFile = None,
    workers: Workers = None,
    dask: Dask = None,
    ns3: Ns3Choice = None,
    overwrite: Overwrite = False,
) -> None:
    """Run random cells under a policy and under stock, and list where the policy is worse."""
    exit_tidily_on_sigterm()
    agent = agent_config(config, policy, None, None, predict=predict, params=param)
    if not agent.uses_agent:
        raise UlschedError("the sweep compares a policy with stock. Name another --policy.")
    drawn = {each: random_cells.random_cell(each, seconds) for each in range(seed, seed + cells)}
    runs = [
        Run(scenario=changed(scenario, agent=own), seed=each)
        for each, scenario in drawn.items()
        for own in (agent, agent_config(None, "stock", None, None))
    ]
    with Progress() as progress:
        outcome = run_campaign(runs, out, executor(workers, dask, ns3), progress, overwrite)
    found = random_cells.cases(outcome.finished)
    table, lines = random_cells.worse_table(found), [random_cells.verdict(found)]
    for run in (case.ours.run for case in found if case.harms):
        settings = run.scenario.model_dump(mode="json", exclude_defaults=True)
        path = outcome.folder / f"{run.scenario.name}.toml"
        write_file(path, f"# Run it with --seed {run.seed}.\n{tomli_w.dumps(settings)}")
    if table.rows:
        lines.append(f"To repeat one: ulsched simulate {out}/random-N.toml --seed N --out DIR")
    if outcome.finished:
        section = Section("Random cells", [random_cells.RULES, *lines, table])
        write_report(outcome, f"{agent.policy} against stock", [section])
    conclude(outcome, out, *[table] * bool(table.rows), *lines)
