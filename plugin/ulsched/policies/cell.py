"""Everything the agent knows of one cell, as arrays in which each UE has a slot."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ulsched.arrays import Bools, Ints, Record, Records, record_type
from ulsched.estimate.channel import Channels, new_channels
from ulsched.estimate.ledger import Queues, new_queues
from ulsched.jit import kernel
from ulsched.lte.bsr import LCGS

CELL = record_type(
    now="i8",  # the latest report's subframe
    ahead_subframes="i8",  # grants are for now + this
    max_grants="i8",
    free_prbs="i8",
    issued="i8",  # grants in this subframe; the two fields above are what they left
    active_count="i8",
    slots_used="i8",  # no later slot has held a UE
    per_subband="?",  # the allocator tells sub-bands apart
    smoothing="f8",  # of average_bits, per subframe
    poll_subframes="i8",
    early_grants="?",
    wants_estimates="?",
)
MEMBER = record_type(
    rnti="i8",  # 0: the slot is free
    active="?",  # is in CellState.active
    restricted="?",  # some PRBs are barred
    min_block_bytes="i8",
    max_mcs="i8",
    taken_at="i8",  # the latest report after which it could take no further grant
    refused_in_a_row="i8",
    refused_at="i8",
    waiting_since="i8",  # its queue has not been empty since
    had_data_at="i8",
    urgent_bytes="i8",  # this subframe: the block it needs whatever the rewards say
    average_bits="f8",  # granted per subframe, as of average_at
    average_at="i8",
    last_prbs="i8",
    last_mcs="i8",
)
FLOW_CLASS = record_type(weight="f8", fairness="f8", kind="i8", qci="i8", signalling="?")


class CellState(NamedTuple):
    """A cell with room for N UEs. Idle UEs are not `active`, and cost nothing per subframe."""

    cell: Records  # (1,)
    member: Records  # (N,)
    flow_class: Records  # (N, LCGS)
    barred: Bools  # (N, PRBs)
    free: Bools  # (PRBs,)
    slot_after_rnti: NDArray[np.int16]  # (65536,) one more than the slot; 0: unknown
    active: Ints  # (N,) slots
    queues: Queues
    channels: Channels


def new_cell_state(ues: int, prbs: int, subbands: int) -> CellState:
    """Return an empty cell. Memory is only touched as slots are used."""
    return CellState(
        cell=np.zeros(1, CELL),
        member=np.zeros(ues, MEMBER),
        flow_class=np.zeros((ues, LCGS), FLOW_CLASS),
        barred=np.zeros((ues, prbs), np.bool_),
        free=np.zeros(prbs, np.bool_),
        slot_after_rnti=np.zeros(1 << 16, np.int16),
        active=np.zeros(ues, np.int64),
        queues=new_queues(ues),
        channels=new_channels(ues, subbands),
    )


@kernel
def activate(cell: Record, member: Record, active: Ints, slot: int) -> None:
    """Have the UE looked at in every subframe, until it is idle again."""
    if not member.active:
        member.active = True
        member.waiting_since = cell.now
        active[cell.active_count] = slot
        cell.active_count += 1


@kernel
def average_bits(cell: Record, member: Record) -> float:
    """Return the UE's moving average of granted bits per subframe."""
    return member.average_bits * (1.0 - cell.smoothing) ** float(cell.now - member.average_at)
