"""The settings of one flow, and what all tables of a scenario share."""

import math
import re
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    ValidationInfo,
    ValidatorFunctionWrapHandler,
    WrapValidator,
    field_validator,
    model_validator,
)
from typing_extensions import Self

from ulsched.textfiles import printable

# These make their packets as the run goes, as fast as they are served.
SELF_CLOCKED = ("full-buffer", "tcp-upload", "tcp-download", "file-upload", "live")
DEFAULT_RELIABILITY = 0.99

_LAST_GBR_QCI = 4
_RATE = ("rate_kbps", "full_buffer_share")
_TIMING = ("period_ms", "phase_ms", "jitter_ms")
_KEY_FRAMES = ("key_frame_ms", "key_frame_ratio")
_SETTINGS_OF_TRAFFIC = {
    "streaming-video": (*_RATE, "phase_ms"),
    "live-video": (*_RATE, *_TIMING),
    "voip": ("phase_ms", "jitter_ms"),
    "constant-rate": (*_RATE, *_TIMING, "packet_bytes"),
    "poisson": (*_RATE, "period_ms", "packet_bytes"),
    "xr-pose": _TIMING,
    "video": (*_RATE, *_TIMING, *_KEY_FRAMES),
    "ar-video": (*_RATE, *_TIMING, *_KEY_FRAMES),
    "gaming": _TIMING,
    "full-buffer": (),
    "tcp-upload": ("tcp",),
    "tcp-download": ("tcp",),
    "file-upload": ("tcp", "file_bytes", "pause_ms"),
    "live": (),
    "trace": ("file", "source", "header_bytes", "offset_ms", "loop"),
}


def as_range(value: Any) -> Any:
    """Read a number as a range with equal ends."""
    if isinstance(value, int | float) and not isinstance(value, bool):
        return (value, value)
    is_pair = isinstance(value, list | tuple) and len(value) == 2
    if not is_pair or not all(isinstance(end, int | float) for end in value):
        raise ValueError("it should be a number, or a range such as [107, 115]")
    if value[0] > value[1]:
        raise ValueError("a range starts with its lower end")
    return value


def _beside_the_scenario(file: Path, info: ValidationInfo) -> Path:
    folder: Path = (info.context or {}).get("folder", Path())
    return (folder / file.expanduser()).absolute()


def _one_or_several(value: Any, check: ValidatorFunctionWrapHandler) -> Any:
    try:
        return check(value)
    except ValidationError:
        raise ValueError('it should be an address in "quotes", or a list of them') from None


InputFile = Annotated[Path, AfterValidator(_beside_the_scenario)]
Name = Annotated[str, Field(min_length=1, max_length=80), AfterValidator(printable)]
_Sources = Annotated[
    Name | Annotated[tuple[Name, ...], Field(min_length=1)], WrapValidator(_one_or_several)
]
_Rate = Annotated[float, Field(gt=0, le=1e5)]
_Time = Annotated[float, Field(ge=0, le=3.6e6)]


class Table(BaseModel):
    """A table of a scenario file."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    @field_validator(
        "traffic",
        "profile",
        "rlc",
        "rlc_timers",
        "kind",
        "like",
        "tcp",
        mode="before",
        check_fields=False,
    )
    @classmethod
    def _any_spelling(cls, name: Any) -> Any:
        return re.sub(r"[ _]", "-", name.strip().lower()) if isinstance(name, str) else name


class Flow(Table):
    """One source of packets."""

    traffic: Literal[
        "streaming-video",
        "live-video",
        "voip",
        "constant-rate",
        "poisson",
        "xr-pose",
        "video",
        "ar-video",
        "gaming",
        "full-buffer",
        "tcp-upload",
        "tcp-download",
        "file-upload",
        "trace",
        "live",
    ]
    name: Name | None = Field(default=None, description="Its class in results.")
    qci: int = Field(default=9, ge=1, le=9)
    lcg: int | None = Field(default=None, ge=1, le=3, description="Group 0 is for signalling.")
    bearer: Name | int | None = Field(default=None, description="Shared by the flows that name it.")
    budget_ms: float | None = Field(default=None, ge=1, le=60_000)
    reliability: float | None = Field(
        default=None, ge=0.5, le=0.999999, description="The share to be within budget."
    )
    discard_ms: float | None = Field(default=None, ge=1, le=60_000, description="PDCP's timer.")
    upload: bool | None = Field(default=None, description="Judge it by throughput, not delay.")
    rate_kbps: Annotated[tuple[_Rate, _Rate], BeforeValidator(as_range)] | None = None
    full_buffer_share: float | None = Field(default=None, gt=0, le=10)
    packet_bytes: int | None = Field(default=None, ge=1, le=1_000_000)
    period_ms: float | None = Field(default=None, ge=0.01, le=3.6e6)
    phase_ms: Annotated[tuple[_Time, _Time], BeforeValidator(as_range)] | None = None
    jitter_ms: float | None = Field(default=None, ge=0, le=1000)
    key_frame_ms: float | None = Field(default=None, ge=1, le=3.6e6, description="Between two.")
    key_frame_ratio: float | None = Field(default=None, ge=1, le=1000, description="Of sizes.")
    tcp: Literal["cubic", "newreno", "bbr", "vegas"] | None = None
    file_bytes: int | None = Field(default=None, ge=1, le=10**12)
    pause_ms: _Time | None = None
    file: InputFile | None = None
    source: _Sources | None = None
    header_bytes: int | None = Field(default=None, ge=0, le=1000)
    offset_ms: Annotated[tuple[_Time, _Time], BeforeValidator(as_range)] | None = None
    loop: bool | None = None

    @model_validator(mode="after")
    def _has_what_its_traffic_needs(self) -> Self:
        allowed = _SETTINGS_OF_TRAFFIC[self.traffic]
        for settings in _SETTINGS_OF_TRAFFIC.values():
            for name in settings:
                if getattr(self, name) is not None and name not in allowed:
                    raise ValueError(f"{name} does not apply to {self.traffic} traffic. Remove it")
        if self.period_ms and self.packet_bytes:
            implied_kbps = 8 * self.packet_bytes / self.period_ms
            agrees = all(math.isclose(kbps, implied_kbps) for kbps in self.rate_kbps or ())
            if self.full_buffer_share or not agrees:
                raise ValueError(
                    f"period_ms and packet_bytes already make {implied_kbps:g} kbit/s. Remove "
                    "one of them, or the rate"
                )
        elif "rate_kbps" in allowed and bool(self.rate_kbps) == bool(self.full_buffer_share):
            raise ValueError(f"{self.traffic} needs either rate_kbps or full_buffer_share")
        if self.traffic == "trace" and self.file is None:
            raise ValueError('a trace needs its file, such as file = "packets.csv"')
        if self.traffic == "full-buffer" and self.discard_ms:
            raise ValueError("discard_ms does not apply to full-buffer traffic. Remove it")
        if self.is_live and self.name == "server":
            raise ValueError("server is the network that live flows talk to. Rename the flow")
        if self.is_download and (self.upload is False or self.budget_ms is not None):
            raise ValueError("a download is judged by throughput. Remove upload and budget_ms")
        if self.is_upload and (self.budget_ms or self.reliability):
            name = "budget_ms" if self.budget_ms else "reliability"
            raise ValueError(
                f"an upload is judged by throughput. Remove {name}, or set upload = false"
            )
        return self

    @property
    def class_name(self) -> str:
        """The name under which results list this flow."""
        return self.name or self.traffic

    @property
    def channel_group(self) -> int:
        """Its `lcg`, or else the one that ns-3 gives its QCI."""
        return self.lcg or (1 if self.qci <= _LAST_GBR_QCI else 2)

    @property
    def rate_range_kbps(self) -> tuple[float, float] | None:
        """Its `rate_kbps`, or else what its period and packet size make."""
        if self.period_ms and self.packet_bytes:
            kbps = 8 * self.packet_bytes / self.period_ms
            return kbps, kbps
        return self.rate_kbps

    @property
    def sources(self) -> tuple[str, ...]:
        """The addresses whose packets it takes from its trace."""
        return (self.source,) if isinstance(self.source, str) else self.source or ()

    @property
    def is_download(self) -> bool:
        """Whether its uplink packets only acknowledge what it receives."""
        return self.traffic == "tcp-download"

    @property
    def is_live(self) -> bool:
        """Whether its packets are those of real programs."""
        return self.traffic == "live"

    @property
    def uses_downlink(self) -> bool:
        """Whether what it receives crosses the cell."""
        return self.is_download or self.is_live

    @property
    def is_upload(self) -> bool:
        """Whether it is judged by throughput, as a download is too: its delay says little."""
        if self.upload is None:
            return self.traffic in SELF_CLOCKED and not self.is_live
        return self.upload
