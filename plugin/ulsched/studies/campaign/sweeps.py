"""Turns lists of values into one run for each combination."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import product
from typing import Any

from ulsched.errors import UlschedError
from ulsched.experiments.overrides import with_settings
from ulsched.experiments.scenario import Run, Scenario, changed
from ulsched.policies.loading import parameters
from ulsched.results.campaign.settings import Setting, uses_agent

Lists = Mapping[str, Sequence[Any]]


def sweep(
    scenarios: Sequence[Scenario],
    seeds: Sequence[int],
    loads: Sequence[float] = (1,),
    settings: Lists | None = None,
    params: Lists | None = None,
    **agent_settings: Sequence[Any],
) -> list[Run]:
    """Return a run for each combination, without repeats.

    `settings` lists values of scenario settings by dotted name, and `agent_settings` those of the
    agent, as in policy=["rr"]. Each of `params` goes to the policies that take it.
    """
    if len({scenario.name for scenario in scenarios}) < len(scenarios):
        raise UlschedError('two scenarios have one name. Give each its own, as name = "...".')
    params = params or {}
    runs: dict[Setting, Run] = {}
    for base, load, values in product(scenarios, loads, _combinations(settings or {})):
        scenario = with_settings(base, values)
        for agent_values in _combinations(agent_settings):
            alone: Lists = {"alternate": []} if "policy" in agent_values else {}
            agent = changed(scenario.agent, params={}, **alone, **agent_values)
            given = {name: [value] for name, value in scenario.agent.params.items()} | dict(params)
            takes = _parameters(agent.policy) if given and not agent.alternate else None
            is_own = agent.policy == scenario.agent.policy
            kept = {
                name: options
                for name, options in given.items()
                if takes is None or name in takes or (is_own and name not in params)
            }
            for chosen in _combinations(kept):
                run = Run(scenario=changed(scenario, agent=changed(agent, params=chosen)))
                run = changed(run, load=load)
                runs.setdefault(Setting.of(run), run)
    for name in params:
        if not any(name in run.scenario.agent.params for run in runs.values()):
            policies = dict.fromkeys(setting.policy for setting in runs)
            known = [f"{p} takes {', '.join(sorted(_parameters(p) or ['none']))}" for p in policies]
            raise UlschedError(f"no policy takes the parameter {name}: {'; '.join(known)}.")
    return [changed(run, seed=seed) for seed in dict.fromkeys(seeds) for run in runs.values()]


def _combinations(lists: Lists) -> Iterator[dict[str, Any]]:
    swept = {name: values for name, values in lists.items() if values}
    return (dict(zip(swept, values, strict=True)) for values in product(*swept.values()))


def _parameters(policy: str) -> set[str] | None:
    try:
        return parameters(policy) if uses_agent(policy) else set()
    except UlschedError:  # its own runs will fail and say why, while the others go on
        return None
