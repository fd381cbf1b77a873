"""What a testbed run consists of: its UEs, their traffic, and who schedules them."""

import re
from typing import Literal

from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator
from typing_extensions import Self

from ulsched.agent.config import AgentConfig, TrafficClass
from ulsched.errors import UlschedError
from ulsched.textfiles import explain

MAX_UES = 16
UM_QCI, AM_QCI = 7, 9
STOCK_SCHEDULERS = ("time_pf", "time_rr")

# The agent's settings, unless the user's file names others.
DEFAULT_AGENT = AgentConfig(
    early_grants=True,
    classes={
        "live": TrafficClass(qci=[UM_QCI], poll_ms=8),
        "bulk": TrafficClass(qci=[AM_QCI], reward="utility"),
    },
)

_BULK_KBPS_PER_PRB = 560  # a fifth more than a PRB carries at the highest MCS
_PATH_LOSSES_DB = (100.0, 97.0, 103.0)


class _Settings(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


class Ue(_Settings):
    """One UE, with one bearer and one flow of UDP packets."""

    name: str = Field(default="live", min_length=1, description="Of its class in the summary.")
    qci: int = Field(default=UM_QCI, ge=5, le=9, description="7 is on RLC UM, the others on AM.")
    kbps: float = Field(default=80.0, gt=0, le=60_000)
    bytes: int = Field(default=200, ge=40, le=1400, description="Of each IP packet.")
    arrivals: Literal["poisson", "periodic"] = "poisson"
    path_loss_db: float = Field(default=100.0, ge=60, le=140)


class Setup(_Settings):
    """A run. docs/srsran.md describes each setting."""

    ues: list[Ue] = Field(min_length=1, max_length=MAX_UES)
    seconds: float = Field(default=10.0, ge=0.1, le=3600)
    seed: int = Field(default=1, ge=0)
    prbs: Literal[15, 25, 50] = 25
    scheduler: Literal["ulsched", "time_pf", "time_rr"] = "ulsched"
    policy_args: str = Field(default="", pattern=r"^[^\n#]*$")
    agent: AgentConfig = DEFAULT_AGENT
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
        return self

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
