"""A user's own ns-3 program as a workload: how it is run, and how its flows are judged."""

import re
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, IPvAnyNetwork, ValidationError, model_validator
from typing_extensions import Self

from ulsched.agent.config import AgentConfig
from ulsched.errors import UlschedError
from ulsched.experiments.flow import Name, Table
from ulsched.textfiles import explain

_EXAMPLE = "--flow video:port=5000,budget_ms=100"


def _span(value: Any) -> Any:
    if isinstance(value, str):
        if not (match := re.fullmatch(r"\s*(\d+)\s*(?:-\s*(\d+)\s*)?", value)):
            raise ValueError("write a number or a range, such as 9000-9005")
        if int(match[2] or match[1]) < int(match[1]):
            raise ValueError("write the lower end first")
        return match[1], match[2] or match[1]
    return value


def _lower(value: Any) -> Any:
    return value.lower() if isinstance(value, str) else value


_Span = Annotated[tuple[int, int], BeforeValidator(_span)]


class FlowRule(Table):
    """A class, with the flows that belong to it. What it leaves out matches any flow."""

    name: Name
    protocol: Annotated[Literal["udp", "tcp", "icmp"] | None, BeforeValidator(_lower)] = None
    address: IPvAnyNetwork | None = None
    port: _Span | None = None
    ue: _Span | None = None
    qci: _Span | None = None
    budget_ms: float | None = Field(default=None, ge=1, le=1e5)
    reliability: float | None = Field(default=None, ge=0.5, le=0.999999)
    upload: bool | None = None

    @model_validator(mode="after")
    def _is_judged_one_way(self) -> Self:
        if self.upload and self.budget_ms:
            raise ValueError("an upload is judged by throughput, so it takes no budget_ms")
        return self


class Program(Table):
    """A program and how it is run and judged. It stands where a scenario does in a summary."""

    name: Name
    command: list[str] = Field(min_length=1)
    agent: AgentConfig = AgentConfig()
    signalling: str = "stock"
    attributes: dict[str, str] = Field(default={})
    flows: list[FlowRule] = Field(default=[])
    warmup_seconds: float | None = Field(default=None, ge=0)
    inputs: list[Path] = Field(default=[], description="Files that it reads.")


class ProgramRun(Table):
    """One run of it."""

    scenario: Program
    seed: int = Field(default=1, ge=0, description="ns-3's RngRun.")
    load: float = 1


def parse_rule(text: str) -> FlowRule:
    """Return the rule of one --flow NAME:KEY=VALUE,KEY=VALUE."""
    name, _, rest = text.partition(":")
    pairs = [part.partition("=") for part in rest.split(",") if part.strip()]
    settings = {key.strip().lower().replace("-", "_"): value.strip() for key, _, value in pairs}
    if "=" in name or not name.strip() or not all(settings.values()) or len(settings) < len(pairs):
        raise UlschedError(f"--flow is {text!r}. Write it like {_EXAMPLE}, with each key once.")
    if unknown := set(settings) - (keys := set(FlowRule.model_fields) - {"name"}):
        raise UlschedError(f"--flow has no key {min(unknown)}. Use: {', '.join(sorted(keys))}.")
    try:
        return FlowRule.model_validate({"name": name.strip(), **settings})
    except ValidationError as error:
        raise UlschedError(f"--flow {text}: {explain(error)}") from None
