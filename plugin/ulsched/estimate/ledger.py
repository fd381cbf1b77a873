"""What every estimator keeps for a UE: the blocks it was granted, and marks on its arrival curve.

A flow is one logical channel group (LCG) of one UE. Its queue is first in, first out, so two
cumulative byte counts describe it: arrivals A(t), and bytes D(t) drained into transport blocks. A
BSR created at t says A(t) = D(t) + queue, and becomes a *mark* on A. The bytes between two marks
arrived between their times. Marks are kept in order of creation, so the order in which HARQ
delivers them does not matter. All storage has a fixed size.
"""

from typing import NamedTuple

import numpy as np

from ulsched.arrays import NEVER, Record, Records, int64, record_type, zeros
from ulsched.compile.kernels import kernel
from ulsched.lte.bsr import LCGS

BOUNDS, PAPER, ORACLE = range(3)
ESTIMATORS = {"bounds": BOUNDS, "paper": PAPER, "oracle": ORACLE}

MARKS = 48  # per flow; a longer history is thinned
BLOCKS = 128  # per UE; more than can be in HARQ at once

# A block is open up to RETRYING: what it carried is still a guess.
PLANNED, SENT, RETRYING, CLOSED, VOID = range(5)

SETTINGS = record_type(
    estimator="i8",
    build_delay_subframes="i8",
    feedback_delay_subframes="i8",
    harq_span_subframes="i8",  # from a grant to its last possible outcome
    sr_period_subframes="i8",
    overhead_bytes="i8",
)
UE = record_type(
    refresh_at="i8",  # the subframe from which the derived fields are stale
    block_count="i8",  # ever; block n is at n % BLOCKS
    oldest_open="i8",  # no earlier block is open
    latest_bsr="i8",  # when the newest BSR was created
    latest_sr="i8",
    unsure_since="i8",  # data may have come since then without an SR; NEVER if known empty
    had_data_at="i8",  # when its latest block with data was granted
    filled_at="i8",  # when its latest block without room to spare was granted
    lost_in_a_row="i8",
    silent_blocks="i8",  # granted since the UE last showed any sign of data or of its queue
    packet_lcg="i8",  # of the latest arrival whose size was learnt
    last_granted="i8",  # derived, with that block's room
    last_room_bytes="i8",
    queue_bytes="i8",  # derived: the sum over flows
    # Whether its grants drain what it reports: see drain.py.
    acknowledged="?",  # it has a data bearer on RLC AM
    claimed_at="i8",  # its latest real BSR, with the bounds on the sum of its queues
    claim_bytes="i8",
    claim_high_bytes="i8",
    progress_at="i8",  # it last delivered data, or began to hold some
    paused_until="i8",
    least_block_until="i8",
    least_block_bytes="i8",
    most_block_bytes="i8",  # 0: no limit
    largest_bytes="i8",  # of data in one block: ever, and lately
    recent_bytes="i8",
    recent_at="i8",
    lost_bytes="i8",  # the room of its largest recent block that HARQ gave up on
    lost_at="i8",
    refused="i8",  # when its latest empty block under RLC AM was granted
    empty_in_a_row="i8",
    delivered_at="i8",
    unacked_bytes="f8",  # delivered lately, as of then
    debt="f8",
    debt_at="i8",
)
FLOW = record_type(
    configured="?",  # has a bearer
    acknowledged="?",  # RLC AM
    mark_count="i4",
    head="i8",  # derived: no earlier mark has bytes in the queue or in an open block
    drained_bytes="i8",  # D, after every block granted so far
    open_bytes="i8",  # derived: the part of it in open blocks
    queue_bytes="i8",  # derived: what to grant for, with a guess of what an SR announced
    expected_bytes="i8",  # the part of that which is only predicted, in this subframe
    expected_ms="f8",  # and what a bit of it is worth
    oldest_ms="f8",  # derived: about when its oldest byte that is not yet decoded arrived
    discard_ms="i8",  # the UE drops older data; 0: never
    least_bytes="i8",  # derived: what is certainly there
    returning_bytes="i8",  # lost under RLC AM, and perhaps not yet back in the UE's BSRs
    returning_until="i8",
    onset_ms="f8",  # when the data behind the latest SR arrived; NEVER once a mark has it
    bytes_per_ms="f8",  # its recent arrival rate
    packet_samples="i8",
    packet_bytes="f8",  # the usual size of one arrival
    packet_spread_bytes="f8",  # and its mean absolute deviation
    true_queue_bytes="i8",  # the oracle's only
)
MARK = record_type(
    created="i8",
    since="i8",  # the previous mark's time
    low_bytes="i8",  # the report's own bounds on A
    high_bytes="i8",
    empty="?",  # the report said 0
    onset_ms="f8",  # the time of the first arrival, if an SR told it; otherwise NEVER
    requested="i8",  # that SR's subframe
    upper_bytes="i8",  # derived: the bound on A that all reports allow
    likely_bytes="i8",  # derived: the best guess of A
    first_ms="f8",  # derived: when the first and last byte since the previous mark arrived
    last_ms="f8",
)
BLOCK = record_type(
    granted="i8",
    room_bytes="i4",  # for data
    state="i4",
    sdu_bytes="i4",  # as decoded; negative until then, or if the host does not know
    prbs="i4",
    margin_db="f4",  # by which the expected SINR exceeded its MCS's need
    careful="?",  # its MCS aimed at fewer failures
    lcg_bytes=("i4", (LCGS,)),
)


class Queues(NamedTuple):
    """The ledgers of N UEs, each known by its slot."""

    settings: Records  # (1,)
    ue: Records  # (N,)
    flow: Records  # (N, LCGS)
    mark: Records  # (N, LCGS, MARKS)
    block: Records  # (N, BLOCKS)


def new_queues(ues: int) -> Queues:
    """Return room for this many UEs. Memory is only touched as slots are used."""
    return Queues(
        np.zeros(1, SETTINGS),
        zeros(ues, UE),
        zeros((ues, LCGS), FLOW),
        zeros((ues, LCGS, MARKS), MARK),
        zeros((ues, BLOCKS), BLOCK),
    )


_NEW_UE = np.zeros(1, UE)
for _field in (
    "refresh_at",
    "latest_bsr",
    "latest_sr",
    "unsure_since",
    "had_data_at",
    "last_granted",
    "claimed_at",
    "filled_at",
    "lost_at",
):
    _NEW_UE[_field] = NEVER
_NEW_FLOW = np.zeros(1, FLOW)
_NEW_FLOW["onset_ms"] = NEVER
_NEW_FLOW["packet_bytes"] = 1000


@kernel
def clear_queues(queues: Queues, slot: int) -> None:
    """Make a slot ready for a new UE."""
    queues.ue[slot] = _NEW_UE[0]
    for lcg in range(LCGS):
        queues.flow[slot, lcg] = _NEW_FLOW[0]


@kernel
def oldest_block(ue: Record) -> int:
    """Return the number of the oldest block still stored."""
    return max(0, ue.block_count - BLOCKS)


@kernel
def find_block(ue: Record, blocks: Records, granted: int) -> int:
    """Return the index of the open block granted in this subframe, or -1."""
    for number in range(ue.oldest_open, ue.block_count):
        block = blocks[number % BLOCKS]
        if block.granted == granted and block.state <= RETRYING:
            return number % BLOCKS
    return -1


@kernel
def closed_block(ue: Record, blocks: Records, granted: int) -> int:
    """Return the index of the closed block granted in this subframe, or -1."""
    for number in range(ue.block_count - 1, oldest_block(ue) - 1, -1):
        block = blocks[number % BLOCKS]
        if block.granted < granted:
            break
        if block.granted == granted and block.state == CLOSED:
            return number % BLOCKS
    return -1


@kernel
def insert_block(ue: Record, blocks: Records, granted: int) -> int:
    """Add an empty block, in order of time, and return its index."""
    number = ue.block_count
    ue.block_count += 1
    oldest = oldest_block(ue)
    while number > oldest and blocks[(number - 1) % BLOCKS].granted > granted:
        blocks[number % BLOCKS] = blocks[(number - 1) % BLOCKS]
        number -= 1
    ue.oldest_open = max(oldest, min(ue.oldest_open, number))
    block = blocks[number % BLOCKS]
    block.granted = granted
    block.margin_db, block.sdu_bytes, block.prbs = 0, -1, 0
    for lcg in range(LCGS):
        block.lcg_bytes[lcg] = 0
    return number % BLOCKS


@kernel
def room_left(block: Record, lcg: int) -> int:
    """Return the bytes of a block that the LCGs before this one leave."""
    room_bytes = int64(block.room_bytes)
    for earlier in range(lcg):
        room_bytes -= block.lcg_bytes[earlier]
    return room_bytes


@kernel
def drained_by(queues: Queues, slot: int, lcg: int, subframe: int) -> int:
    """Return D: the flow's bytes in all blocks built up to and including this subframe."""
    ue = queues.ue[slot]
    granted_by = subframe - queues.settings[0].build_delay_subframes
    drained_bytes = queues.flow[slot, lcg].drained_bytes
    for number in range(ue.block_count - 1, oldest_block(ue) - 1, -1):
        block = queues.block[slot, number % BLOCKS]
        if block.granted <= granted_by:
            break
        drained_bytes -= block.lcg_bytes[lcg]
    return drained_bytes


@kernel
def set_block_bytes(queues: Queues, slot: int, block: Record, lcg: int, lcg_bytes: int) -> None:
    """Correct what a block carried, and with it every mark that counted the block."""
    change = lcg_bytes - block.lcg_bytes[lcg]
    if change == 0:
        return
    block.lcg_bytes[lcg] = lcg_bytes
    flow = queues.flow[slot, lcg]
    flow.drained_bytes += change
    if queues.settings[0].estimator == ORACLE:
        return  # its marks are true arrivals, which no block enters
    built = block.granted + queues.settings[0].build_delay_subframes
    for index in range(flow.mark_count - 1, -1, -1):
        mark = queues.mark[slot, lcg, index]
        if mark.created < built:
            break
        mark.low_bytes += change
        mark.high_bytes += change


@kernel
def insert_mark(flow: Record, marks: Records, created: int) -> int:
    """Return the index of the mark for this subframe, adding it in order of time if it is new."""
    if flow.mark_count == MARKS:
        _make_room(flow, marks)
    index = int64(flow.mark_count)
    while index > 0 and marks[index - 1].created > created:
        index -= 1
    if index > 0 and marks[index - 1].created == created:
        return index - 1
    for later in range(flow.mark_count, index, -1):
        marks[later] = marks[later - 1]
    flow.mark_count += 1
    mark = marks[index]
    mark.created = created
    mark.since = marks[index - 1].created if index > 0 else NEVER
    mark.onset_ms = NEVER
    if index + 1 < flow.mark_count:
        following = marks[index + 1]
        following.since = created
        if following.onset_ms <= created:
            mark.onset_ms, mark.requested = following.onset_ms, following.requested
            following.onset_ms = NEVER
    return index


@kernel
def _make_room(flow: Record, marks: Records) -> None:
    """Forget marks whose bytes have left, or else the one that says least about time."""
    first, count = 0, min(flow.head - 1, MARKS // 2)
    if count < 1:
        first, count = 1, 1
        for index in range(2, MARKS - 1):
            span = marks[index + 1].created - marks[index - 1].created
            if span < marks[first + 1].created - marks[first - 1].created:
                first = index
        gone, following = marks[first], marks[first + 1]
        following.since = gone.since
        following.first_ms = gone.first_ms
        following.onset_ms, following.requested = gone.onset_ms, gone.requested
    else:
        flow.head -= count
    for index in range(first, MARKS - count):
        marks[index] = marks[index + count]
    flow.mark_count -= count
