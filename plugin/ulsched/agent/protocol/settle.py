"""The part of a subframe's work that can wait until its reply is on its way."""

from ulsched.agent.protocol.ingest import Tally
from ulsched.allocate.pack.shortlist import shortlist_length
from ulsched.allocate.workspace import Issued
from ulsched.arrays import int64
from ulsched.cell.candidates import wake_expected
from ulsched.cell.state import CellState, activate, time_long_queue
from ulsched.compile.kernels import kernel
from ulsched.estimate.events import on_grant
from ulsched.estimate.ledger import PAPER, PLANNED
from ulsched.estimate.windows import learn_arrivals
from ulsched.records import Table


@kernel
def settle(state: CellState, issued: Issued, tallies: Table[Tally]) -> bool:
    """Learn arrivals, time long queues, and note grants that are planned ahead.

    Return whether the cell has a waitlist, or enough UEs with data for one.
    """
    cell, learns = state.cell[0], state.queues.settings[0].estimator != PAPER
    tallies[0].replies_with_grants += cell.issued > 0
    with_data, has_waitlist = 0, False
    for slot in state.active[: cell.active_count]:
        waitlisted = state.context[slot].waitlisted
        may_have_changed = not waitlisted or state.context[slot].has_news
        if learns and may_have_changed:
            learn_arrivals(state.queues, state.patterns, slot, cell.now)
        time_long_queue(state, slot, may_have_changed)
        with_data += waitlisted or state.queues.ue[slot].queue_bytes > 0
        has_waitlist |= waitlisted
    wake_expected(state)
    for at in range(cell.issued if cell.ahead_subframes > 0 else 0):
        slot, granted = (
            int64(state.slot_after_rnti[issued.rnti[at]]) - 1,
            cell.now + cell.ahead_subframes,
        )
        index = on_grant(state.queues, slot, granted, int64(issued.block_bytes[at]), PLANNED)
        block = state.queues.block[slot, index]
        block.first_prb, block.prbs = issued.first_prb[at], issued.prbs[at]
        block.mcs = issued.mcs[at]
        activate(cell, state.context[slot], state.active, slot)
    return has_waitlist or with_data > shortlist_length(cell.issued + cell.max_grants)
