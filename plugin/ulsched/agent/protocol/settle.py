"""The part of a subframe's work that can wait until its reply is on its way."""

from ulsched.agent.protocol.ingest import Tally
from ulsched.allocate.workspace import Issued
from ulsched.arrays import int64
from ulsched.cell.state import CellState, activate, time_long_queue
from ulsched.compile.kernels import kernel
from ulsched.estimate.events import on_grant
from ulsched.estimate.ledger import PAPER, PLANNED
from ulsched.estimate.windows import learn_arrivals
from ulsched.records import Table


@kernel
def settle(state: CellState, issued: Issued, tallies: Table[Tally]) -> None:
    """Learn arrivals, time long queues, and note grants that are planned ahead."""
    cell = state.cell[0]
    tallies[0].replies_with_grants += cell.issued > 0
    for slot in state.active[: cell.active_count * (state.queues.settings[0].estimator != PAPER)]:
        learn_arrivals(state.queues, state.patterns, slot, cell.now)
    for slot in state.active[: cell.active_count]:
        time_long_queue(state, slot)
    for at in range(cell.issued * (cell.ahead_subframes > 0)):
        slot, granted = (
            int64(state.slot_after_rnti[issued.rnti[at]]) - 1,
            cell.now + cell.ahead_subframes,
        )
        on_grant(state.queues, slot, granted, int64(issued.block_bytes[at]), PLANNED)
        activate(cell, state.context[slot], state.active, slot)
