"""A scenario: cells, their UEs and their traffic. docs/scenarios.md describes each setting."""

import re
from collections import Counter
from difflib import get_close_matches
from itertools import cycle
from pathlib import Path
from typing import Annotated, Any, Literal, TypeVar

from pydantic import (
    BaseModel,
    BeforeValidator,
    Field,
    TypeAdapter,
    ValidationError,
    ValidationInfo,
    field_validator,
    model_validator,
)
from typing_extensions import Self

from ulsched.agent.config import AgentConfig, TrafficClass
from ulsched.errors import UlschedError
from ulsched.experiments.flow import DEFAULT_RELIABILITY, Flow, InputFile, Name, Table, as_range
from ulsched.experiments.testbed import TestbedCell, TestbedUe
from ulsched.lte import qci
from ulsched.textfiles import explain, read_toml

BUILT_IN_DIR = Path(__file__).with_name("scenarios")
SRS_PERIODS_MS = (2, 5, 10, 20, 40, 80, 160, 320)

Model = TypeVar("Model", bound=BaseModel)

_MAX_BEARERS = 8  # LTE's limit for one UE
_Loss = Annotated[float, Field(ge=40, le=160)]
_Losses = TypeAdapter(tuple[_Loss, _Loss])
_Speed = Annotated[float, Field(ge=0, le=500)]
_Offset = Annotated[float, Field(ge=0, le=1e9)]
_Isolation = Annotated[float, Field(ge=-10, le=100)]


class Cell(Table):
    """The radio and RLC settings, the same for every cell."""

    count: int = Field(default=1, ge=1, le=7)
    prbs: Literal[6, 15, 25, 50, 75, 100] = 100
    p0_dbm: int = Field(default=-60, ge=-126, le=24)
    alpha: float = 0.6
    ue_power_dbm: float = Field(default=23, ge=-30, le=33)
    interference_db: float = Field(
        default=6, ge=0, le=40, description="Over thermal noise; constant."
    )
    noise_figure_db: float = Field(default=0, ge=0, le=20)
    max_transmissions: int = Field(default=7, ge=1, le=7)
    srs_period_ms: Literal[2, 5, 10, 20, 40, 80, 160, 320] | None = None
    rlc: Literal["um", "am"] = "um"
    rlc_timers: Literal["ns3", "srsran"] = "ns3"
    buffer_bytes: int = Field(default=10_000_000, ge=1502, le=2**31, description="Of each bearer.")
    skip_idle_downlink: bool = Field(default=True, description="Saves time; changes no result.")

    @field_validator("alpha")
    @classmethod
    def _is_an_lte_value(cls, alpha: float) -> float:
        if alpha not in (0, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1):
            raise ValueError("it should be 0, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9 or 1")
        return alpha


class Signalling(Table):
    """How UEs ask for grants: with LTE's SRs and BSRs, or with ns-3's free BSRs."""

    kind: Literal["lte", "stock"] = "lte"
    sr_period_ms: Literal[1, 2, 5, 10, 20, 40, 80] = 5
    bsr_period_ms: int = Field(default=5, ge=1, le=2560)


class Fading(Table):
    """The multipath channel of every UE."""

    profile: Literal["none", "peda", "epa", "eva", "etu"] = "peda"
    speed_kmh: _Speed = 3


class ChannelLog(Table):
    """A file of path loss or RSRP over time."""

    file: InputFile
    reference_dbm: float | None = Field(default=None, ge=-60, le=50, description="For RSRP.")
    where: dict[str, str | bool | int] | None = Field(
        default=None, description="Only the rows that have these values, by column."
    )
    offset_ms: Annotated[tuple[_Offset, _Offset], BeforeValidator(as_range)] = (0, 0)
    loop: bool = False


class UeGroup(Table):
    """UEs that draw their path loss and rates from the same ranges."""

    name: Name | None = Field(default=None, description="For policies, and in the results.")
    count: int = Field(default=1, ge=1, le=1000)
    cell: int | None = Field(default=None, ge=0, description="Else they go to the cells in turn.")
    path_loss_db: tuple[float, float] | ChannelLog
    speed_kmh: Annotated[tuple[_Speed, _Speed], BeforeValidator(as_range)] | None = None
    isolation_db: Annotated[tuple[_Isolation, _Isolation], BeforeValidator(as_range)] = Field(
        default=(6, 20), description="The further loss to each other cell."
    )
    flows: list[Flow] = Field(min_length=1, max_length=32)
    testbed: TestbedUe = TestbedUe()

    @field_validator("path_loss_db", mode="before")
    @classmethod
    def _is_a_range_or_a_log(cls, value: Any, info: ValidationInfo) -> Any:
        if isinstance(value, dict | ChannelLog):
            return ChannelLog.model_validate(value, context=info.context)
        if isinstance(value, str):
            raise ValueError('it should be a number, a range, or { file = "drive.csv" }')
        return _Losses.validate_python(as_range(value))

    @model_validator(mode="after")
    def _has_possible_bearers(self) -> Self:
        if max(self.bearers) >= _MAX_BEARERS:
            raise ValueError(
                f"a UE has at most {_MAX_BEARERS} bearers. Let flows share one, with "
                'bearer = "default"'
            )
        first_of: dict[int, Flow] = {}
        for bearer, flow in zip(self.bearers, self.flows, strict=True):
            first = first_of.setdefault(bearer, flow)
            for name, one, other in (
                ("QCIs", first.qci, flow.qci),
                ("LCGs", first.channel_group, flow.channel_group),
            ):
                if one != other:
                    raise ValueError(
                        f"the flows of bearer {flow.bearer!r} have {name} {one} and {other}. "
                        "Give them the same"
                    )
        return self

    @property
    def bearers(self) -> list[int]:
        """The number of each flow's bearer within its UE."""
        keys = [n if f.bearer is None else str(f.bearer) for n, f in enumerate(self.flows)]
        distinct = list(dict.fromkeys(keys))
        return [distinct.index(key) for key in keys]


class Scenario(Table):
    """Everything that a run depends on, but for its seed and load."""

    version: Literal[1, 2] = 2
    name: Name = "scenario"
    seconds: float = Field(default=10, ge=0.01, le=3600)
    warmup_seconds: float = Field(default=0, ge=0, description="Of `seconds`; no figure counts it.")
    like: Literal["srsenb"] | None = Field(
        default=None, description="The real eNB whose link and overheads ns-3 takes."
    )
    calibration_seconds: float = Field(default=4, ge=0.1, le=3600)
    cell: Cell = Cell()
    signalling: Signalling = Signalling()
    fading: Fading = Fading()
    ues: list[UeGroup] = Field(min_length=1)
    agent: AgentConfig = AgentConfig()
    ns3: dict[str, Any] = Field(default={}, description="Defaults of ns-3 attributes, set last.")
    testbed: TestbedCell = TestbedCell()

    @model_validator(mode="before")
    @classmethod
    def _version_1_keeps_its_policy(cls, settings: Any) -> Any:
        if isinstance(settings, dict) and settings.get("version") == 1:
            agent = settings.get("agent", {})
            if isinstance(agent, dict):
                return {**settings, "agent": {"policy": "delay", **agent}}
        return settings

    @field_validator("ns3")
    @classmethod
    def _are_attributes(cls, attributes: dict[str, Any]) -> dict[str, Any]:
        for name, value in attributes.items():
            is_plain = isinstance(value, str | int | float) and str(value).isprintable()
            if not re.fullmatch(r"ns3(::\w+){2,}", name) or not is_plain:
                raise ValueError(f'write {name} like "ns3::LteRlcUm::ReorderingTimer" = "50ms"')
        return attributes

    @model_validator(mode="after")
    def _leaves_something_to_measure(self) -> Self:
        if round(self.warmup_seconds * 1000) >= round(self.seconds * 1000):
            raise ValueError(
                f"warmup_seconds is {self.warmup_seconds:g}, which leaves nothing of the run's "
                f"{self.seconds:g} seconds. Shorten it, or simulate more seconds"
            )
        downloads = {flow.class_name for flow in self.flows if flow.is_download}
        if mixed := downloads & {flow.class_name for flow in self.flows if not flow.is_download}:
            raise ValueError(f"{min(mixed)} names both a download and another flow. Rename one")
        return self

    @model_validator(mode="after")
    def _every_ue_has_room(self) -> Self:
        for number, group in enumerate(self.ues):
            if (group.cell or 0) >= self.cell.count:
                raise ValueError(
                    f"ues[{number}].cell is {group.cell}, but cells count from 0 and cell.count "
                    f"is {self.cell.count}. Name another cell, or raise cell.count"
                )
        most = self.cell.srs_period_ms or SRS_PERIODS_MS[-1]
        if self.fullest_cell_ues > most:
            raise ValueError(
                f"there are {self.fullest_cell_ues} UEs in one cell, but an ns-3 cell holds one "
                f"per millisecond of its SRS period, here {most}. Use fewer UEs, or a longer "
                "cell.srs_period_ms (up to 320)"
            )
        return self

    def budget_ms(self, flow: Flow, ue: int) -> float:
        """Return the flow's own budget, or else that of the agent's class, or else its QCI's."""
        agents = self.agent_class(flow, ue)
        return float(flow.budget_ms or (agents and agents.budget_ms) or qci.budget_ms(flow.qci))

    def reliability(self, flow: Flow, ue: int) -> float:
        """Return the share of the flow's packets that is to be within its budget."""
        agents = self.agent_class(flow, ue)
        return flow.reliability or (agents and agents.reliability) or DEFAULT_RELIABILITY

    def agent_class(self, flow: Flow, ue: int) -> TrafficClass | None:
        """Return the first of the agent's classes that covers this UE's flow."""
        return self.agent.class_of([flow.qci], flow.channel_group, serial=ue + 1)

    @property
    def ue_groups(self) -> list[UeGroup]:
        """The group of each UE."""
        return [group for group in self.ues for _ in range(group.count)]

    @property
    def ue_cells(self) -> list[int]:
        """The cell of each UE."""
        turns = cycle(range(self.cell.count))
        named = [group.cell for group in self.ue_groups]
        return [next(turns) if cell is None else cell for cell in named]

    @property
    def groups(self) -> dict[str, list[int]]:
        """The UEs of each name, which `ues` gives them or else the agent's `groups`."""
        groups: dict[str, list[int]] = {}
        given = {ue: name for name, ues in self.agent.groups.items() for ue in ues}
        for ue, group in enumerate(self.ue_groups):
            if name := group.name or given.get(ue):
                groups.setdefault(name, []).append(ue)
        return groups

    @property
    def fullest_cell_ues(self) -> int:
        """The most UEs that one cell has."""
        return max(Counter(self.ue_cells).values())

    @property
    def ue_count(self) -> int:
        """The number of UEs in all groups."""
        return sum(group.count for group in self.ues)

    @property
    def flows(self) -> list[Flow]:
        """The flows of all groups, once a group."""
        return [flow for group in self.ues for flow in group.flows]

    @property
    def channel_logs(self) -> list[ChannelLog]:
        """Those that groups follow."""
        return [g.path_loss_db for g in self.ues if isinstance(g.path_loss_db, ChannelLog)]


class Run(Table):
    """One simulation. Runs that differ only in `scenario.agent` share traffic and fading."""

    scenario: Scenario
    seed: int = Field(default=1, ge=0, lt=2**32)
    load: float = Field(default=1.0, gt=0, le=100, description="Multiplies every rate.")

    @property
    def subframes(self) -> int:
        """The length of its traffic."""
        return round(self.scenario.seconds * 1000)

    @property
    def warmup_subframes(self) -> int:
        """The first of them, which figures leave out."""
        return round(self.scenario.warmup_seconds * 1000)


def built_in_names() -> list[str]:
    """Return the names of the built-in scenarios."""
    return sorted(file.stem for file in BUILT_IN_DIR.glob("*.toml"))


def load_scenario(name_or_file: str | Path, built_in_only: bool = False) -> Scenario:
    """Return a built-in scenario by name, or the one in a TOML file."""
    built_in = built_in_names()
    name = str(name_or_file).strip().lower().replace("_", "-")
    path = Path(name_or_file).expanduser()
    if name in built_in and (built_in_only or not path.is_file()):
        path = BUILT_IN_DIR / f"{name}.toml"
    elif not path.suffix and not path.is_file():
        close = get_close_matches(name, built_in, n=1)
        raise UlschedError(
            f"there is no scenario {str(name_or_file)!r}. "
            + (f"Did you mean {close[0]}? " if close else "")
            + f"Give a TOML file or one of: {', '.join(built_in)}."
        )
    scenario = read_toml(path, Scenario)
    return (
        scenario if "name" in scenario.model_fields_set else changed(scenario, name=path.stem[:80])
    )


def changed(model: Model, **settings: Any) -> Model:
    """Return a checked copy of a model with these settings. One that is None stays as it was."""
    given = {name: value for name, value in settings.items() if value is not None}
    try:
        return type(model).model_validate({**dict(model), **given})
    except ValidationError as error:
        raise UlschedError(explain(error)) from None
