"""What a run's figures need to know beside its tables: its span, cells and flows."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
import pyarrow as pa

from ulsched.results.columns import FATES, LOST, Rows

DEFAULT_RELIABILITY = 0.99  # TR 38.838

# A timed flow is judged by its delays, and the others by their throughput. A full buffer's delay
# is only the depth that we fill it to, so it counts in no total either.
Kind = Literal["timed", "upload", "full-buffer", "download"]


@dataclass(frozen=True)
class FlowLabel:
    """Whose a flow is, and how it is judged."""

    ue: int
    class_name: str
    budget_ms: float
    kind: Kind = "timed"
    cell: int = 0  # in which it starts
    bearer: int = 0  # within its UE
    reliability: float = DEFAULT_RELIABILITY
    has_own_budget: bool = False  # the user stated it, so it is not merely the QCI's
    is_steady: bool = True  # its source ran throughout; else its packets show for how long
    is_tcp: bool = False
    details: Mapping[str, Any] = field(default_factory=dict)  # for its entry in the summary


@dataclass(frozen=True)
class Layout:
    """A run's measured span, the bandwidth of each cell, its flows by number, and named UEs."""

    from_ms: int  # what came before is warm-up
    to_ms: int
    cell_prbs: Sequence[int]
    flows: Sequence[FlowLabel]
    groups: Mapping[str, Sequence[int]] = field(default_factory=dict)  # the UEs of each name

    def packet_tables(self, packets: Rows) -> dict[str, pa.Table]:
        """Return the tables `packets` and, if any came before the measured span, `warmup`."""
        is_early = packets["arrival_ms"] < self.from_ms
        if not is_early.any():
            return {"packets": self._table(packets)}
        return {
            "packets": self._table(packets[~is_early]),
            "warmup": self._table(packets[is_early]),
        }

    def group_of(self, ue: int) -> str | None:
        """Return the name of a UE's group, if it has one."""
        return next((name for name, ues in self.groups.items() if ue in ues), None)

    def _table(self, packets: Rows) -> pa.Table:
        flow = np.ascontiguousarray(packets["flow"])
        table = pa.table(
            {
                "ue": np.array([each.ue for each in self.flows], np.int32)[flow],
                "flow": flow,
                "class": pa.array([each.class_name for each in self.flows], pa.string()).take(flow),
                "arrival_ms": packets["arrival_ms"],
                "bytes": packets["bytes"],
                "delay_ms": pa.array(packets["delay_ms"], mask=packets["fate"] >= LOST),
                "fate": pa.array(FATES).take(np.ascontiguousarray(packets["fate"])),
                "cell": packets["cell"],
            }
        )
        if self.groups:
            names = pa.array([self.group_of(each.ue) for each in self.flows], pa.string())
            table = table.append_column("group", names.take(flow))
        return table


def split_by_qci(names: Sequence[str], qcis: Sequence[int]) -> list[str]:
    """Return each flow's class, such that no class holds two QCIs: udp becomes udp-qci1, udp-qci9.

    QCI 0 stands for a flow that never had a bearer. It joins its name's highest QCI, since a class
    must not look better for leaving it out.
    """
    qcis_of: dict[str, set[int]] = {name: set() for name in names}
    for name, qci in zip(names, qcis, strict=True):
        if qci:
            qcis_of[name].add(qci)
    return [
        f"{name}-qci{qci or max(qcis_of[name])}" if len(qcis_of[name]) > 1 else name
        for name, qci in zip(names, qcis, strict=True)
    ]
