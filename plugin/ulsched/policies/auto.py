"""The default: the utility reward for bulk flows, and the delay reward for all others.

Under the delay reward alone, an upload's standing queue is the oldest in the cell, and every other
flow waits as long. `estimate/kinds.py` finds such flows. They then share what the others leave.

In an overloaded cell the delay reward would also make every flow as late as the worst. So as a
flow's wait grows long, its reward turns into a proportionally fair one.
"""

from ulsched.allocate.demand import fill_links, fill_rewards, utility_ms
from ulsched.allocate.problem import PIECEWISE, UTILITY, Limits, Problem
from ulsched.allocate.workspace import Workspace
from ulsched.arrays import NEVER, Ints, Record
from ulsched.cell.care import take_care
from ulsched.cell.needs import is_loaded
from ulsched.cell.state import CellState, average_bits
from ulsched.compile.kernels import bind, kernel
from ulsched.estimate.drain import REPORT_BYTES
from ulsched.estimate.kinds import equal_share_prbs, use_prbs
from ulsched.lte.bsr import LCGS
from ulsched.policies.rule import Rule

# What the fastest bulk flow's bit is worth. Less than any packet's trip takes, but enough that
# a video frame does not take the whole band while its UE is in a fade.
_BULK_MS = 2.0
_LIGHT_SHARE = 0.2  # of an equal share. Serving such UEs first costs the others next to nothing,
_MOST_LIGHT_GAIN = 8.0  # and this lets a new packet pass an upload that is not yet recognised
_STARVED_SHARE = 0.33  # of an equal share. A bulk flow that gets so little is worth a new packet,
_STARVED_MS, _MOST_STARVED_MS = 10.0, 600.0  # and with less still, up to one of this age
_SPARE_BYTES, _MOST_BLIND_BYTES = 128, 512  # hold most single packets of calls, and of games
_LEAST_CHANCE = 0.1  # rarer packets hardly move the 95th percentile
_LONG_WAIT_MS = 200.0  # streams at 97% of a cell's capacity seldom wait so long
_USUAL_PRB_BITS = 400.0  # at about 12 dB
_FAIRNESS = 0.7  # 1 would cost such a cell 3% more delay, and gain an overloaded one 2%
_LEAST_RATE = 0.02  # of an equal share at that SINR: below what a UE at the cell's edge gets


class Auto(Rule):
    """Classes, GBR bearers and short budgets override its judgement of a flow."""

    def __init__(self, space: Workspace) -> None:
        self.reward = bind(_state_problem, *space.rows, then=(0,))
        self.grant = space.solver()


@kernel
def _state_problem(
    state: CellState, slots: Ints, problem: Problem, limits: Limits, count: int
) -> None:
    cell = state.cell[0]
    equal, per_ms = equal_share_prbs(cell, len(state.free)), 1 / utility_ms(cell.bulk_bits)
    for slot in slots[:count]:
        member = state.member[slot]
        share = max(use_prbs(member, cell.now) / equal, 1e-3)
        light = min(max(_LIGHT_SHARE / share, 1.0), _MOST_LIGHT_GAIN)
        if member.urgent_bytes >= REPORT_BYTES:
            member.urgent_bytes = max(member.urgent_bytes, _first_block_bytes(state, slot))
        if take_care(state, slot):
            light = _MOST_LIGHT_GAIN
            _leave_room(state, slot)
        for lcg in range(LCGS):
            known = state.flow_class[slot, lcg]
            if state.queues.flow[slot, lcg].queue_bytes == 0:
                continue
            if known.may_be_bulk and cell.now < member.bulk_until[lcg]:
                starved_ms = min(_STARVED_MS * (_STARVED_SHARE / share) ** 4, _MOST_STARVED_MS)
                known.kind, known.gain = UTILITY, per_ms * (_BULK_MS + starved_ms)
            else:
                known.kind = known.named_kind if known.named_kind >= 0 else PIECEWISE
                known.gain = known.urgency * light if known.kind == PIECEWISE else 1.0
                if known.named_kind < 0:
                    waited_ms = cell.now - state.queues.flow[slot, lcg].oldest_ms
                    known.gain *= _overload_gain(cell, member, waited_ms, equal)
    fill_links(state, slots, problem, limits, count)
    fill_rewards(state, slots, problem, count)


@kernel
def _overload_gain(cell: Record, member: Record, waited_ms: float, equal_prbs: float) -> float:
    """Return 1 for a short wait. After a long one, only a low rate makes a flow worth more."""
    long = waited_ms / _LONG_WAIT_MS
    if long < 0.1:  # the gain is within about 3% of 1
        return 1.0
    rate = max(average_bits(cell, member) / (_USUAL_PRB_BITS * equal_prbs), _LEAST_RATE)
    return rate ** (-_FAIRNESS * min(long, 1.0) ** 2) / max(long, 1.0)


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
def _first_block_bytes(state: CellState, slot: int) -> int:
    """Return a size for a grant that is made blind, since each one too small costs a round trip."""
    ue = state.queues.ue[slot]
    if (
        ue.most_block_bytes > 0
        or ue.lost_in_a_row > 0
        or state.queues.settings[0].sr_period_subframes == 0
    ):
        return 0
    if ue.filled_at == ue.last_granted and ue.latest_bsr < ue.filled_at:  # and no BSR said how much
        return min(max(2 * ue.last_room_bytes, _SPARE_BYTES), _MOST_BLIND_BYTES)
    return 0 if is_loaded(state.cell[0]) else _SPARE_BYTES
