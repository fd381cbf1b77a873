"""A run's settings by dotted name, such as cell.prbs, and labels that tell runs apart."""

import json
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from typing import Any, NamedTuple, TypeVar

from ulsched.agent.arms import SUFFIXES, arm_label, usually_predicts
from ulsched.errors import UlschedError
from ulsched.policies.table import POLICIES

Pairs = tuple[tuple[str, str], ...]  # names, and values as a user would type them

_T = TypeVar("_T")


class Setting(NamedTuple):
    """What the runs of one arm share. They differ in their seeds."""

    scenario: str
    place: Pairs  # all but the scheduler: within a seed, one place has the same traffic
    policy: str
    predicts: bool
    agent: Pairs  # its other settings; none for the host's own scheduler

    @classmethod
    def of(cls, run: Mapping[str, Any]) -> "Setting":
        """Return the setting of a summary's `run`, whichever release wrote it."""
        cell = {key: value for key, value in run["scenario"].items() if key != "version"}
        agent = {key: value for key, value in cell.pop("agent").items() if key != "version"}
        name, policy, predicts = cell.pop("name"), agent.pop("policy"), agent.pop("predict", None)
        policies = agent.pop("alternate", None) or [policy]
        if predicts is None:
            predicts = any(map(usually_predicts, policies))
        if all(each in POLICIES and not POLICIES[each].uses_agent for each in policies):
            agent, predicts = {}, False
        place = flattened({"scenario": name, "load": run["load"], **cell})
        return cls(name, tuple(place), " and ".join(policies), predicts, tuple(flattened(agent)))

    @property
    def named(self) -> dict[str, str]:
        """Every setting by name. The agent's need no prefix."""
        arm = {"policy": self.policy, "predict": shown(self.predicts)}
        return dict(self.place) | arm | dict(self.agent)


class Label(NamedTuple):
    """What sets one setting apart from others."""

    scheduler: str
    place: dict[str, str]  # the settings in which its cell differs
    agent: dict[str, str]  # those that the scheduler's name spells out

    def __str__(self) -> str:
        return ", ".join([self.scheduler, *(f"{name}={v}" for name, v in self.place.items())])


def labels(settings: Iterable[Setting], names: Mapping[str, str] = {}) -> dict[Setting, Label]:
    """Label each setting. `names` has the user's own, by policy or by a scheduler's whole name."""
    settings = list(dict.fromkeys(settings))
    first = varied(s.place[:2] for s in settings)  # the scenario and the load
    found = {}
    for peers in grouped(settings, lambda s: s.scenario):
        of_place = first + varied(s.place for s in peers)
        of_all = [n for n in varied(s.agent for s in peers if s.agent) if "params." not in n]
        for alike in grouped(peers, lambda s: s.policy):
            of_agent = of_all + varied(s.agent for s in alike)
            for setting in alike:
                place = {name: value for name, value in setting.place if name in of_place}
                agent = {name: value for name, value in setting.agent if name in of_agent}
                found[setting] = Label(_scheduler_name(setting, agent, names), place, agent)
    return found


def check_names(settings: Iterable[Setting], names: Mapping[str, str]) -> None:
    """Refuse a name that is for no scheduler, or for two."""
    usual = labels(settings)
    known = dict.fromkeys(label.scheduler for label in usual.values())
    if unknown := names.keys() - {*known, *(setting.policy for setting in usual)}:
        raise UlschedError(
            f"--name: no scheduler is {min(unknown)!r}. Choose from: {'; '.join(known)}."
        )
    if len({label.scheduler for label in labels(usual, names).values()}) < len(known):
        raise UlschedError("--name gives two schedulers one name. Give each its own.")


def shown(value: Any) -> str:
    """Return a value as a user would type it."""
    if isinstance(value, str):
        return value
    if isinstance(value, float):
        return f"{value:.12g}"
    if isinstance(value, list | tuple):
        return f"[{','.join(map(shown, value))}]"
    return "default" if value is None else json.dumps(value)


def flattened(table: Mapping[Any, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    """Yield the dotted name and the value of each setting in nested tables."""
    for key, value in table.items():
        if isinstance(value, list) and value and all(isinstance(item, dict) for item in value):
            value = dict(enumerate(value))
        if isinstance(value, dict):
            yield from flattened(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", shown(value)


def varied(tables: Iterable[Pairs]) -> list[str]:
    """Return the names that do not have one value in all of these."""
    rows = [dict(table) for table in dict.fromkeys(tables)]
    names = dict.fromkeys(name for row in rows for name in row)
    return [name for name in names if len({row.get(name) for row in rows}) > 1]


def grouped(items: Iterable[_T], key: Callable[[_T], Hashable]) -> list[list[_T]]:
    """Return the items that share each key, in order of first appearance."""
    groups = defaultdict(list)
    for item in items:
        groups[key(item)].append(item)
    return list(groups.values())


def _scheduler_name(setting: Setting, agent: Mapping[str, str], names: Mapping[str, str]) -> str:
    details = [
        value if name in ("estimator", "allocator") else f"{name.removeprefix('params.')}={value}"
        for name, value in agent.items()
    ]
    name = ", ".join([arm_label(setting.policy, setting.predicts), *details])
    if name in names or setting.policy not in names:
        return names.get(name, name)
    is_usual = setting.predicts == usually_predicts(setting.policy)
    return ", ".join(
        [names[setting.policy] + SUFFIXES[None if is_usual else setting.predicts], *details]
    )
