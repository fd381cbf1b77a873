"""The agent's configuration: everything that decides which grants come out."""

from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field, field_validator, model_validator
from typing_extensions import Self

from ulsched.policies.table import DEFAULT, POLICIES


class _Settings(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    @field_validator("reward", "allocator", "estimator", "curve", mode="before", check_fields=False)
    @classmethod
    def _any_letter_case(cls, name: Any) -> Any:
        return name.strip().lower() if isinstance(name, str) else name


class TrafficClass(_Settings):
    """How to treat the bearers with one of these QCIs or in one of these LCGs."""

    qci: list[Annotated[int, Field(ge=1, le=255)]] = []
    lcg: list[Annotated[int, Field(ge=0, le=3)]] = []
    weight: float = Field(default=1.0, ge=1e-6, le=1e6, description="Multiplies the reward.")
    reward: Literal["delay", "queue", "utility"] | None = Field(
        default=None, description="Replaces the reward of the delay, queue or pf policy."
    )
    fairness: float = Field(
        default=1.0, ge=0, le=10, description="α of the α-fair utility; 1 is log."
    )
    poll_ms: int = Field(
        default=0, ge=0, le=1000, description="Poll its active UEs this often, even in a full cell."
    )

    @model_validator(mode="after")
    def _matches_something(self) -> Self:
        if not self.qci and not self.lcg:
            raise ValueError("a class needs the bearers it applies to, such as qci = [7]")
        return self


class AgentConfig(_Settings):
    """docs/configuration.md describes each setting."""

    version: Literal[1] = 1
    policy: str = Field(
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

    @field_validator("policy")
    @classmethod
    def _built_in_in_any_letter_case(cls, name: str) -> str:
        plain = name.strip().lower().replace("_", "-")
        return plain if plain in POLICIES else name.strip()

    @property
    def uses_agent(self) -> bool:
        """False if the host's own scheduler serves every subframe."""
        return self.policy not in POLICIES or POLICIES[self.policy].uses_agent
