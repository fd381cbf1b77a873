"""When one UE may have a grant, and when a small one is mandatory whatever the policy.

A policy only sees queues that were reported, and a UE reports only when it has a grant. So some
small grants come before any reward: for signalling, an SR, a queue in doubt, or a long wait.
"""

from ulsched.arrays import NEVER
from ulsched.cell.state import Cell, CellState, UeContext
from ulsched.compile.kernels import kernel
from ulsched.estimate.bounds import likely_packet_bytes
from ulsched.estimate.drain import NS3_RLC_REPORT_MS, backoff_ms, least_block_bytes
from ulsched.estimate.ledger import ORACLE, Ue
from ulsched.estimate.queues import sr_unanswered
from ulsched.lte.bsr import LCGS, RETX_BSR_MS
from ulsched.tuning import Tuning

DATA, SR, SIGNALLING, PROBE, PREDICTED = range(5)  # the reasons for a grant, as on the wire
NOT_DUE = -NEVER
_POLLED_FOR_MS = 1000  # after a UE's last data: part of what the setting `poll_ms` means


@kernel
def may_grant(state: CellState, slot: int) -> bool:
    """Return whether the UE is free, and not pausing after grants that came to nothing."""
    now, context, ue = state.cell[0].now, state.context[slot], state.queues.ue[slot]
    settings, tuning = state.queues.settings[0], state.queues.tuning[0]
    if context.taken_at == now or now < ue.paused_until:
        return False
    in_flight = now <= ue.last_granted + settings.feedback_delay_subframes
    if least_block_bytes(ue, now) > 0:  # one at a time
        return not in_flight or ue.last_room_bytes + settings.overhead_bytes < ue.least_block_bytes
    if ue.most_block_bytes > 0 and in_flight:
        return False
    refusals = context.refused_in_a_row + 1 - tuning.failures_in_a_row
    if now < context.refused_at + min(refusals + 1, settings.feedback_delay_subframes):
        return False
    pause_ms = backoff_ms(tuning, ue.lost_in_a_row // tuning.failures_in_a_row)
    return now + state.cell[0].ahead_subframes >= ue.last_granted + pause_ms


@kernel
def mandatory_since(state: CellState, slot: int) -> tuple[int, int]:
    """Return since when a grant has been mandatory, or NOT_DUE, and its reason."""
    cell, context, ue = state.cell[0], state.context[slot], state.queues.ue[slot]
    settings, waiting_since = state.queues.settings[0], max(ue.last_granted, context.waiting_since)
    guesses = settings.estimator != ORACLE
    if signalling_bytes(state, slot) > 0:
        return waiting_since + NEVER, SIGNALLING  # before all others
    if sr_unanswered(settings, ue) and (guesses or ue.queue_bytes > 0):
        return ue.latest_sr, SR
    if ue.queue_bytes > 0 and least_block_bytes(ue, cell.now) > 0:
        return ue.last_granted, DATA
    due = NOT_DUE
    if ue.queue_bytes > 0:
        due = waiting_since + state.queues.tuning[0].longest_wait_ms
    elif guesses and in_doubt(state, ue):
        due = max(ue.last_granted + _probe_pause_ms(state, ue), ue.unsure_since)
    if context.poll_subframes > 0 and had_data_lately(cell, ue):
        due = min(due, ue.last_granted + context.poll_subframes - cell.ahead_subframes)
    return due if due <= cell.now else NOT_DUE, PROBE


@kernel
def mandatory_bytes(state: CellState, slot: int, is_poll: bool) -> int:
    """Return the size of a mandatory block."""
    cell, ue, settings = state.cell[0], state.queues.ue[slot], state.queues.settings[0]
    data_bytes = signalling_bytes(state, slot)
    if is_poll and cell.early_grants and (ue.queue_bytes == 0 or sr_unanswered(settings, ue)):
        data_bytes = max(data_bytes, likely_packet_bytes(state.queues.flow[slot, ue.packet_lcg]))
    least_bytes = max(state.queues.tuning[0].report_bytes, least_block_bytes(ue, cell.now))
    return max(least_bytes, data_bytes + settings.overhead_bytes)


@kernel
def signalling_bytes(state: CellState, slot: int) -> int:
    """Return what signalling bearers hold, up to a usual RRC message: a false BSR earns little."""
    total_bytes = 0
    for lcg in range(LCGS):
        if state.flow_class[slot, lcg].signalling:
            total_bytes += state.queues.flow[slot, lcg].queue_bytes
    return min(total_bytes, 256)


@kernel
def had_data_lately(cell: Cell, ue: Ue) -> bool:
    """Return whether the UE is one to poll."""
    return cell.now - ue.had_data_at <= _POLLED_FOR_MS


@kernel
def _probe_pause_ms(state: CellState, ue: Ue) -> int:
    """Return a round trip, doubled for each block that has told nothing."""
    settings = state.queues.settings[0]
    pause_ms = settings.feedback_delay_subframes + NS3_RLC_REPORT_MS * settings.free_bsrs
    return pause_ms << min(max(ue.silent_blocks - 1, 0), 16)


@kernel
def in_doubt(state: CellState, ue: Ue) -> bool:
    """Return whether the UE may hold data that it will not announce before a probe could ask."""
    return ue.unsure_since > NEVER and _probe_pause_ms(state, ue) <= RETX_BSR_MS


@kernel
def most_block_bytes(tuning: Tuning, context: UeContext, ue: Ue, now: int) -> int:
    """Return the largest block that the UE may get, or 0 if there is no limit."""
    is_unreachable = ue.lost_in_a_row >= tuning.failures_in_a_row
    most_bytes = tuning.report_bytes if is_unreachable else ue.most_block_bytes
    if most_bytes == 0:
        return context.max_block_bytes
    most_bytes = max(most_bytes, least_block_bytes(ue, now))
    return min(most_bytes, context.max_block_bytes) if context.max_block_bytes > 0 else most_bytes
