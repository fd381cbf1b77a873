"""What a testbed run consists of: its UEs, their traffic, and who schedules them."""

import re
from typing import Annotated, Any, Literal

from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    FilePath,
    ValidationError,
    field_validator,
    model_validator,
)
from typing_extensions import Self

from ulsched.agent.config import AgentConfig
from ulsched.errors import UlschedError
from ulsched.textfiles import explain

MAX_UES = 16
UM_QCI, AM_QCI = 7, 9
STOCK_SCHEDULERS = ("time_pf", "time_rr")

_BULK_KBPS_PER_PRB = 560  # a fifth more than a PRB carries at the highest MCS
_OUT_OF_REACH_DB = 200.0
_SPARE_BEARERS = 7  # a UE has at most eight
_PATH_LOSSES_DB = (100.0, 97.0, 103.0)

_Loss = Annotated[float, Field(ge=40, le=160)]


class _Settings(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


class Ue(_Settings):
    """One UE, with one bearer and one flow."""

    name: str = Field(default="live", min_length=1, description="Of its class in the summary.")
    qci: int = Field(default=UM_QCI, ge=5, le=9, description="7 is on RLC UM, the others on AM.")
    kbps: float = Field(default=80.0, gt=0, le=60_000)
    bytes: int = Field(default=200, ge=40, le=1400, description="Of each IP packet.")
    arrivals: Literal["poisson", "periodic", "tcp"] = "poisson"
    path_loss_db: _Loss = 100.0
    walk_db: list[_Loss] = Field(default=[], description="Reached in turn, at equal intervals.")
    second_cell_db: list[_Loss] = Field(default=[], description="From the start to the end.")
    outages: list[tuple[float, float]] = Field(default=[], description="Start and end seconds.")
    category: int = Field(default=4, ge=1, le=5)
    download: bool = Field(default=False, description="It also has an endless TCP download.")

    @field_validator("walk_db", "second_cell_db", mode="before")
    @classmethod
    def _as_losses(cls, losses: Any) -> Any:
        return losses.split("/") if isinstance(losses, str) else losses

    @field_validator("outages", mode="before")
    @classmethod
    def _as_spans(cls, spans: Any) -> Any:
        if not isinstance(spans, str):
            return spans
        found = [
            re.fullmatch(r" *(\d*\.?\d+) *- *(\d*\.?\d+) *", span) for span in spans.split("/")
        ]
        pairs = [(float(span[1]), float(span[2])) for span in found if span]
        if len(pairs) < len(found) or any(start >= end for start, end in pairs):
            raise ValueError("give each one's start and end in seconds, such as 1-1.2/3-5")
        return pairs

    @property
    def routes_db(self) -> tuple[list[float], list[float]]:
        """The path loss to each cell, at equal intervals over the run."""
        return [self.path_loss_db, *self.walk_db], self.second_cell_db or [_OUT_OF_REACH_DB]


class Channel(_Settings):
    """The uplink of every UE. Without power control a UE always sends at its peak."""

    fading: Literal["none", "peda", "epa", "eva", "etu"] = "none"
    speed_kmh: float = Field(default=3.0, ge=0, le=500)
    power_control: bool = False
    p0_dbm: int = Field(default=-80, ge=-126, le=24)
    alpha: float = Field(default=0.8, ge=0, le=1)
    ue_power_dbm: float = 23.0
    noise_rise_db: float = Field(default=5.0, description="Noise figure and interference.")


class Setup(_Settings):
    """A run. docs/srsran.md describes each setting."""

    ues: list[Ue] = Field(min_length=1, max_length=MAX_UES)
    seconds: float = Field(default=10.0, ge=0.1, le=3600)
    warmup_subframes: int = Field(default=0, ge=0, description="Left out of the cell's figures.")
    seed: int = Field(default=1, ge=0)
    prbs: Literal[15, 25, 50] = 25
    channel: Channel = Channel()
    sr_period_ms: int = 20  # these three as srsRAN ships
    bsr_period_ms: int = 20
    max_transmissions: int = 4
    phy_threads: int = Field(default=3, ge=1, le=4)  # these three too
    inactivity_ms: int = Field(default=30_000, ge=500, le=3_600_000)
    gap_period_ms: Literal[0, 40, 80] = 0
    reconfigure_at: list[Annotated[float, Field(ge=0)]] = Field(
        default=[], max_length=_SPARE_BEARERS, description="Seconds at which each UE gets a bearer."
    )
    rlc: Literal["um", "am"] | None = Field(default=None, description="Of every QCI.")
    discard_ms: dict[int, int] = Field(default={}, description="By QCI, where `rlc` is given.")
    rb_conf: FilePath | None = Field(default=None, description="The user's own bearers.")
    user_db: FilePath | None = Field(default=None, description="And subscribers, with their QCIs.")
    scheduler: Literal["ulsched", "time_pf", "time_rr"] = "ulsched"
    policy_args: str = Field(default="", pattern=r"^[^\n#]*$")
    agent: AgentConfig = AgentConfig()
    endpoint: str | None = Field(
        default=None, description="Of the user's own agent; else one is started."
    )

    @model_validator(mode="after")
    def _can_run(self) -> Self:
        if self.endpoint is not None and not self.endpoint.startswith("ipc:///"):
            raise ValueError(
                "srsenb runs in a network namespace of its own, so the agent's endpoint must be "
                "ipc:// with an absolute path"
            )
        if self.scheduler != "ulsched" and not re.fullmatch(r"(\d+\.?\d*)?", self.policy_args):
            raise ValueError("a stock scheduler's only argument is its fairness, such as 2")
        if self.agent.estimator == "oracle":
            raise ValueError("the oracle estimator needs a simulator. Use bounds or paper")
        if any(start >= self.seconds for ue in self.ues for start, _ in ue.outages):
            raise ValueError("an outage starts after the run has ended. Use more --seconds")
        if any(at >= self.seconds for at in self.reconfigure_at):
            raise ValueError("a reconfiguration comes after the run has ended. Use more --seconds")
        return self

    @property
    def cells(self) -> int:
        return 2 if any(ue.second_cell_db for ue in self.ues) else 1

    @property
    def subframes(self) -> int:
        return round(1000 * self.seconds)


def default_ues(count: int, prbs: int = 25) -> list[Ue]:
    """Return one low-rate UE on RLC UM, and bulk ones on RLC AM that congest the cell."""
    bulk_kbps = _BULK_KBPS_PER_PRB * prbs / max(count - 1, 1)
    losses = [_PATH_LOSSES_DB[number % len(_PATH_LOSSES_DB)] for number in range(count)]
    return [Ue(path_loss_db=losses[0])] + [
        Ue(name="bulk", qci=AM_QCI, kbps=bulk_kbps, bytes=1400, path_loss_db=loss)
        for loss in losses[1:]
    ]


def parse_ue(text: str) -> Ue:
    """Read "name=value,name=value"."""
    pairs = [item.partition("=") for item in text.split(",") if item.strip()]
    settings = {name.strip().lower(): value.strip() for name, _, value in pairs}
    for name in settings:
        if name not in Ue.model_fields:
            choices = ", ".join(Ue.model_fields)
            raise UlschedError(f"--ue {text}: {name} is not a setting. Choose from: {choices}.")
    try:
        return Ue.model_validate(settings)
    except ValidationError as error:
        raise UlschedError(f"--ue {text}: {explain(error)}") from None
