"""Candidate selection: which UEs may be granted in a subframe, and which must be."""

from ulsched.arrays import NEVER, Ints
from ulsched.cell.eligibility import find_due, in_doubt, may_grant
from ulsched.cell.polls import had_data_lately
from ulsched.cell.price import open_subframe
from ulsched.cell.ranking import Ranking, rank
from ulsched.cell.state import CellState, activate, renew_means
from ulsched.compile.kernels import kernel
from ulsched.estimate.arrivals import is_live
from ulsched.estimate.channel import refresh_channel
from ulsched.estimate.queues import refresh
from ulsched.estimate.reports import is_stalled
from ulsched.estimate.rhythm import is_steady, next_span
from ulsched.estimate.width import prbs_for
from ulsched.estimate.windows import has_unread_samples
from ulsched.lte.bsr import LCGS

_WAKE_EARLY_MS = 24  # before an expected packet: more than a grant is ever made ahead of its block


@kernel
def select_candidates(state: CellState, due: Ranking, slots: Ints) -> int:
    """Finish the active UEs' estimates. List those that may be granted, the mandatory first."""
    cell, kept, due_count, data_ues = state.cell[0], 0, 0, 0
    cell.reported_prbs, has_waitlist = 0.0, False
    for slot in state.active[: cell.active_count]:
        context, ue = state.context[slot], state.queues.ue[slot]
        context.waitlisted &= cell.keeps_waitlist and context.rnti != 0
        if context.waitlisted:
            cell.reported_prbs += context.queue_prbs
            has_waitlist = True
            state.active[kept] = slot
            kept += 1
            continue
        context.mandatory_bytes = 0
        if context.rnti != 0 and cell.now >= ue.refresh_at:
            refresh(state.queues, slot, cell.now)
        if context.rnti == 0 or _falls_idle(state, slot):
            context.active = context.stalled = False
            continue
        state.active[kept] = slot
        kept += 1
        refresh_channel(state.channels, slot, cell.now)
        _follow(state, slot)
        if not may_grant(state, slot):
            continue
        if ue.queue_bytes > 0:
            data_ues += 1
            if cell.reported_prbs < len(state.free):
                cell.reported_prbs += prbs_for(state.channels.link[slot], ue.queue_bytes)
        if find_due(state, slot):
            since = state.due[slot].since
            key = since - NEVER if state.due[slot].spare_only else since  # those come last
            due_count = rank(due, due_count, cell.max_grants, slot, float(key))
    cell.active_count, cell.reach_prbs = kept, cell.free_prbs
    if has_waitlist:
        crowded_prbs = state.queues.tuning[0].crowded_shares * cell.share_prbs
        cell.reach_prbs = min(cell.free_prbs, crowded_prbs)
    else:  # otherwise the review does it
        renew_means(state)
    open_subframe(state)

    count = _list_mandatory(state, due.item[:due_count], data_ues, slots)
    for slot in state.active[:kept]:
        context = state.context[slot]
        if not context.waitlisted and context.mandatory_bytes == 0 and may_grant(state, slot):
            slots[count] = slot
            count += 1
    return count


@kernel
def _list_mandatory(state: CellState, due_slots: Ints, data_ues: int, slots: Ints) -> int:
    """List the UEs that are due, up to the first spare poll that data leaves no room for."""
    cell, count = state.cell[0], 0
    spare_prbs = cell.free_prbs - cell.reported_prbs
    for slot in due_slots:
        due = state.due[slot]
        spare_prbs -= prbs_for(state.channels.link[slot], due.size_bytes)
        if due.spare_only and (spare_prbs < 0 or count + data_ues >= cell.max_grants):
            break
        state.context[slot].mandatory_bytes, slots[count] = due.size_bytes, slot
        count += 1
    return count


@kernel
def select_for_review(state: CellState, slots: Ints) -> int:
    """Finish the estimates of waitlisted UEs that have news or their turn. List those that stay."""
    now, review_ms, count = state.cell[0].now, state.queues.tuning[0].review_ms, 0
    renew_means(state)
    for slot in state.active[: state.cell[0].active_count]:
        context = state.context[slot]
        if context.waitlisted and (context.has_news or (now + slot) % review_ms == 0):
            if now >= state.queues.ue[slot].refresh_at:
                refresh(state.queues, slot, now)
            refresh_channel(state.channels, slot, now)
            _follow(state, slot)
            is_mandatory = find_due(state, slot) and not state.due[slot].spare_only
            if is_mandatory or waiting_lcgs(state, slot) != context.waiting_lcgs:
                context.waitlisted = False
            else:
                slots[count] = slot
                count += 1
    return count


@kernel
def waiting_lcgs(state: CellState, slot: int) -> int:
    """Return a bit for each of the UE's LCGs that has data."""
    bits = 0
    for lcg in range(LCGS):
        if state.queues.flow[slot, lcg].queue_bytes > 0:
            bits |= 1 << lcg
    return bits


@kernel
def _falls_idle(state: CellState, slot: int) -> bool:
    """Return whether there is nothing to do for the UE until its next event, or its `wake_at`."""
    cell, context, ue = state.cell[0], state.context[slot], state.queues.ue[slot]
    if ue.queue_bytes > 0 or ue.oldest_open < ue.block_count or in_doubt(state, ue):
        return False
    is_polled = cell.poll_subframes + context.poll_subframes > 0 and had_data_lately(state, slot)
    if is_polled or context.is_tight or ue.resend_bytes > 0:
        return False
    context.wake_at = 0
    for lcg in range(LCGS):
        is_unread = has_unread_samples(state.queues, state.patterns, slot, lcg)
        if is_unread or is_live(state.patterns.flow[slot, lcg], cell.now):
            return False
        rhythm = state.patterns.rhythm[slot, lcg]
        after_ms, until_ms = next_span(rhythm)
        if is_steady(rhythm) and cell.now <= until_ms:
            wake_at = int(after_ms) - _WAKE_EARLY_MS
            if wake_at <= cell.now:
                return False
            if not 0 < context.wake_at < wake_at:
                context.wake_at = wake_at
            cell.next_wake_at = min(cell.next_wake_at, wake_at)
    return True


@kernel
def wake_expected(state: CellState) -> None:
    """Activate the idle UEs whose next packet is near."""
    cell = state.cell[0]
    if cell.now < cell.next_wake_at:
        return
    cell.next_wake_at = -NEVER
    for slot in range(cell.slots_used):
        context = state.context[slot]
        if context.wake_at > cell.now:
            cell.next_wake_at = min(cell.next_wake_at, context.wake_at)
        elif context.wake_at > 0 and context.rnti != 0:
            context.wake_at = 0
            activate(cell, context, state.active, slot)


@kernel
def _follow(state: CellState, slot: int) -> None:
    """Keep the UE's waiting time and stalls."""
    cell, context, ue = state.cell[0], state.context[slot], state.queues.ue[slot]
    if ue.queue_bytes == 0:
        context.waiting_since = cell.now
    elif is_stalled(ue, cell.now) and not context.stalled:
        cell.stalls += 1
        context.stalled = context.has_stalled = True
    if ue.progress_at >= cell.now:
        context.stalled = False
