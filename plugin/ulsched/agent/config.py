"""The agent's configuration: everything that decides which grants come out."""

import hashlib
from collections import Counter
from collections.abc import Collection, Iterable
from typing import Annotated, Any, Literal

from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    Field,
    JsonValue,
    field_validator,
    model_validator,
)
from typing_extensions import Self

from ulsched.policies.table import DEFAULT, POLICIES
from ulsched.tuning import Tuning


def _built_in_in_any_letter_case(name: str) -> str:
    plain = name.strip().lower().replace("_", "-")
    return plain if plain in POLICIES else name.strip()


PolicyName = Annotated[str, AfterValidator(_built_in_in_any_letter_case)]


class _Settings(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    @field_validator(
        "reward", "allocator", "estimator", "curve", "aqm", mode="before", check_fields=False
    )
    @classmethod
    def _any_letter_case(cls, name: Any) -> Any:
        return name.strip().lower() if isinstance(name, str) else name


class TrafficClass(_Settings):
    """How to treat the bearers with one of these QCIs, in one of these LCGs, or of these phones."""

    qci: list[Annotated[int, Field(ge=1, le=255)]] = []
    lcg: list[Annotated[int, Field(ge=0, le=3)]] = []
    serial: list[Annotated[int, Field(ge=1)]] = []
    weight: float = Field(default=1.0, ge=1e-6, le=1e6, description="Multiplies the reward.")
    reward: Literal["delay", "queue", "utility"] | None = Field(
        default=None, description="Replaces the policy's reward."
    )
    fairness: float = Field(
        default=1.0, ge=0, le=10, description="α of the α-fair utility; 1 is log."
    )
    poll_ms: int = Field(
        default=0, ge=0, le=1000, description="Poll its active UEs this often, even in a full cell."
    )
    budget_ms: float | None = Field(
        default=None, ge=1, le=1e5, description="Its delay budget; else its QCI's."
    )
    reliability: float | None = Field(
        default=None, ge=0.5, le=0.999999, description="The share to be within budget; else 0.99."
    )

    @model_validator(mode="after")
    def _matches_something(self) -> Self:
        if not (self.qci or self.lcg or self.serial):
            raise ValueError("a class needs the bearers it applies to, such as qci = [7]")
        return self

    def covers(self, qcis: Iterable[int], lcg: int, serial: int) -> bool:
        """Return whether it applies to an LCG with these QCIs, of the phone with this serial."""
        return lcg in self.lcg or serial in self.serial or not set(qcis).isdisjoint(self.qci)


class AgentConfig(_Settings):
    """docs/configuration.md describes each setting."""

    version: Literal[1, 2] = 2
    policy: PolicyName = Field(
        default=DEFAULT, description="A built-in policy, file.py:Name or an entry point."
    )
    allocator: Literal["flat", "selective", "interior-point"] = "flat"
    estimator: Literal["bounds", "paper", "oracle"] = "bounds"
    curve: Literal["lte", "shannon"] = Field(default="lte", description="The solvers' rate curve.")
    classes: dict[str, TrafficClass] = Field(
        default={}, description="The first that matches applies."
    )
    target_bler: float = Field(default=0.1, ge=0.001, le=0.9, description="Of first transmissions.")
    averaging_ms: float = Field(
        default=100.0, ge=2, le=1e5, description="Of rates, for the utility."
    )
    poll_ms: int = Field(
        default=0,
        ge=0,
        le=1000,
        description="Poll recently active UEs this often on spare PRBs; 0: never.",
    )
    early_grants: bool = Field(
        default=False, description="Make each poll large enough for a packet."
    )
    predict: bool | None = Field(
        default=None, description="Grant ahead of expected packets; unless set, under auto alone."
    )
    waste_share: float | None = Field(
        default=None, ge=0, le=1, description="Of the PRBs: the most that prediction may waste."
    )
    aqm: Literal["off", "mark", "drop"] = Field(
        default="off", description="Signal a phone's standing queue by ECN, or by drops too."
    )
    aqm_target_ms: float = Field(
        default=10.0, ge=1, le=10_000, description="The delay in a phone that may stand."
    )
    tuning: Tuning = Field(default=Tuning(), description="The core's constants and switches.")
    params: dict[str, JsonValue] = Field(default={}, description="The policy's keyword arguments.")
    policy_seed: int = Field(default=1, ge=0, description="A user's policy has it as `cell.seed`.")
    groups: dict[str, list[Annotated[int, Field(ge=0)]]] = Field(
        default={}, description="The UEs of each name, as a user's policy numbers them."
    )
    first_serial: int = Field(default=0, ge=0, le=1, description="The serial of such a UE 0.")
    alternate: list[PolicyName] = Field(
        default=[], max_length=16, description="Policies that take turns, in place of `policy`."
    )
    slice_ms: int = Field(default=5000, ge=100, le=3_600_000, description="One such turn.")
    slice_seed: int = Field(default=1, ge=0, description="Decides the order of the turns.")

    @model_validator(mode="after")
    def _version_1_had_another_default(self) -> Self:
        if self.version == 1 and "policy" not in self.model_fields_set:
            self.__dict__["policy"] = "delay"  # not marked as set, so that it overrides nothing
        return self

    @field_validator("groups")
    @classmethod
    def _are_apart(cls, groups: dict[str, list[int]]) -> dict[str, list[int]]:
        counts = Counter(ue for ues in groups.values() for ue in set(ues))
        if shared := [ue for ue, count in counts.items() if count > 1]:
            raise ValueError(f"UE {shared[0]} is in two groups. Leave it in one")
        return groups

    @property
    def policies(self) -> list[str]:
        """The policies that serve a cell."""
        return list(dict.fromkeys(self.alternate)) or [self.policy]

    @property
    def uses_agent(self) -> bool:
        """False if the host's own scheduler serves every subframe."""
        return any(name not in POLICIES or POLICIES[name].uses_agent for name in self.policies)

    def class_of(self, qcis: Collection[int], lcg: int, serial: int) -> TrafficClass | None:
        """Return an LCG's class. A BSR cannot tell its bearers apart, so they share the first."""
        return next((c for c in self.classes.values() if c.covers(qcis, lcg, serial)), None)

    def predicts(self, policy: str) -> bool:
        """Return whether this policy grants ahead of expected packets."""
        usually = policy in POLICIES and POLICIES[policy].predicts
        return usually if self.predict is None else self.predict

    def policy_at(self, subframe: int) -> str:
        """Return the policy for a report. Each round of slices has every policy once."""
        names = self.policies
        number, turn = divmod(subframe // self.slice_ms, len(names))

        def draw(name: str) -> bytes:  # a hash, since a recording's order must never change
            return hashlib.sha256(f"{self.slice_seed} {number} {name}".encode()).digest()

        return sorted(names, key=draw)[turn]
