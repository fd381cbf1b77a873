"""Everything the agent knows of one cell, as arrays in which each UE has a slot."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ulsched.arrays import NEVER, Bools, Ints, Record, Records, record_type, zeros
from ulsched.compile.kernels import kernel
from ulsched.estimate.channel import Channels, clear_channel, new_channels
from ulsched.estimate.ledger import Queues, clear_queues, new_queues
from ulsched.lte.bsr import LCGS

CELL = record_type(
    now="i8",  # the latest report's subframe
    ahead_subframes="i8",  # grants are for now + this
    max_grants="i8",
    free_prbs="i8",
    issued="i8",  # grants in this subframe; the two fields above are what they left
    active_count="i8",
    slots_used="i8",  # no later slot has held a UE
    smoothing="f8",  # of average_bits, per subframe
    log_kept="f8",  # ln(1 − smoothing)
    poll_subframes="i8",
    early_grants="?",
    wants_estimates="?",
    epoch="i8",  # these three count the UEs that use the band: see estimate/kinds.py
    users="i8",
    users_before="i8",
    bulk_prbs="f8",  # the most that a bulk UE gets per subframe; these two hold until bulk_until
    bulk_bits="f8",
    bulk_until="i8",
    steady_prbs="f8",  # what the bulk UEs and those with a steady queue get together
    backlog_at="i8",  # the latest subframe in which a UE was backlogged
    stalls="i8",  # UEs that have held data for a second and delivered none
)
MEMBER = record_type(
    rnti="i8",  # 0: the slot is free
    active="?",  # is in CellState.active
    restricted="?",  # some PRBs are barred
    min_block_bytes="i8",
    max_block_bytes="i8",  # 0: no limit
    max_mcs="i8",
    taken_at="i8",  # the latest report after which it could take no further grant
    refused_in_a_row="i8",
    refused_at="i8",
    waiting_since="i8",  # its queue has not been empty since
    poll_subframes="i8",  # if above 0, its class is polled this often even in a full cell
    urgent_bytes="i8",  # this subframe: the block it needs whatever the rewards say
    average_bits="f8",  # granted per subframe, as of average_at
    average_at="i8",
    last_first_prb="i8",
    last_prbs="i8",
    last_mcs="i8",
    use_prbs="f8",  # granted per subframe, as of average_at
    epoch_after="i8",
    margin_db="f8",  # by which its SINR is lowered in the subframe margin_at
    margin_at="i8",
    expected_at="f8",  # its next arrival; 0 if none is expected
    offered_at="i8",  # the latest subframe in which its whole queue was only expected
    admitted="i8",  # counts the UEs that have had this slot
    stalled="?",
    bulk_ms="i8",  # in all, up to bulk_until
    bulk_until=("i8", (LCGS,)),
    steady_since="i8",  # these four follow its queue: see estimate/kinds.py
    peak_until="i8",
    peak_bytes="i8",
    top_bytes="i8",
)
FLOW_CLASS = record_type(
    kind="i8",  # of reward, and a factor on its weight: the policy's choices in this subframe
    gain="f8",
    weight="f8",
    fairness="f8",
    named_kind="i8",  # if its class names a reward; otherwise -1
    urgency="f8",  # the default bearer's budget over its own
    may_be_bulk="?",
    signalling="?",
    configured="?",
    acknowledged="?",
    qci="i8",
    budget_ms="f8",
    discard_ms="i8",
    poll_subframes="i8",
)
_NEW_MEMBER = np.zeros(1, MEMBER)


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
    cell = np.zeros(1, CELL)
    cell["backlog_at"] = NEVER
    return CellState(
        cell=cell,
        member=zeros(ues, MEMBER),
        flow_class=zeros((ues, LCGS), FLOW_CLASS),
        barred=zeros((ues, prbs), np.bool_),
        free=np.zeros(prbs, np.bool_),
        slot_after_rnti=np.zeros(1 << 16, np.int16),
        active=zeros(ues, np.int64),
        queues=new_queues(ues),
        channels=new_channels(ues, subbands),
    )


@kernel
def admit(state: CellState, slot: int) -> None:
    """Make a slot ready for a new UE."""
    cell, still_listed = state.cell[0], state.member[slot].active
    cell.slots_used = max(cell.slots_used, slot + 1)
    admitted = state.member[slot].admitted + 1
    state.member[slot] = _NEW_MEMBER[0]
    member = state.member[slot]
    member.active, member.waiting_since, member.admitted = still_listed, cell.now, admitted
    member.taken_at = member.refused_at = member.margin_at = member.offered_at = NEVER
    member.bulk_until[:] = NEVER
    clear_queues(state.queues, slot)
    clear_channel(state.channels, slot)


@kernel
def set_member(
    state: CellState, slot: int, ue: tuple[int, int, int, int], restricted: bool, classes: Records
) -> None:
    """Set a UE's RNTI, smallest and largest block and highest MCS, and the class of each LCG."""
    member = state.member[slot]
    member.rnti, member.min_block_bytes, member.max_block_bytes, member.max_mcs = ue
    state.queues.ue[slot].acknowledged = False
    member.restricted, member.poll_subframes = restricted, 0
    for lcg in range(LCGS):
        known, flow = classes[lcg], state.queues.flow[slot, lcg]
        state.flow_class[slot, lcg] = known
        flow.configured, flow.acknowledged = known.configured, known.acknowledged
        flow.discard_ms = known.discard_ms
        state.queues.ue[slot].acknowledged |= known.acknowledged and not known.signalling
        if known.poll_subframes > 0 and not 0 < member.poll_subframes < known.poll_subframes:
            member.poll_subframes = known.poll_subframes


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
    return member.average_bits * math.exp(cell.log_kept * (cell.now - member.average_at))
