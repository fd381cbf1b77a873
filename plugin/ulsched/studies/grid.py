"""Turns lists of values into one run for each combination."""

import math
from collections.abc import Iterator, Mapping, Sequence
from itertools import product
from typing import Any

from ulsched.agent.arms import split_arm
from ulsched.agent.config import AgentConfig
from ulsched.errors import UlschedError
from ulsched.experiments.overrides import with_settings
from ulsched.experiments.program import Program, ProgramRun
from ulsched.experiments.scenario import Run, Scenario, changed
from ulsched.hosts.host import AnyRun
from ulsched.policies.loading import forget_policy_files, parameters
from ulsched.policies.table import POLICIES
from ulsched.results.campaign.settings import Setting

MOST_RUNS = 50_000

Lists = Mapping[str, Sequence[Any]]
NONE: Lists = {}


def grid(
    workloads: Sequence[Scenario | Program],
    seeds: Sequence[int],
    loads: Sequence[float] = (1,),
    settings: Lists = NONE,
    params: Lists = NONE,
    **agent_settings: Sequence[Any],
) -> list[AnyRun]:
    """Return a run for each combination, without repeats.

    `settings` lists values by dotted name, and policy=["rr"] is short for {"agent.policy": ["rr"]}.
    A policy may be an arm, such as pf+predict. Each of `params` goes to the policies that take it.
    """
    if len({workload.name for workload in workloads}) < len(workloads):
        raise UlschedError('two scenarios have one name. Give each its own, as name = "...".')
    lists = {f"agent.{name}": values for name, values in agent_settings.items() if values}
    if twice := lists.keys() & settings.keys():
        raise UlschedError(f"{min(twice)} is given by --set and by its own option. Drop one.")
    lists = {**settings, **lists}
    check_count(math.prod(map(len, (workloads, seeds, loads, *lists.values(), *params.values()))))
    arms = [str(arm) for arm in lists.pop("agent.policy", [])]
    forget_policy_files()  # a notebook may have edited one since its last campaign

    runs: dict[Setting, AnyRun] = {}
    for base, load, values in product(workloads, loads, _combinations(lists)):
        workload = with_settings(base, values)
        for agent in with_arms(workload.agent, arms, params, "agent.predict" in lists):
            kind = ProgramRun if isinstance(workload, Program) else Run
            run: AnyRun = changed(kind(scenario=changed(workload, agent=agent)), load=load)
            runs.setdefault(Setting.of(run.model_dump(mode="json")), run)
    for name in params:
        if not any(name in run.scenario.agent.params for run in runs.values()):
            policies = dict.fromkeys(setting.policy for setting in runs)
            known = [f"{p} takes {', '.join(sorted(parameters(p) or ['none']))}" for p in policies]
            raise UlschedError(f"no policy takes the parameter {name}: {'; '.join(known)}.")
    return [changed(run, seed=seed) for seed in dict.fromkeys(seeds) for run in runs.values()]


def check_count(runs: int) -> None:
    """Refuse a campaign that is empty or too large."""
    if not runs:
        raise UlschedError("one of the lists is empty, so there is nothing to run.")
    if runs > MOST_RUNS:
        raise UlschedError(
            f"these lists make {runs:,} runs, and a campaign holds at most {MOST_RUNS:,}. Shorten "
            "them."
        )


def with_arms(
    agent: AgentConfig, arms: Sequence[str], params: Lists = NONE, is_predict_given: bool = False
) -> Iterator[AgentConfig]:
    """Yield the configuration under each arm, with each choice of the parameters that it takes."""
    named = [split_arm(arm) for arm in arms]
    if not is_predict_given and any(predict is not None for _, predict in named):
        agent = agent.model_copy(update={"predict": None})  # or a file could make pf predict too
    given = {name: [value] for name, value in agent.params.items()} | dict(params)
    for own in [changed(agent, policy=p, predict=on, alternate=[]) for p, on in named] or [agent]:
        for policy in set(own.policies) - set(POLICIES):
            parameters(policy)  # which refuses one that cannot be loaded
        takes = parameters(own.policy) if given and not own.alternate else None
        kept = {
            name: values
            for name, values in given.items()
            if takes is None or name in takes or (own.policy == agent.policy and name not in params)
        }
        yield from (changed(own, params=chosen) for chosen in _combinations(kept))


def _combinations(lists: Lists) -> Iterator[dict[str, Any]]:
    return (dict(zip(lists, values, strict=True)) for values in product(*lists.values()))
