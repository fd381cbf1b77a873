"""A run's settings by dotted name, such as cell.prbs: to tell runs apart."""

import json
from collections.abc import Collection, Iterable, Iterator, Mapping
from typing import Any, NamedTuple, Protocol, TypeVar

from ulsched.policies.table import POLICIES

Pairs = tuple[tuple[str, str], ...]  # names, and values as they are shown


class Described(Protocol):
    """What a campaign and its report need of a run's definition: a scenario's `Run`, or another.

    `model_dump` gives {"scenario": {"name": …, "agent": {…}, …}, "load": …, "seed": …}. The
    scenario's further entries are settings, which label the rows that differ in them.
    """

    @property
    def scenario(self) -> Any:
        """It has at least a `name`, and an AgentConfig as `agent`."""

    @property
    def seed(self) -> int: ...

    @property
    def load(self) -> float: ...

    def model_dump(self, *, mode: str) -> dict[str, Any]: ...


RunT = TypeVar("RunT", bound=Described)
T = TypeVar("T")


class Setting(NamedTuple):
    """What the runs of one row share. They differ in their seeds."""

    scenario: str
    load: float
    cell: Pairs  # the scenario's other settings
    policy: str
    agent: Pairs  # the agent's other settings; none for a policy that runs without it
    label: str = ""  # the user's name for its scheduler

    @classmethod
    def of(cls, run: Described) -> "Setting":
        """Return the run's setting."""
        return cls.stored(run.model_dump(mode="json"))

    @classmethod
    def stored(cls, run: Mapping[str, Any]) -> "Setting":
        """Return the setting of a summary's `run`, whichever release wrote it."""
        cell = {key: value for key, value in run["scenario"].items() if key != "version"}
        agent = {key: value for key, value in cell.pop("agent").items() if key != "version"}
        name, policy = cell.pop("name"), agent.pop("policy")
        policy = " and ".join(agent.pop("alternate", [])) or policy
        others = tuple(flattened(agent)) if uses_agent(policy) else ()
        return cls(name, run["load"], tuple(flattened(cell)), policy, others)

    @property
    def place(self) -> tuple[str, float, Pairs]:
        """All but the scheduler. Within a seed, settings of one place meet the same traffic."""
        return self.scenario, self.load, self.cell

    @property
    def named(self) -> dict[str, str]:
        """Every setting by name. The agent's need no prefix."""
        first = {"scenario": self.scenario, "load": shown(self.load), "policy": self.policy}
        return first | dict(self.cell) | dict(self.agent)


def uses_agent(policy: str) -> bool:
    """Tell whether the policy runs in the agent, as all but the host's own do."""
    return policy not in POLICIES or POLICIES[policy].uses_agent


def shown(value: Any) -> str:
    """Return a value as a user would type it."""
    if isinstance(value, float):
        return f"{value:.12g}"
    if isinstance(value, list | tuple):
        return f"[{','.join(map(shown, value))}]"
    return "default" if value is None else value if isinstance(value, str) else json.dumps(value)


def flattened(table: Mapping[Any, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    """Yield the dotted name and the value of each setting in nested tables."""
    for key, value in table.items():
        if isinstance(value, list) and value and all(isinstance(item, dict) for item in value):
            value = dict(enumerate(value))
        if isinstance(value, dict):
            yield from flattened(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", shown(value)


def varied(tables: Iterable[Mapping[str, str] | Pairs]) -> list[str]:
    """Return the names that do not have one value in all of these."""
    rows = [dict(table) for table in tables]
    names = dict.fromkeys(name for row in rows for name in row)
    return [name for name in names if len({row.get(name) for row in rows}) > 1]


def cell_details(settings: Iterable[Setting]) -> dict[Setting, dict[str, str]]:
    """Return, for each setting, what sets its cell apart from others of the same scenario."""
    settings = list(dict.fromkeys(settings))
    names = {
        scenario: varied({s.cell: None for s in settings if s.scenario == scenario})
        for scenario in {s.scenario for s in settings}
    }
    return {s: {k: v for k, v in s.cell if k in names[s.scenario]} for s in settings}


def agent_details(settings: Iterable[Setting]) -> dict[Setting, dict[str, str]]:
    """Return, for each setting, what sets its scheduler apart, but for the policy's name."""
    settings = list(dict.fromkeys(settings))
    details = {}
    for setting in settings:
        peers = [s for s in settings if s.scenario == setting.scenario and s.agent]
        names = {name for name in varied(s.agent for s in peers) if not name.startswith("params.")}
        names.update(varied(s.agent for s in peers if s.policy == setting.policy))
        details[setting] = {name: value for name, value in setting.agent if name in names}
    return details


def scheduler_names(settings: Iterable[Setting]) -> dict[Setting, str]:
    """Name each setting's scheduler by what sets it apart from the others."""
    return {
        setting: setting.label
        or ", ".join([setting.policy, *filter(None, map(_phrase, details.items()))])
        for setting, details in agent_details(settings).items()
    }


def place_names(settings: Iterable[Setting]) -> dict[Setting, str]:
    """Name each setting's cell: its scenario, and the load and settings where they differ."""
    details = cell_details(settings)
    has_loads = any(setting.load != 1 for setting in details)
    return {
        setting: ", ".join(
            [setting.scenario, *map(_phrase, own.items()), *[f"load {setting.load:g}"] * has_loads]
        )
        for setting, own in details.items()
    }


def by_place(groups: Mapping[Setting, T]) -> list[dict[Setting, T]]:
    """Split the settings into those that meet the same traffic."""
    places = dict.fromkeys(setting.place for setting in groups)
    return [{s: runs for s, runs in groups.items() if s.place == place} for place in places]


def by_scenario(groups: Mapping[Setting, T]) -> list[dict[Setting, T]]:
    """Split the settings by scenario."""
    names = dict.fromkeys(setting.scenario for setting in groups)
    return [{s: runs for s, runs in groups.items() if s.scenario == name} for name in names]


def row_labels(settings: Collection[Setting]) -> tuple[list[str], dict[Setting, list[str]]]:
    """Return the columns that tell the rows apart. The scheduler's is last."""
    names, details = scheduler_names(settings), cell_details(settings)
    header = varied({"scenario": s.scenario, "load": f"{s.load:g}"} for s in settings)
    header += dict.fromkeys(name for own in details.values() for name in own)
    labels = {s: [*(s.named.get(name, "–") for name in header), names[s]] for s in settings}
    return [*header, "scheduler"], labels


def full_names(settings: Collection[Setting]) -> dict[Setting, str]:
    """Name each setting by its scheduler, and by what sets its cell apart."""
    header, labels = row_labels(settings)
    return {
        setting: ", ".join([scheduler, *map("{}={}".format, header, place)])
        for setting, (*place, scheduler) in labels.items()
    }


def _phrase(pair: tuple[str, str]) -> str:
    name, value = pair
    if name in ("estimator", "allocator"):
        return value
    if name == "predict":
        return {"true": "predict", "false": "no-predict"}.get(value, "")
    return f"{name.removeprefix('params.')}={value}"
