"""The classic delay-aware rules: each PRB goes to the flow with the highest metric.

A metric is per PRB, so a bit is worth the metric divided by the bits that a PRB carries. Stated so,
these rules share the allocator's power limits, link adaptation and packing with every other policy.
"""

import math

from ulsched.allocate.demand import add_piece, fill_links, finish_pieces, floored_average_bits
from ulsched.allocate.problem import UTILITY, Limits, Problem
from ulsched.allocate.workspace import Workspace
from ulsched.arrays import Floats, Ints, Records, record_type, zeros
from ulsched.cell.state import CellState
from ulsched.compile.kernels import bind, kernel
from ulsched.errors import UlschedError
from ulsched.estimate.queues import flow_hol_ms
from ulsched.lte.blocks import BLOCK_BYTES, valid_prbs_within
from ulsched.lte.bsr import LCGS
from ulsched.lte.mcs import highest_mcs
from ulsched.policies.rule import Rule

_FLOW = record_type(
    row="i8",
    lcg="i8",
    best_effort="?",
    wait_s="f8",
    budget_s="f8",
    pf="f8",
    prb_bits="f8",
    metric="f8",
)


class ByMetric(Rule):
    """A flow whose class has the utility reward is best effort, and its metric is `pf` alone."""

    def __init__(self, space: Workspace) -> None:
        self._flows = zeros(LCGS * len(space.slots), _FLOW)
        self._list = bind(_list_flows, *space.rows, self._flows, then=(0,))
        self._fill = bind(_fill, space.state, space.slots, space.problem, self._flows, then=(0, 0))
        self.grant = space.solver()

    def metric(self, wait_s: Floats, budget_s: Floats, pf: Floats) -> Floats:
        """Rate each real-time flow by its head-of-line delay, its budget and its UE's `pf`.

        `pf` is the rate that the UE could reach over the rate that it has had.
        """
        raise NotImplementedError

    def reward(self, count: int) -> None:
        flows = self._flows[: self._list(count)]
        timed = ~flows["best_effort"]
        if timed.any():
            columns = (flows[name][timed] for name in ("wait_s", "budget_s", "pf"))
            flows["metric"][timed] = self.metric(*columns)
        self._fill(count, len(flows))


def strictness(late_share: float) -> float:
    """Return −ln δ, for the share δ of packets that may miss their budget."""
    if not 0 < late_share < 1:
        raise UlschedError(f"late_share is {late_share}, but it must be between 0 and 1.")
    return -math.log(late_share)


@kernel
def _list_flows(
    state: CellState, slots: Ints, problem: Problem, limits: Limits, flows: Records, count: int
) -> int:
    fill_links(state, slots, problem, limits, count)
    cell, listed = state.cell[0], 0
    trip_ms = cell.ahead_subframes + state.queues.settings[0].build_delay_subframes
    for row in range(count):
        slot = slots[row]
        link = state.channels.link[slot]
        prbs = valid_prbs_within(len(state.free))
        sinr = link.snr * min(link.full_power_prbs / prbs, 1.0)
        band_bits = (
            8.0 * BLOCK_BYTES[prbs, max(highest_mcs(prbs, sinr, state.member[slot].max_mcs), 0)]
        )
        for lcg in range(LCGS):
            if state.queues.flow[slot, lcg].queue_bytes > 0:
                flow, known = flows[listed], state.flow_class[slot, lcg]
                listed += 1
                flow.row, flow.lcg, flow.best_effort = row, lcg, known.named_kind == UTILITY
                # When its block is built, so that a new packet's metric is not 0.
                waited_ms = max(flow_hol_ms(state.queues, slot, lcg, cell.now), 0.0) + trip_ms
                flow.wait_s, flow.budget_s = max(waited_ms, 1.0) / 1000, known.budget_ms / 1000
                flow.pf = flow.metric = band_bits / floored_average_bits(cell, state.member[slot])
                flow.prb_bits = band_bits / prbs
    return listed


@kernel
def _fill(
    state: CellState, slots: Ints, problem: Problem, flows: Records, count: int, listed: int
) -> None:
    at = 0
    for row in range(count):
        sizes, slopes, pieces = problem.piece_end_bits[row], problem.piece_slope[row], 0
        while at < listed and flows[at].row == row:
            flow = flows[at]
            slope = state.flow_class[slots[row], flow.lcg].weight * flow.metric / flow.prb_bits
            size_bits = 8.0 * state.queues.flow[slots[row], flow.lcg].queue_bytes
            pieces = add_piece(sizes, slopes, pieces, size_bits, slope)
            at += 1
        finish_pieces(problem, row, pieces)
