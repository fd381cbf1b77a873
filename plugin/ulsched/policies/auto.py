"""The default: the utility reward for bulk flows, and the delay reward for all others.

Under the delay reward alone, an upload's standing queue is the oldest in the cell, and every other
flow waits as long. `estimate/kinds.py` finds such flows. They then share what the others leave.
"""

from ulsched.allocate.demand import fill_links, fill_rewards, utility_ms
from ulsched.allocate.problem import PIECEWISE, UTILITY, Limits, Problem
from ulsched.allocate.workspace import Workspace
from ulsched.arrays import NEVER, Ints
from ulsched.cell.care import take_care
from ulsched.cell.state import CellState
from ulsched.compile.kernels import bind, kernel
from ulsched.estimate.kinds import HOLD_MS, equal_share_prbs, is_steady, judge_flow, use_prbs
from ulsched.lte.bsr import LCGS
from ulsched.policies.rule import Rule

# What the fastest bulk flow's bit is worth. Less than any packet's trip takes, but enough that
# a video frame does not take the whole band while its UE is in a fade.
_BULK_MS = 2.0
_LIGHT_SHARE = 0.2  # of an equal share. Serving such UEs first costs the others next to nothing,
_MOST_LIGHT_GAIN = 8.0  # and this lets a new packet pass an upload that is not yet recognised
_STARVED_SHARE = 0.33  # of an equal share. A bulk flow that gets so little is worth a new packet,
_STARVED_MS, _MOST_STARVED_MS = 10.0, 600.0  # and with less still, up to one of this age
_KEPT = 0.95  # of the cell's figures, per subframe: a UE is not listed while it retransmits
_LEAST_CHANCE = 0.1  # rarer packets hardly move the 95th percentile


class Auto(Rule):
    """Classes, GBR bearers and short budgets override its judgement of a flow."""

    def __init__(self, space: Workspace) -> None:
        self.reward = bind(_state_problem, *space.rows, then=(0,))
        self.grant = space.solver()


@kernel
def _state_problem(
    state: CellState, slots: Ints, problem: Problem, limits: Limits, count: int
) -> None:
    cell, band = state.cell[0], len(state.free)
    if cell.now >= cell.bulk_until:
        cell.bulk_prbs = cell.bulk_bits = 0.0
    equal = equal_share_prbs(cell, band)
    per_ms = 1 / utility_ms(cell.bulk_bits)
    most_prbs = most_bits = steady_prbs = 0.0
    for slot in slots[:count]:
        member = state.member[slot]
        use = max(use_prbs(member, cell.now), 1e-3)
        waited_ms, queue_bytes = _longest_queue(state, slot)
        steady = is_steady(member, cell.now, waited_ms, queue_bytes)
        light = min(max(_LIGHT_SHARE * equal / use, 1.0), _MOST_LIGHT_GAIN)
        if take_care(state, slot):
            light = _MOST_LIGHT_GAIN
            _leave_room(state, slot)
        is_bulk = False
        for lcg in range(LCGS):
            flow, known = state.queues.flow[slot, lcg], state.flow_class[slot, lcg]
            if flow.queue_bytes == 0:
                continue
            if known.may_be_bulk and flow.queue_bytes > flow.expected_bytes:
                judge_flow(cell, member, lcg, cell.now - flow.oldest_ms, steady, band)
            if known.may_be_bulk and cell.now < member.bulk_until[lcg]:
                is_bulk = True
                most_prbs, most_bits = max(most_prbs, use), max(most_bits, member.average_bits)
                starved_ms = min(
                    _STARVED_MS * (_STARVED_SHARE * equal / use) ** 4, _MOST_STARVED_MS
                )
                known.kind, known.gain = UTILITY, per_ms * (_BULK_MS + starved_ms)
            else:
                known.kind = known.named_kind if known.named_kind >= 0 else PIECEWISE
                known.gain = known.urgency * light if known.kind == PIECEWISE else 1.0
        steady_prbs += use * (steady or is_bulk)
    cell.steady_prbs = max(steady_prbs, _KEPT * cell.steady_prbs)
    if most_prbs > 0:
        gain = 1 - _KEPT if cell.bulk_prbs > 0 else 1.0
        cell.bulk_prbs += gain * (most_prbs - cell.bulk_prbs)
        cell.bulk_bits += gain * (most_bits - cell.bulk_bits)
        cell.bulk_until = cell.now + HOLD_MS
    fill_links(state, slots, problem, limits, count)
    fill_rewards(state, slots, problem, count)


@kernel
def _leave_room(state: CellState, slot: int) -> None:
    """Add room for a packet that may have joined the reported ones, since it raises no SR."""
    ue, settings = state.queues.ue[slot], state.queues.settings[0]
    flow = state.queues.flow[slot, ue.packet_lcg]
    if flow.least_bytes > 0 and flow.packet_samples > 0 and settings.sr_period_subframes > 0:
        unseen_ms = state.cell[0].now + settings.build_delay_subframes - ue.latest_bsr
        chance = min(unseen_ms * flow.bytes_per_ms / flow.packet_bytes, 1.0)
        if chance > _LEAST_CHANCE:
            flow.expected_bytes, flow.expected_ms = int(flow.packet_bytes), chance * unseen_ms
            flow.queue_bytes += flow.expected_bytes
            ue.queue_bytes, ue.refresh_at = ue.queue_bytes + flow.expected_bytes, NEVER


@kernel
def _longest_queue(state: CellState, slot: int) -> tuple[float, int]:
    """Return the age and size of the UE's longest queue that may be bulk."""
    waited_ms, queue_bytes = 0.0, 0
    for lcg in range(LCGS):
        flow = state.queues.flow[slot, lcg]
        if state.flow_class[slot, lcg].may_be_bulk and flow.queue_bytes > queue_bytes:
            waited_ms, queue_bytes = state.cell[0].now - flow.oldest_ms, flow.queue_bytes
    return waited_ms, queue_bytes
