"""Polls: small grants on spare PRBs, which bring a BSR sooner than an SR would."""

from ulsched.arrays import Ints
from ulsched.cell.needs import (
    had_data_lately,
    may_grant,
    poll_bytes,
)
from ulsched.cell.ranking import Ranking, rank
from ulsched.cell.state import CellState
from ulsched.compile.kernels import kernel


@kernel
def list_polls(state: CellState, due: Ranking, slots: Ints) -> int:
    """List the UEs to poll on the PRBs that are left, those granted longest ago first."""
    cell, count = state.cell[0], 0
    for slot in state.active[: cell.active_count]:
        member, ue = state.member[slot], state.queues.ue[slot]
        waited = cell.now + cell.ahead_subframes - ue.last_granted >= cell.poll_subframes
        if (
            waited
            and had_data_lately(cell, ue)
            and may_grant(cell, state.queues.settings[0], member, ue)
        ):
            count = rank(due, count, cell.max_grants, slot, float(ue.last_granted))
    for row in range(count):
        slot = slots[row] = due.item[row]
        ue, flows = state.queues.ue[slot], state.queues.flow[slot]
        state.member[slot].urgent_bytes = poll_bytes(cell, state.queues.settings[0], ue, flows)
    return count
