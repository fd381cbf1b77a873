"""What every estimator keeps for a UE: the blocks it was granted, and samples of its arrival curve.

A flow is one logical channel group (LCG) of one UE. Its queue is first in, first out, so two
cumulative byte counts describe it: arrivals A(t), and bytes D(t) drained into transport blocks. A
BSR created at t says A(t) = D(t) + queue, and becomes a *sample* of A. The bytes between two
samples arrived between their times. Samples are kept in order of creation, so the order in
which HARQ delivers them does not matter. All storage has a fixed size.
"""

from typing import Annotated, NamedTuple

from ulsched.arrays import NEVER, Ints, int64
from ulsched.compile.kernels import kernel
from ulsched.lte.bsr import LCGS
from ulsched.records import Cube, Grid, Int32, Table, new_cube, new_grid, new_table
from ulsched.tuning import Tuning

BOUNDS, PAPER, ORACLE = range(3)
ESTIMATORS = {"bounds": BOUNDS, "paper": PAPER, "oracle": ORACLE}

SAMPLES = 48  # per flow; a longer history is thinned
BLOCKS = 128  # per UE; more than can be in HARQ at once

# A block is open up to RETRYING: what it carried is still a guess.
PLANNED, SENT, RETRYING, CLOSED, VOID = range(5)

HEADER_BYTES = 16  # MAC and RLC headers vary by less, so a smaller difference proves no data

PerLcg = Annotated[Ints, ("i4", (LCGS,))]


class Settings:
    """The host's timing and quirks. proto/ulsched.proto defines them."""

    estimator: int
    build_delay_subframes: int
    feedback_delay_subframes: int
    harq_span_subframes: int  # from a grant to its last possible outcome
    sr_period_subframes: int
    overhead_bytes: int
    free_bsrs: bool  # a BSR needs no grant, and so follows each arrival
    no_padding_bsr: bool
    one_pdu_per_block: bool


class UeLedger:
    """What its flows share."""

    refresh_at: int  # the subframe from which the derived fields are stale
    block_count: int  # ever; block n is at n % BLOCKS
    oldest_open: int  # no earlier block is open
    latest_bsr: int  # when the newest BSR was created
    latest_sr: int
    unsure_since: int  # data may have come since then without an SR; NEVER if known empty
    had_data_at: int  # when its latest block with data was granted
    filled_at: int  # when its latest block without room to spare was granted
    lost_in_a_row: int
    silent_blocks: int  # granted since the UE last showed any sign of data or of its queue
    packet_lcg: int  # of the latest arrival whose size was learnt
    drain_order: PerLcg  # its LCGs, the highest priority first
    last_granted: int  # derived
    roomy_at: int  # derived: when its latest block with room for more than a BSR was granted
    failed_at: int  # when the eNB last failed to decode the first transmission of a block
    queue_bytes: int  # derived: the sum over flows

    # The latest SR, even a repeat, which shows when the UE has its SR occasions.
    occasion_at: int
    occasion_heard_at: int

    # What it says that it holds: see reports.py.
    reported_at: int  # its latest real BSR, with the bounds on the sum of its queues
    reported_bytes: int
    reported_high_bytes: int
    progress_at: int  # it last delivered data, or began to hold some
    resend_bytes: int  # the block that a waiting RLC retransmission needs, as the host says; or 0
    resend_changed_at: int


class FlowLedger:
    """One LCG of one UE."""

    configured: bool  # has a bearer
    acknowledged: bool  # RLC AM
    sample_count: Int32
    fitted: int  # this many of its first samples have not changed since they were last fitted
    head: int  # derived: no earlier sample has bytes in the queue or in an open block
    drained_bytes: int  # D, after every block granted so far
    open_bytes: int  # derived: the part of it in open blocks
    queue_bytes: int  # derived: what to grant for, with a guess of what an SR announced
    oldest_ms: float  # derived: about when its oldest byte that is not yet decoded arrived
    waiting_since: int  # derived: grants have not covered its queue since
    discard_ms: int  # the UE drops older data; 0: never
    least_bytes: int  # derived: what is certainly there
    reported_bytes: int  # the bounds of the latest BSR that gave this LCG
    reported_high_bytes: int
    returning_bytes: int  # lost under RLC AM, and perhaps not yet back in the UE's BSRs
    returning_until: int
    onset_ms: float  # when the data behind the latest SR arrived; NEVER once a sample has it
    bytes_per_ms: float  # its recent arrival rate
    packet_samples: int
    packet_bytes: float  # the usual size of one arrival
    packet_spread_bytes: float  # and its mean absolute deviation
    median_bytes: int  # of the arrivals that windows.py has seen lately; 0 before the first
    true_queue_bytes: int  # the oracle's only


class Sample:
    """One BSR, as a point on a flow's arrival curve."""

    created: int
    since: int  # the previous sample's time
    low_bytes: int  # the report's own bounds on A
    high_bytes: int
    empty: bool  # the report said 0
    onset_ms: float  # the time of the first arrival, if an SR told it; otherwise NEVER
    requested: int  # that SR's subframe
    upper_bytes: int  # derived: the bound on A that all reports allow
    dropped_bytes: int  # derived: by how much later reports lower the report's own bounds
    least_bytes: int  # derived: the lower bound on A that earlier reports allow
    likely_bytes: int  # derived: the best guess of A
    first_ms: float  # derived: when the first and last byte since the previous sample arrived
    last_ms: float


class Block:
    """One granted transport block."""

    granted: int
    room_bytes: Int32  # for data
    state: Int32
    sdu_bytes: Int32  # as decoded; negative until then, or if the host does not know
    prbs: Int32
    margin_db: Annotated[float, "f4"]  # by which the expected SINR exceeded its MCS's need
    waste_weight: Annotated[float, "f4"]  # see cell/price.py; negative unless it was predicted
    lcg_bytes: PerLcg

    # For a user's policy to read.
    first_prb: Annotated[int, "i2"]
    mcs: Annotated[int, "i2"]
    failures: Annotated[int, "i2"]
    is_decoded: bool


class Queues(NamedTuple):
    """The ledgers of N UEs, each known by its slot."""

    settings: Table[Settings]  # (1,)
    tuning: Table[Tuning]  # (1,)
    ue: Table[UeLedger]  # (N,)
    flow: Grid[FlowLedger]  # (N, LCGS)
    sample: Cube[Sample]  # (N, LCGS, SAMPLES)
    block: Grid[Block]  # (N, BLOCKS)


def new_queues(ues: int, tuning: Tuning) -> Queues:
    """Return room for this many UEs."""
    return Queues(
        new_table(Settings),
        tuning.as_table(),
        new_table(UeLedger, ues),
        new_grid(FlowLedger, ues, LCGS),
        new_cube(Sample, ues, LCGS, SAMPLES),
        new_grid(Block, ues, BLOCKS),
    )


_NEW_UE, _NEW_FLOW = new_table(UeLedger), new_table(FlowLedger)
for _field in (
    *("refresh_at", "latest_bsr", "latest_sr", "unsure_since", "had_data_at", "last_granted"),
    *("failed_at", "reported_at", "roomy_at", "filled_at", "resend_changed_at", "occasion_at"),
):
    _NEW_UE[_field] = NEVER
_NEW_UE["drain_order"] = range(LCGS)
_NEW_FLOW["onset_ms"] = NEVER
_NEW_FLOW["packet_bytes"] = 1000  # until one is seen


@kernel
def clear_queues(queues: Queues, slot: int) -> None:
    """Make a slot ready for a new UE."""
    queues.ue[slot] = _NEW_UE[0]
    for lcg in range(LCGS):
        queues.flow[slot, lcg] = _NEW_FLOW[0]


@kernel
def oldest_block(ue: UeLedger) -> int:
    """Return the number of the oldest block still stored."""
    return max(0, ue.block_count - BLOCKS)


@kernel
def find_block(ue: UeLedger, blocks: Table[Block], granted: int) -> int:
    """Return the index of the open block granted in this subframe, or -1."""
    for number in range(ue.oldest_open, ue.block_count):
        block = blocks[number % BLOCKS]
        if block.granted == granted and block.state <= RETRYING:
            return number % BLOCKS
    return -1


@kernel
def closed_block(ue: UeLedger, blocks: Table[Block], granted: int) -> int:
    """Return the index of the closed block granted in this subframe, or -1."""
    for number in range(ue.block_count - 1, oldest_block(ue) - 1, -1):
        block = blocks[number % BLOCKS]
        if block.granted < granted:
            break
        if block.granted == granted and block.state == CLOSED:
            return number % BLOCKS
    return -1


@kernel
def insert_block(ue: UeLedger, blocks: Table[Block], granted: int) -> int:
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
    block.margin_db, block.sdu_bytes, block.prbs, block.waste_weight = 0, -1, 0, -1
    block.failures, block.is_decoded = 0, False
    for lcg in range(LCGS):
        block.lcg_bytes[lcg] = 0
    return number % BLOCKS


@kernel
def room_left(ue: UeLedger, block: Block, ranks: int = LCGS) -> int:
    """Return the bytes of a block that this many LCGs, from the highest priority on, leave."""
    room_bytes = int64(block.room_bytes)
    for rank in range(ranks):
        room_bytes -= block.lcg_bytes[ue.drain_order[rank]]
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
def set_block_bytes(queues: Queues, slot: int, block: Block, lcg: int, lcg_bytes: int) -> None:
    """Correct what a block carried, and with it every sample that counted the block."""
    change = lcg_bytes - block.lcg_bytes[lcg]
    if change == 0:
        return
    block.lcg_bytes[lcg] = lcg_bytes
    flow = queues.flow[slot, lcg]
    flow.drained_bytes += change
    if queues.settings[0].estimator == ORACLE:
        return  # its samples are true arrivals, which no block enters
    built = block.granted + queues.settings[0].build_delay_subframes
    for index in range(flow.sample_count - 1, -1, -1):
        sample = queues.sample[slot, lcg, index]
        if sample.created < built:
            break
        sample.low_bytes += change
        sample.high_bytes += change
        flow.fitted = min(flow.fitted, index)


@kernel
def insert_sample(flow: FlowLedger, samples: Table[Sample], created: int) -> int:
    """Return the index of the sample for this subframe, adding it in order of time if it is new."""
    if flow.sample_count == SAMPLES:
        _make_room(flow, samples)
    index = int64(flow.sample_count)
    while index > 0 and samples[index - 1].created > created:
        index -= 1
    is_known = index > 0 and samples[index - 1].created == created
    flow.fitted = min(flow.fitted, index - is_known)
    if is_known:
        return index - 1
    for later in range(flow.sample_count, index, -1):
        samples[later] = samples[later - 1]
    flow.sample_count += 1
    sample = samples[index]
    sample.created = created
    sample.since = samples[index - 1].created if index > 0 else NEVER
    sample.onset_ms = NEVER
    if index + 1 < flow.sample_count:
        following = samples[index + 1]
        following.since = created
        if following.onset_ms <= created:
            sample.onset_ms, sample.requested = following.onset_ms, following.requested
            following.onset_ms = NEVER
    return index


@kernel
def _make_room(flow: FlowLedger, samples: Table[Sample]) -> None:
    """Forget samples whose bytes have left, or else the one that says least about time."""
    first, count = 0, min(flow.head - 1, SAMPLES // 2)
    if count < 1:
        first, count = 1, 1
        for index in range(2, SAMPLES - 1):
            span = samples[index + 1].created - samples[index - 1].created
            if span < samples[first + 1].created - samples[first - 1].created:
                first = index
        gone, following = samples[first], samples[first + 1]
        following.since = gone.since
        following.first_ms = gone.first_ms
        following.onset_ms, following.requested = gone.onset_ms, gone.requested
    else:
        flow.head -= count
    for index in range(first, SAMPLES - count):
        samples[index] = samples[index + count]
    flow.sample_count -= count
    flow.fitted = max(flow.fitted - count, 0) if first == 0 else 0
