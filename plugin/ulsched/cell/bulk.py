"""Finds the bulk flows among a subframe's UEs, by the signs of estimate/kinds.py."""

from ulsched.arrays import Ints
from ulsched.cell.state import CellState
from ulsched.compile.kernels import kernel
from ulsched.estimate.kinds import HOLD_MS, is_steady, judge_flow, use_prbs
from ulsched.lte.bsr import LCGS

_KEPT = 0.95  # of the cell's figures, per subframe: a UE is not listed while it retransmits


@kernel
def find_bulk(state: CellState, slots: Ints, count: int) -> None:
    """Renew the verdicts on the first `count` UEs, and the cell's figures on its bulk flows."""
    cell = state.cell[0]
    if cell.now >= cell.bulk_until:
        cell.bulk_prbs = cell.bulk_bits = 0.0
    most_prbs = most_bits = steady_prbs = 0.0
    for slot in slots[:count]:
        member, waited_ms, queue_bytes = state.member[slot], 0.0, 0
        for lcg in range(LCGS):
            flow = state.queues.flow[slot, lcg]
            if flow.queue_bytes > queue_bytes and state.flow_class[slot, lcg].may_be_bulk:
                waited_ms, queue_bytes = cell.now - flow.oldest_ms, flow.queue_bytes
        steady, is_bulk = is_steady(member, cell.now, waited_ms, queue_bytes), False
        for lcg in range(LCGS):
            flow = state.queues.flow[slot, lcg]
            if flow.queue_bytes > 0 and state.flow_class[slot, lcg].may_be_bulk:
                judge_flow(cell, member, lcg, cell.now - flow.oldest_ms, steady, len(state.free))
                is_bulk |= cell.now < member.bulk_until[lcg]
        use = use_prbs(member, cell.now)
        steady_prbs += use * (steady or is_bulk)
        if is_bulk:
            most_prbs, most_bits = max(most_prbs, use), max(most_bits, member.average_bits)
    cell.steady_prbs = max(steady_prbs, _KEPT * cell.steady_prbs)
    if most_prbs > 0:
        gain = 1 - _KEPT if cell.bulk_prbs > 0 else 1.0
        cell.bulk_prbs += gain * (most_prbs - cell.bulk_prbs)
        cell.bulk_bits += gain * (most_bits - cell.bulk_bits)
        cell.bulk_until = cell.now + HOLD_MS
