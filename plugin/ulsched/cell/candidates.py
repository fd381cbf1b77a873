"""Candidate selection: which UEs may be granted in a subframe, and which must be."""

from ulsched.arrays import Ints
from ulsched.cell.eligibility import (
    NOT_DUE,
    PROBE,
    had_data_lately,
    in_doubt,
    mandatory_bytes,
    mandatory_since,
    may_grant,
)
from ulsched.cell.price import open_subframe
from ulsched.cell.ranking import Ranking, rank
from ulsched.cell.state import Cell, CellState, renew_means
from ulsched.compile.kernels import kernel
from ulsched.estimate.arrivals import is_live
from ulsched.estimate.channel import refresh_channel
from ulsched.estimate.drain import is_stalled
from ulsched.estimate.queues import refresh
from ulsched.estimate.width import prbs_for
from ulsched.lte.bsr import LCGS

_REVIEW_MS = 16  # about the wait for a grant with 150 UEs; worth changes little within it
_CROWDED_SHARES = 2  # with a waitlist, few grants are over twice the average width


@kernel
def select_candidates(state: CellState, due: Ranking, slots: Ints) -> int:
    """Finish the active UEs' estimates. List those that may be granted, the mandatory first."""
    cell, kept, due_count = state.cell[0], 0, 0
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
        if context.rnti == 0 or _is_idle(state, slot):
            context.active = context.stalled = False
            continue
        state.active[kept] = slot
        kept += 1
        refresh_channel(state.channels, slot, cell.now)
        _follow(state, slot)
        if may_grant(state, slot):
            if ue.queue_bytes > 0 and cell.reported_prbs < len(state.free):
                cell.reported_prbs += prbs_for(state.channels.link[slot], ue.queue_bytes)
            since, context.mandatory_reason = mandatory_since(state, slot)
            if since < NOT_DUE:
                due_count = rank(due, due_count, cell.max_grants, slot, float(since))
    cell.active_count, cell.reach_prbs = kept, cell.free_prbs
    if has_waitlist:
        cell.reach_prbs = min(cell.free_prbs, _CROWDED_SHARES * cell.share_prbs)
    else:  # otherwise the review does it
        renew_means(state)
    open_subframe(state)

    count = min(due_count, _mandatory_share(cell)) if cell.reported_prbs > 0 else due_count
    for index in range(count):
        slot = slots[index] = due.item[index]
        context = state.context[slot]
        context.mandatory_bytes = mandatory_bytes(state, slot, context.poll_subframes > 0)
    for slot in state.active[:kept]:
        context = state.context[slot]
        if not context.waitlisted and context.mandatory_bytes == 0 and may_grant(state, slot):
            slots[count] = slot
            count += 1
    return count


@kernel
def select_for_review(state: CellState, slots: Ints) -> int:
    """Finish the estimates of waitlisted UEs that have news or their turn. List those that stay."""
    now, count = state.cell[0].now, 0
    renew_means(state)
    for slot in state.active[: state.cell[0].active_count]:
        context = state.context[slot]
        if context.waitlisted and (context.has_news or (now + slot) % _REVIEW_MS == 0):
            if now >= state.queues.ue[slot].refresh_at:
                refresh(state.queues, slot, now)
            refresh_channel(state.channels, slot, now)
            _follow(state, slot)
            is_mandatory = mandatory_since(state, slot)[0] < NOT_DUE
            context.waitlisted = (
                waiting_lcgs(state, slot) == context.waiting_lcgs and not is_mandatory
            )
            slots[count] = slot
            count += context.waitlisted
    return count


@kernel
def waiting_lcgs(state: CellState, slot: int) -> int:
    """Return a bit for each of the UE's LCGs that has data."""
    bits = 0
    for lcg in range(LCGS):
        bits |= (state.queues.flow[slot, lcg].queue_bytes > 0) << lcg
    return bits


@kernel
def select_polls(state: CellState, due: Ranking, slots: Ints) -> int:
    """List the UEs to poll on the PRBs that are left, those granted longest ago first."""
    cell, count = state.cell[0], 0
    for slot in state.active[: cell.active_count]:
        ue = state.queues.ue[slot]
        waited = cell.now + cell.ahead_subframes - ue.last_granted >= cell.poll_subframes
        if waited and had_data_lately(cell, ue) and may_grant(state, slot):
            count = rank(due, count, cell.max_grants, slot, float(ue.last_granted))
    for index in range(count):
        slot = slots[index] = due.item[index]
        context = state.context[slot]
        context.mandatory_bytes, context.mandatory_reason = (
            mandatory_bytes(state, slot, True),
            PROBE,
        )
    return count


@kernel
def _is_idle(state: CellState, slot: int) -> bool:
    cell, ue = state.cell[0], state.queues.ue[slot]
    if ue.queue_bytes > 0 or ue.oldest_open < ue.block_count or in_doubt(state, ue):
        return False
    for lcg in range(LCGS):
        if is_live(state.patterns.flow[slot, lcg], cell.now):
            return False
    is_polled = cell.poll_subframes + state.context[slot].poll_subframes > 0
    return not (is_polled and had_data_lately(cell, ue))


@kernel
def _follow(state: CellState, slot: int) -> None:
    """Keep the UE's waiting time and stalls."""
    cell, context, ue = state.cell[0], state.context[slot], state.queues.ue[slot]
    if ue.queue_bytes == 0:
        context.waiting_since = cell.now
    elif is_stalled(ue, cell.now):
        cell.stalls += not context.stalled
        context.stalled = context.has_stalled = True
    context.stalled &= ue.progress_at < cell.now


@kernel
def _mandatory_share(cell: Cell) -> int:
    """Half the DCIs and a quarter of the PRBs, on average: a storm of SRs must not starve data."""
    return min((cell.max_grants + cell.now % 2) // 2, (cell.free_prbs + cell.now % 4) // 4)
