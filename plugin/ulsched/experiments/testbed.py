"""A scenario's `testbed` tables, which only srsRAN can run. docs/testbed.md describes them."""

from collections.abc import Iterator, Mapping
from typing import Annotated, Any, Literal

from pydantic import Field, JsonValue, field_validator

from ulsched.experiments.flow import Table

_SPARE_BEARERS = 7  # a UE has at most eight

Loss = Annotated[float, Field(ge=40, le=160)]
_Seconds = Annotated[float, Field(ge=0)]


class TestbedUe(Table):
    """What happens to each UE of a group."""

    walk_db: list[Loss] = Field(default=[], description="Reached in turn, at equal intervals.")
    second_cell_db: list[Loss] = Field(default=[], description="From the start to the end.")
    outages: list[tuple[_Seconds, _Seconds]] = Field(default=[], description="Start and end.")
    category: int = Field(default=4, ge=1, le=5)

    @field_validator("outages")
    @classmethod
    def _run_forwards(cls, outages: list[tuple[float, float]]) -> list[tuple[float, float]]:
        if any(start >= end for start, end in outages):
            raise ValueError("give each one's start and end in seconds, in that order")
        return outages


class TestbedCell(Table):
    """The air, and srsenb's own configuration."""

    power_control: bool = Field(default=True, description="Else a UE always sends at its peak.")
    um_qcis: list[int] = Field(default=[], description="On RLC UM, whatever cell.rlc says.")
    gap_period_ms: Literal[0, 40, 80] = 0
    reconfigure_at: list[_Seconds] = Field(
        default=[], max_length=_SPARE_BEARERS, description="When each UE gets one more bearer."
    )
    enb: dict[str, JsonValue] = Field(default={}, description="Settings of enb.conf, by section.")
    rr: dict[str, JsonValue] = Field(default={}, description="Settings of rr.conf.")
    rb: dict[str, JsonValue] = Field(default={}, description="All of rb.conf.")

    @property
    def enb_settings(self) -> dict[str, str]:
        """Those of enb.conf as text, by names such as scheduler.target_bler."""
        return dict(_dotted(self.enb))


def _dotted(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    for name, value in table.items():
        if isinstance(value, Mapping):
            yield from _dotted(value, f"{prefix}{name}.")
        else:
            yield prefix + name, str(value).lower() if isinstance(value, bool) else str(value)
