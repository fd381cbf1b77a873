"""Decides which UEs take part in a subframe, and which need a grant whatever the policy.

A policy only sees queues that were reported, and a UE reports only when it has a grant. So some
small grants come before any reward: for signalling, an SR, a queue in doubt, or a long wait.
"""

from typing import NamedTuple

import numpy as np

from ulsched.arrays import NEVER, Floats, Ints, Record, Records
from ulsched.cell.state import CellState
from ulsched.compile.kernels import kernel
from ulsched.estimate.bounds import likely_packet_bytes
from ulsched.estimate.ledger import ORACLE
from ulsched.estimate.queues import refresh, sr_unanswered
from ulsched.lte.bsr import LCGS

REPORT_BYTES = 32  # a block that holds a BSR and a PHR, and is never too small for an RLC PDU
LONGEST_WAIT_MS = 100  # for a backlogged UE, before it gets a small grant
_NOT_NEEDED = -NEVER
_SIGNALLING_LEAD_MS = 1000  # over other needs
_MAX_SIGNALLING_BYTES = 256
_MAX_PROBES = 8  # without an answer; after that the UE must send an SR
_QUIET_PROBE_MS = 30  # where BSRs need no grant, they come by themselves sooner than this
_LOSSES_WHEN_UNREACHABLE = 4
_REFUSALS_BEFORE_PAUSE = 3
_POLLED_FOR_MS = 1000  # after a UE's last data


class Ranking(NamedTuple):
    """The items with the smallest keys, in order."""

    item: Ints
    key: Floats


def new_ranking(capacity: int) -> Ranking:
    """Return room for this many items."""
    return Ranking(np.zeros(capacity, np.int64), np.zeros(capacity))


@kernel
def rank(ranking: Ranking, count: int, capacity: int, item: int, key: float) -> int:
    """Offer an item to a ranking that holds `count` and may hold `capacity`; return its count."""
    at = count
    while at > 0 and ranking.key[at - 1] > key:
        if at < capacity:
            ranking.item[at], ranking.key[at] = ranking.item[at - 1], ranking.key[at - 1]
        at -= 1
    if at < capacity:
        ranking.item[at], ranking.key[at] = item, key
    return min(count + 1, capacity)


@kernel
def survey(state: CellState, needy: Ranking, slots: Ints) -> int:
    """Update the active UEs, and list the slots of those to schedule: the urgent ones first."""
    cell, settings = state.cell[0], state.queues.settings[0]
    kept = needs = 0
    data_waits = False
    for slot in state.active[: cell.active_count]:
        member, ue = state.member[slot], state.queues.ue[slot]
        member.urgent_bytes = 0
        if member.rnti != 0 and cell.now >= ue.refresh_at:
            refresh(state.queues, slot, cell.now)
        if member.rnti == 0 or _is_idle(cell, member, ue):
            member.active = False
            continue
        state.active[kept] = slot
        kept += 1
        if ue.queue_bytes == 0:
            member.waiting_since = cell.now
        if may_grant(cell, member, ue):
            data_waits |= ue.queue_bytes > 0
            since = _needs_grant_since(cell, settings, member, ue)
            if _signalling_bytes(state.flow_class[slot], state.queues.flow[slot]) > 0:
                since = min(since, max(ue.last_granted, member.waiting_since)) - _SIGNALLING_LEAD_MS
            if since < _NOT_NEEDED:
                needs = rank(needy, needs, cell.max_grants, slot, float(since))
    cell.active_count = kept

    count = min(needs, _urgent_share(cell)) if data_waits else needs
    for row in range(count):
        slot = slots[row] = needy.item[row]
        member, ue, flows = state.member[slot], state.queues.ue[slot], state.queues.flow[slot]
        wanted_bytes = min(_signalling_bytes(state.flow_class[slot], flows), _MAX_SIGNALLING_BYTES)
        member.urgent_bytes = max(REPORT_BYTES, wanted_bytes + settings.overhead_bytes)
        if member.poll_subframes > 0:
            member.urgent_bytes = max(member.urgent_bytes, _poll_bytes(cell, settings, ue, flows))
    for slot in state.active[:kept]:
        member, ue = state.member[slot], state.queues.ue[slot]
        if member.urgent_bytes == 0 and ue.queue_bytes > 0 and may_grant(cell, member, ue):
            slots[count] = slot
            count += 1
    return count


@kernel
def list_polls(state: CellState, due: Ranking, slots: Ints) -> int:
    """List the UEs to poll on the PRBs that are left, those granted longest ago first."""
    cell, count = state.cell[0], 0
    for slot in state.active[: cell.active_count]:
        member, ue = state.member[slot], state.queues.ue[slot]
        waited = cell.now + cell.ahead_subframes - ue.last_granted >= cell.poll_subframes
        if waited and _had_data_lately(cell, ue) and may_grant(cell, member, ue):
            count = rank(due, count, cell.max_grants, slot, float(ue.last_granted))
    for row in range(count):
        slot = slots[row] = due.item[row]
        ue, flows = state.queues.ue[slot], state.queues.flow[slot]
        state.member[slot].urgent_bytes = _poll_bytes(cell, state.queues.settings[0], ue, flows)
    return count


@kernel
def _urgent_share(cell: Record) -> int:
    """Half the DCIs and a quarter of the PRBs, on average: a storm of SRs must not starve data."""
    return min((cell.max_grants + cell.now % 2) // 2, (cell.free_prbs + cell.now % 4) // 4)


@kernel
def _had_data_lately(cell: Record, ue: Record) -> bool:
    return cell.now - ue.had_data_at <= _POLLED_FOR_MS


@kernel
def _poll_bytes(cell: Record, settings: Record, ue: Record, flows: Records) -> int:
    if cell.early_grants and (ue.queue_bytes == 0 or sr_unanswered(settings, ue)):
        return max(
            REPORT_BYTES, likely_packet_bytes(flows[ue.packet_lcg]) + settings.overhead_bytes
        )
    return REPORT_BYTES


@kernel
def _in_doubt(ue: Record) -> bool:
    return ue.unsure_since > NEVER and ue.silent_blocks < _MAX_PROBES


@kernel
def _is_idle(cell: Record, member: Record, ue: Record) -> bool:
    waits = ue.queue_bytes > 0 or ue.oldest_open < ue.block_count
    polled = cell.poll_subframes + member.poll_subframes > 0 and _had_data_lately(cell, ue)
    return not (waits or polled or _in_doubt(ue))


@kernel
def may_grant(cell: Record, member: Record, ue: Record) -> bool:
    """Return whether the UE is free, and not pausing after a run of refusals or lost blocks."""
    if member.taken_at == cell.now:
        return False
    refusals = member.refused_in_a_row - _REFUSALS_BEFORE_PAUSE
    if refusals >= 0 and cell.now < member.refused_at + min(refusals + 1, 8):
        return False
    losses = ue.lost_in_a_row - _LOSSES_WHEN_UNREACHABLE
    return losses < 0 or cell.now >= ue.last_granted + (4 << min(losses // 4, 4))


@kernel
def _signalling_bytes(classes: Records, flows: Records) -> int:
    total_bytes = 0
    for lcg in range(LCGS):
        if classes[lcg].signalling:
            total_bytes += flows[lcg].queue_bytes
    return total_bytes


@kernel
def _needs_grant_since(cell: Record, settings: Record, member: Record, ue: Record) -> int:
    """Return since when the UE has been owed a small grant, or _NOT_NEEDED."""
    guesses = settings.estimator != ORACLE
    if sr_unanswered(settings, ue) and (guesses or ue.queue_bytes > 0):
        return ue.latest_sr
    due = _NOT_NEEDED
    if ue.queue_bytes > 0:
        due = max(ue.last_granted, member.waiting_since) + LONGEST_WAIT_MS
    elif guesses and _in_doubt(ue):
        pause = settings.feedback_delay_subframes
        if settings.sr_period_subframes == 0:
            pause = max(pause, _QUIET_PROBE_MS)
        due = ue.last_granted + (pause << min(max(ue.silent_blocks - 1, 0), 4))
        due = max(due, ue.unsure_since)
    if member.poll_subframes > 0 and _had_data_lately(cell, ue):
        due = min(due, ue.last_granted + member.poll_subframes - cell.ahead_subframes)
    return due if due <= cell.now else _NOT_NEEDED
