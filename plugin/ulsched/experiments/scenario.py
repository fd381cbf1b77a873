"""A scenario: one cell, its UEs and their traffic. docs/scenarios.md describes each setting."""

import re
from difflib import get_close_matches
from pathlib import Path
from typing import Annotated, Any, Literal, TypeVar

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    ValidationInfo,
    field_validator,
    model_validator,
)
from typing_extensions import Self

from ulsched.agent.config import AgentConfig
from ulsched.errors import UlschedError
from ulsched.textfiles import explain, read_toml

BUILT_IN_DIR = Path(__file__).with_name("scenarios")
SRS_PERIODS_MS = (2, 5, 10, 20, 40, 80, 160, 320)

Model = TypeVar("Model", bound=BaseModel)


def _as_range(value: Any) -> Any:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return (value, value)
    is_pair = isinstance(value, list | tuple) and len(value) == 2
    if not is_pair or not all(isinstance(end, int | float) for end in value):
        raise ValueError("it should be a number, or a range such as [107, 115]")
    if value[0] > value[1]:
        raise ValueError("a range starts with its lower end")
    return value


_Loss = Annotated[float, Field(ge=40, le=160)]
_Rate = Annotated[float, Field(gt=0, le=1e5)]


class _Table(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    @field_validator("traffic", "profile", "rlc", "kind", mode="before", check_fields=False)
    @classmethod
    def _any_spelling(cls, name: Any) -> Any:
        return re.sub(r"[ _]", "-", name.strip().lower()) if isinstance(name, str) else name


class Cell(_Table):
    """The radio and RLC settings."""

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
    buffer_bytes: int = Field(default=10_000_000, ge=1502, le=2**31, description="Of each bearer.")
    skip_idle_downlink: bool = Field(default=True, description="Saves time; changes no result.")

    @field_validator("alpha")
    @classmethod
    def _is_an_lte_value(cls, alpha: float) -> float:
        if alpha not in (0, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1):
            raise ValueError("it should be 0, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9 or 1")
        return alpha


class Signalling(_Table):
    """How UEs ask for grants: with LTE's SRs and BSRs, or with ns-3's free BSRs."""

    kind: Literal["lte", "stock"] = "lte"
    sr_period_ms: Literal[1, 2, 5, 10, 20, 40, 80] = 5
    bsr_period_ms: int = Field(default=5, ge=1, le=2560)


class Fading(_Table):
    """The multipath channel of every UE."""

    profile: Literal["none", "peda", "epa", "eva", "etu"] = "peda"
    speed_kmh: float = Field(default=3, ge=0, le=500)


class Flow(_Table):
    """One source of packets, on a bearer of its own."""

    traffic: Literal[
        "streaming-video",
        "live-video",
        "voip",
        "constant-rate",
        "full-buffer",
        "tcp-upload",
        "trace",
    ]
    name: str | None = Field(
        default=None, min_length=1, max_length=80, description="Its class in results."
    )
    qci: int = Field(default=9, ge=1, le=9)
    rate_kbps: Annotated[tuple[_Rate, _Rate], BeforeValidator(_as_range)] | None = None
    full_buffer_share: float | None = Field(default=None, gt=0, le=10)
    packet_bytes: int | None = Field(default=None, ge=1, le=1_000_000)
    file: Path | None = None

    @field_validator("file")
    @classmethod
    def _beside_the_scenario(cls, file: Path | None, info: ValidationInfo) -> Path | None:
        return file and ((info.context or {}).get("folder", Path()) / file.expanduser()).absolute()

    @model_validator(mode="after")
    def _has_what_its_traffic_needs(self) -> Self:
        has_rate = self.traffic in ("streaming-video", "live-video", "constant-rate")
        applies = {
            "rate_kbps": has_rate,
            "full_buffer_share": has_rate,
            "packet_bytes": self.traffic == "constant-rate",
            "file": self.traffic == "trace",
        }
        for setting, allowed in applies.items():
            if getattr(self, setting) is not None and not allowed:
                raise ValueError(f"{setting} does not apply to {self.traffic} traffic. Remove it")
        if has_rate and (self.rate_kbps is None) == (self.full_buffer_share is None):
            raise ValueError(f"{self.traffic} needs either rate_kbps or full_buffer_share")
        if self.traffic == "trace" and self.file is None:
            raise ValueError('a trace needs its CSV file, such as file = "packets.csv"')
        return self

    @property
    def class_name(self) -> str:
        """The name under which results list this flow."""
        return self.name or self.traffic


class UeGroup(_Table):
    """UEs that draw their path loss and rates from the same ranges."""

    count: int = Field(default=1, ge=1, le=SRS_PERIODS_MS[-1])
    path_loss_db: Annotated[tuple[_Loss, _Loss], BeforeValidator(_as_range)]
    flows: list[Flow] = Field(min_length=1, max_length=8)


class Scenario(_Table):
    """Everything that a run depends on, but for its seed and load."""

    version: Literal[1] = 1
    name: str = Field(default="scenario", min_length=1, max_length=80)
    seconds: float = Field(default=10, ge=0.01, le=3600)
    calibration_seconds: float = Field(default=4, ge=0.1, le=3600)
    cell: Cell = Cell()
    signalling: Signalling = Signalling()
    fading: Fading = Fading()
    ues: list[UeGroup] = Field(min_length=1)
    agent: AgentConfig = AgentConfig()
    ns3: dict[str, Any] = Field(default={}, description="Defaults of ns-3 attributes, set last.")

    @field_validator("ns3")
    @classmethod
    def _are_attributes(cls, attributes: dict[str, Any]) -> dict[str, Any]:
        for name, value in attributes.items():
            is_plain = isinstance(value, str | int | float) and str(value).isprintable()
            if not re.fullmatch(r"ns3(::\w+){2,}", name) or not is_plain:
                raise ValueError(f'write {name} like "ns3::LteRlcUm::ReorderingTimer" = "50ms"')
        return attributes

    @model_validator(mode="after")
    def _every_ue_can_sound(self) -> Self:
        most = self.cell.srs_period_ms or SRS_PERIODS_MS[-1]
        if self.ue_count > most:
            raise ValueError(
                f"there are {self.ue_count} UEs, but an ns-3 cell holds one per millisecond of "
                f"its SRS period, here {most}. Use fewer UEs, or a longer cell.srs_period_ms "
                "(up to 320)"
            )
        return self

    @property
    def ue_count(self) -> int:
        """The number of UEs in all groups."""
        return sum(group.count for group in self.ues)

    @property
    def flows(self) -> list[Flow]:
        """The flows of all groups, once a group."""
        return [flow for group in self.ues for flow in group.flows]


class Run(_Table):
    """One simulation. Runs that differ only in `scenario.agent` share traffic and fading."""

    scenario: Scenario
    seed: int = Field(default=1, ge=0, lt=2**32)
    load: float = Field(default=1.0, gt=0, le=100, description="Multiplies every rate.")

    @property
    def subframes(self) -> int:
        """The length of its traffic."""
        return round(self.scenario.seconds * 1000)


def load_scenario(name_or_file: str | Path, built_in_only: bool = False) -> Scenario:
    """Return a built-in scenario by name, or the one in a TOML file."""
    built_in = {file.stem: file for file in sorted(BUILT_IN_DIR.glob("*.toml"))}
    name = str(name_or_file).strip().lower().replace("_", "-")
    path = Path(name_or_file).expanduser()
    if name in built_in and (built_in_only or not path.is_file()):
        path = built_in[name]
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
