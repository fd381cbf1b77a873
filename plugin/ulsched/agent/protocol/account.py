"""What the agent decided in a cell, for summaries."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Any

from ulsched.cell.state import CellState
from ulsched.cell.unkept import unkept_budgets


@dataclass(frozen=True)
class Account:
    """Totals over one or more snapshots' lifetimes. A UE that has left is no longer listed."""

    name: str = ""
    counts: Counter[str] = field(default_factory=Counter)
    bulk_ms: Counter[int] = field(default_factory=Counter)  # by RNTI
    stalled_rntis: frozenset[int] = frozenset()
    unkept: tuple[dict[str, Any], ...] = ()  # see cell/unkept.py

    def plus(self, name: str, counts: dict[str, int], state: CellState) -> "Account":
        """Return these totals with a cell's present counts and UEs added."""
        ues = state.context[: state.cell[0].slots_used]
        rntis, bulk = ues["rnti"], (ues["rnti"] > 0) & (ues["bulk_ms"] > 0)
        bulk_ms = dict(zip(rntis[bulk].tolist(), ues["bulk_ms"][bulk].tolist(), strict=True))
        stalled = self.stalled_rntis.union(rntis[(rntis > 0) & ues["has_stalled"]].tolist())
        unkept = {(e["rnti"], e["lcg"]): e for e in (*self.unkept, *unkept_budgets(state))}
        totals = self.counts + Counter(counts), self.bulk_ms + Counter(bulk_ms)
        return Account(name, *totals, stalled, tuple(unkept.values()))

    def as_json(self) -> dict[str, Any]:
        """Return the form that summaries have. docs/policies.md describes it."""
        counts = self.counts
        grants = counts["grants"]
        return {
            "name": self.name,
            "bulk_ms": {str(rnti): ms for rnti, ms in sorted(self.bulk_ms.items())},
            "stalled_rntis": sorted(self.stalled_rntis),
            "unkept_budgets": list(self.unkept),
            "prediction": {
                "grants": grants,
                "hit_share": counts["hits"] / grants if grants else None,
                "wasted_prbs": counts["wasted_prbs"],
            },
        }
