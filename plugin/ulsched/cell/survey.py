"""Lists the UEs that are due in a subframe."""

from ulsched.arrays import Ints, Record
from ulsched.cell.needs import (
    NOT_NEEDED,
    is_backlogged,
    is_idle,
    may_grant,
    needs_grant_since,
    poll_bytes,
    signalling_bytes,
)
from ulsched.cell.ranking import Ranking, rank
from ulsched.cell.state import CellState
from ulsched.compile.kernels import kernel
from ulsched.estimate.drain import REPORT_BYTES, is_stalled, least_block_bytes
from ulsched.estimate.queues import refresh

_SIGNALLING_LEAD_MS = 1000  # over other needs
_MAX_SIGNALLING_BYTES = 256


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
        if member.rnti == 0 or is_idle(cell, member, ue):
            member.active = False
            continue
        state.active[kept] = slot
        kept += 1
        if ue.queue_bytes == 0:
            member.waiting_since = cell.now
        elif not member.stalled and is_stalled(ue, cell.now):
            member.stalled = True
            cell.stalls += 1
        if is_backlogged(cell, member):
            cell.backlog_at = cell.now
        if may_grant(cell, settings, member, ue):
            data_waits |= ue.queue_bytes > 0
            since = needs_grant_since(cell, settings, member, ue)
            if signalling_bytes(state.flow_class[slot], state.queues.flow[slot]) > 0:
                since = min(since, max(ue.last_granted, member.waiting_since)) - _SIGNALLING_LEAD_MS
            if since < NOT_NEEDED:
                needs = rank(needy, needs, cell.max_grants, slot, float(since))
    cell.active_count = kept

    count = min(needs, _urgent_share(cell)) if data_waits else needs
    for row in range(count):
        slot = slots[row] = needy.item[row]
        member, ue, flows = state.member[slot], state.queues.ue[slot], state.queues.flow[slot]
        wanted_bytes = min(signalling_bytes(state.flow_class[slot], flows), _MAX_SIGNALLING_BYTES)
        member.urgent_bytes = max(REPORT_BYTES, wanted_bytes + settings.overhead_bytes)
        member.urgent_bytes = max(member.urgent_bytes, least_block_bytes(ue, cell.now))
        if member.poll_subframes > 0:
            member.urgent_bytes = max(member.urgent_bytes, poll_bytes(cell, settings, ue, flows))
    for slot in state.active[:kept]:
        member, ue = state.member[slot], state.queues.ue[slot]
        if (
            member.urgent_bytes == 0
            and ue.queue_bytes > 0
            and may_grant(cell, settings, member, ue)
        ):
            slots[count] = slot
            count += 1
    return count


@kernel
def _urgent_share(cell: Record) -> int:
    """Half the DCIs and a quarter of the PRBs, on average: a storm of SRs must not starve data."""
    return min((cell.max_grants + cell.now % 2) // 2, (cell.free_prbs + cell.now % 4) // 4)
