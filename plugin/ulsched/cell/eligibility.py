"""When one UE may have a grant, and when a small one is mandatory whatever the policy.

A policy only sees queues that were reported, and a UE reports only when it has a grant. So some
small grants come before any reward: for signalling, an SR, a queue in doubt, a long wait,
or a poll.
"""

from ulsched.arrays import NEVER
from ulsched.cell.polls import find_budget_poll, had_data_lately
from ulsched.cell.restraint import backoff_ms
from ulsched.cell.state import CellState
from ulsched.compile.kernels import kernel
from ulsched.estimate.bounds import likely_packet_bytes
from ulsched.estimate.ledger import ORACLE, UeLedger
from ulsched.estimate.queues import sr_unanswered
from ulsched.lte.bsr import LCGS, RETX_BSR_MS

DATA, SR, SIGNALLING, PROBE, PREDICTED = range(5)  # the reasons for a grant, as on the wire
_NOT_DUE = -NEVER
_RRC_MESSAGE_BYTES = 256  # holds a usual one, while a false BSR for signalling earns little
_FREE_BSR_PERIOD_MS = 20  # how often ns-3's RLC repeats a report that needs no grant
_MOST_DOUBLINGS = 16  # keeps a pause from overflowing


@kernel
def may_grant(state: CellState, slot: int) -> bool:
    """Return whether the UE is free, and not pausing after grants that came to nothing."""
    now, context, ue = state.cell[0].now, state.context[slot], state.queues.ue[slot]
    held, settings, tuning = state.restraint[slot], state.queues.settings[0], state.queues.tuning[0]
    if context.taken_at == now or now < held.paused_until:
        return False
    if held.most_block_bytes > 0 and now <= ue.last_granted + settings.feedback_delay_subframes:
        return False
    refusals = context.refused_in_a_row + 1 - tuning.failures_in_a_row
    if now < context.refused_at + min(refusals + 1, settings.feedback_delay_subframes):
        return False
    pause_ms = backoff_ms(tuning, ue.lost_in_a_row // tuning.failures_in_a_row)
    return now + state.cell[0].ahead_subframes >= ue.last_granted + pause_ms


@kernel
def find_due(state: CellState, slot: int) -> bool:
    """Return whether the UE is due a mandatory grant. If so, describe it in `state.due`."""
    cell, context, ue = state.cell[0], state.context[slot], state.queues.ue[slot]
    settings, due = state.queues.settings[0], state.due[slot]
    due.spare_only, due.lcg, due.probability, due.age_ms = False, 0, 1.0, 0.0
    due.since, due.reason = _needed_since(state, slot)
    is_polled = had_data_lately(state, slot)
    if due.since > cell.now and is_polled and context.poll_subframes > 0:
        due.since = ue.last_granted + context.poll_subframes - cell.ahead_subframes
        due.reason = PROBE
    if due.since > cell.now and context.is_tight and cell.predicts and not settings.free_bsrs:
        for lcg in range(LCGS):
            is_empty = state.queues.flow[slot, lcg].queue_bytes == 0
            is_tight = state.flow_class[slot, lcg].is_tight
            if is_tight and is_empty and find_budget_poll(state, slot, lcg, due):
                due.since, due.reason = cell.now, PROBE
                return True
        due.lcg, due.probability, due.age_ms = 0, 1.0, 0.0
    if due.since > cell.now and is_polled and cell.poll_subframes > 0:
        due.since = ue.last_granted + cell.poll_subframes - cell.ahead_subframes
        due.reason, due.spare_only = PROBE, True
    if due.since > cell.now:
        return False
    data_bytes = _signalling_bytes(state, slot)
    holds_packet = cell.early_grants and (due.spare_only or context.poll_subframes > 0)
    if holds_packet and (ue.queue_bytes == 0 or sr_unanswered(settings, ue)):
        data_bytes = max(data_bytes, likely_packet_bytes(state.queues.flow[slot, ue.packet_lcg]))
    least_bytes = max(state.queues.tuning[0].report_bytes, ue.resend_bytes)
    due.size_bytes = max(least_bytes, data_bytes + settings.overhead_bytes)
    return True


@kernel
def _needed_since(state: CellState, slot: int) -> tuple[int, int]:
    """Return from when the UE needs a grant to be heard at all, and why. That may be later."""
    ue, settings = state.queues.ue[slot], state.queues.settings[0]
    waiting_since = max(ue.last_granted, state.context[slot].waiting_since)
    guesses = settings.estimator != ORACLE
    if _signalling_bytes(state, slot) > 0:
        return waiting_since + NEVER, SIGNALLING  # before all others
    if sr_unanswered(settings, ue) and (guesses or ue.queue_bytes > 0):
        return ue.latest_sr, SR
    if ue.resend_bytes > 0:  # so wide a block may never win, and all newer data waits behind it
        pause_ms = settings.feedback_delay_subframes if ue.queue_bytes > 0 else 0
        return ue.last_granted + pause_ms, DATA
    if ue.queue_bytes > 0:
        return waiting_since + state.queues.tuning[0].longest_wait_ms, PROBE
    if guesses and in_doubt(state, ue):
        return max(ue.last_granted + _probe_pause_ms(state, ue), ue.unsure_since), PROBE
    return _NOT_DUE, PROBE


@kernel
def _signalling_bytes(state: CellState, slot: int) -> int:
    total_bytes = 0
    for lcg in range(LCGS):
        if state.flow_class[slot, lcg].signalling:
            total_bytes += state.queues.flow[slot, lcg].queue_bytes
    return min(total_bytes, _RRC_MESSAGE_BYTES)


@kernel
def _probe_pause_ms(state: CellState, ue: UeLedger) -> int:
    """Return a round trip, doubled for each block that has told nothing."""
    settings = state.queues.settings[0]
    pause_ms = settings.feedback_delay_subframes
    if settings.free_bsrs:
        pause_ms += _FREE_BSR_PERIOD_MS
    return pause_ms << min(max(ue.silent_blocks - 1, 0), _MOST_DOUBLINGS)


@kernel
def in_doubt(state: CellState, ue: UeLedger) -> bool:
    """Return whether the UE may hold data that it will not announce before a probe could ask."""
    return ue.unsure_since > NEVER and _probe_pause_ms(state, ue) <= RETX_BSR_MS


@kernel
def most_block_bytes(state: CellState, slot: int) -> int:
    """Return the largest block that the UE may get, or 0 if there is no limit."""
    ue, tuning = state.queues.ue[slot], state.queues.tuning[0]
    most_bytes = state.restraint[slot].most_block_bytes
    if ue.lost_in_a_row >= tuning.failures_in_a_row:
        most_bytes = tuning.report_bytes
    if ue.resend_bytes > 0 and (most_bytes > 0 or state.queues.settings[0].one_pdu_per_block):
        most_bytes = ue.resend_bytes
    category_bytes = state.context[slot].max_block_bytes
    if most_bytes == 0 or 0 < category_bytes < most_bytes:
        return category_bytes
    return most_bytes
