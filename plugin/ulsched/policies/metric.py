"""The classic delay-aware rules: each PRB goes to the flow with the highest metric.

A metric is per PRB, so a bit is worth the metric divided by the bits that a PRB carries. Stated so,
these rules share the allocator's power limits, link adaptation and packing with every other policy.
"""

import math

from ulsched.allocate.pose import average_bits
from ulsched.allocate.problem import PIECEWISE, UTILITY
from ulsched.allocate.workspace import Workspace
from ulsched.arrays import Floats
from ulsched.cell.table import Demand
from ulsched.compile.kernels import bind, kernel
from ulsched.errors import UlschedError
from ulsched.lte.blocks import BLOCK_BYTES, valid_prbs_within
from ulsched.lte.bsr import LCGS
from ulsched.lte.mcs import highest_mcs
from ulsched.policies.rule import Rule
from ulsched.records import Table, new_table


class _Rated:
    ue: int
    lcg: int
    best_effort: bool
    wait_s: float
    budget_s: float
    pf: float
    prb_bits: float
    metric: float


class ByMetric(Rule):
    """A flow whose class has the utility reward is best effort, and its metric is `pf` alone."""

    def __init__(self, space: Workspace) -> None:
        super().__init__(space)
        self._flows = new_table(_Rated, LCGS * len(space.slots))
        self._list = bind(_list_flows, space.demand, self._flows)
        self._set_worths = bind(_set_worths, space.demand, self._flows, then=(0,))
        self.value = self._value

    def metric(self, wait_s: Floats, budget_s: Floats, pf: Floats) -> Floats:
        """Rate each real-time flow by its head-of-line delay, its budget and its UE's `pf`.

        `pf` is the rate that the UE could reach over the rate that it has had.
        """
        raise NotImplementedError

    def _value(self) -> None:
        flows = self._flows[: self._list()]
        timed = ~flows["best_effort"]
        if timed.any():
            columns = (flows[name][timed] for name in ("wait_s", "budget_s", "pf"))
            flows["metric"][timed] = self.metric(*columns)
        self._set_worths(len(flows))


def strictness(late_share: float) -> float:
    """Return −ln δ, for the share δ of packets that may miss their budget."""
    if not 0 < late_share < 1:
        raise UlschedError(f"late_share is {late_share}, but it must be between 0 and 1.")
    return -math.log(late_share)


@kernel
def _list_flows(demand: Demand, flows: Table[_Rated]) -> int:
    totals, listed = demand.totals[0], 0
    prbs = valid_prbs_within(totals.band_prbs)
    for ue in demand.ue[: totals.ues]:
        sinr, seen = ue.snr * min(ue.full_power_prbs / prbs, 1.0), 0
        band_bits = 8.0 * BLOCK_BYTES[prbs, max(highest_mcs(prbs, sinr, ue.max_mcs), 0)]
        for row in demand.row[ue.first_row : ue.end_row]:
            if row.mandatory or seen >> row.lcg & 1:
                continue
            flow, known = flows[listed], demand.flow_class[ue.slot, row.lcg]
            listed, seen = listed + 1, seen | 1 << row.lcg
            flow.ue, flow.lcg, flow.best_effort = row.ue, row.lcg, known.named_kind == UTILITY
            # When its block is built, so that a new packet's metric is not 0.
            flow.wait_s = max(row.head_age_ms - totals.air_ms, 1.0) / 1000
            flow.budget_s, flow.prb_bits = known.budget_ms / 1000, band_bits / prbs
            flow.pf = flow.metric = band_bits / average_bits(ue)
    return listed


@kernel
def _set_worths(demand: Demand, flows: Table[_Rated], count: int) -> None:
    for flow in flows[:count]:
        ue = demand.ue[flow.ue]
        worth = demand.flow_class[ue.slot, flow.lcg].weight * flow.metric / flow.prb_bits
        for row in demand.row[ue.first_row : ue.end_row]:
            if row.lcg == flow.lcg:
                row.kind, row.worth = PIECEWISE, worth
