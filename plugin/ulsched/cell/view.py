"""Reads a cell's state into rows, for users' policies and the live view. It changes nothing."""

from typing import Annotated, NamedTuple

import numpy as np

from ulsched.arrays import NEVER, Floats, Ints
from ulsched.cell.eligibility import PREDICTED
from ulsched.cell.state import CellState, is_bulk, kept_share
from ulsched.cell.table import Demand
from ulsched.compile.kernels import kernel
from ulsched.estimate.arrivals import is_live, next_arrival
from ulsched.estimate.channel import refresh_channel, subband_sinr_db
from ulsched.estimate.ledger import BLOCKS, CLOSED, RETRYING, VOID, Block
from ulsched.estimate.queues import flow_hol_ms, hol_ms
from ulsched.estimate.width import full_rate_bytes
from ulsched.lte.bsr import LCGS
from ulsched.records import Grid, Table

OUTCOMES = ("none", "pending", "retrying", "decoded", "lost", "unused", "refused")
_NONE, _PENDING, _RETRYING, _DECODED, _LOST, _UNUSED, _REFUSED = range(len(OUTCOMES))


class Connected(NamedTuple):
    """The connected UEs, in the order of a policy's arrays."""

    slot: Ints
    index_of_slot: Ints


class UeRow:
    """The estimates among the fields of `CellView`, and a few more."""

    slot: int
    rnti: int
    schedulable: bool
    queue_bytes: int
    lcg_queue_bytes: Annotated[Ints, ("i8", (LCGS,))]
    lcg_qci: Annotated[Ints, ("i8", (LCGS,))]
    hol_ms: float
    class_weight: float
    sinr_db: float
    full_power_prbs: float
    full_rate_kbps: float
    average_kbps: float
    average_prbs: float
    bler: float
    last_prbs: int
    last_mcs: int
    lcg_hol_ms: Annotated[Floats, ("f8", (LCGS,))]
    lcg_budget_ms: Annotated[Floats, ("f8", (LCGS,))]
    bulk: bool
    next_arrival_ms: float


class RowLabel:
    """The fields of `DemandView` that a row of the demand table has only through its flow."""

    ue_index: int
    qci: int
    budget_ms: float
    reliability: float
    class_weight: float


class GrantRow:
    """The fields of `RecentGrants`."""

    outcome: int  # indexes OUTCOMES
    subframe: int
    first_prb: int
    prbs: int
    mcs: int
    block_bytes: int
    data_bytes: int
    failures: int


@kernel
def list_connected(state: CellState, connected: Connected) -> int:
    """List the UEs in the order of `describe`, and return how many there are."""
    count = 0
    for slot in range(state.cell[0].slots_used):
        if state.context[slot].rnti != 0:
            connected.slot[count], connected.index_of_slot[slot] = slot, count
            count += 1
    return count


@kernel
def describe(state: CellState, rows: Table[UeRow], fresh_channels: bool) -> int:
    """Fill a row for each UE and return how many."""
    cell, count = state.cell[0], 0
    for slot in range(cell.slots_used):
        context = state.context[slot]
        if context.rnti == 0:
            continue
        row = rows[count]
        count += 1
        row.slot, row.rnti = slot, context.rnti
        ue = state.queues.ue[slot]
        held_back = cell.now < state.restraint[slot].paused_until or ue.resend_bytes > 0
        row.schedulable = context.taken_at != cell.now and not held_back
        row.next_arrival_ms = _next_arrival_ms(state, slot) if cell.predicts else np.inf
        row.queue_bytes = ue.queue_bytes
        row.class_weight = row.hol_ms = 0.0
        for lcg in range(LCGS):
            row.lcg_queue_bytes[lcg] = state.queues.flow[slot, lcg].queue_bytes
            row.lcg_qci[lcg] = state.flow_class[slot, lcg].qci
            row.lcg_budget_ms[lcg] = state.flow_class[slot, lcg].budget_ms
            row.lcg_hol_ms[lcg] = flow_hol_ms(state.queues, slot, lcg, cell.now)
            if row.lcg_queue_bytes[lcg] > 0:
                row.class_weight = max(row.class_weight, state.flow_class[slot, lcg].weight)
        row.bulk = is_bulk(state, slot)
        if row.queue_bytes > 0:
            row.hol_ms = max(0.0, hol_ms(state.queues, slot, cell.now, cell.now + (1 << 20)))
        else:
            row.class_weight = 1.0
        _describe_channel(state, slot, row, fresh_channels)
        kept = kept_share(cell, context)
        row.average_kbps, row.average_prbs = kept * context.average_bits, kept * context.use_prbs
        row.last_prbs, row.last_mcs = context.last_prbs, context.last_mcs
    return count


@kernel
def _describe_channel(state: CellState, slot: int, row: UeRow, is_fresh: bool) -> None:
    """An idle UE's channel may need a refresh. That is undone, as reading must change no grant."""
    link = state.channels.link[slot]
    before = link.stale, link.refreshed_at, link.sinr_db, link.snr, link.full_power_prbs
    if is_fresh:
        refresh_channel(state.channels, slot, state.cell[0].now)
        row.full_rate_kbps = 8 * full_rate_bytes(link, len(state.free))
    row.sinr_db, row.full_power_prbs, row.bler = link.sinr_db, link.full_power_prbs, link.bler
    link.stale, link.refreshed_at, link.sinr_db, link.snr, link.full_power_prbs = before


@kernel
def _next_arrival_ms(state: CellState, slot: int) -> float:
    subframe, soonest_ms = state.cell[0].now + state.cell[0].ahead_subframes, np.inf
    for lcg in range(LCGS):
        pattern = state.patterns.flow[slot, lcg]
        if is_live(pattern, subframe):
            at = next_arrival(pattern, state.patterns.forecast[slot, lcg], subframe)
            soonest_ms = min(soonest_ms, at - subframe) if at > NEVER else soonest_ms
    return soonest_ms


@kernel
def add_predicted(demand: Demand, connected: Connected, rows: Table[UeRow]) -> None:
    """Count the table's predicted bytes in the UEs' queues."""
    for wanted in demand.row[: demand.totals[0].rows]:
        if wanted.reason == PREDICTED:
            row = rows[connected.index_of_slot[demand.ue[wanted.ue].slot]]
            if row.queue_bytes == 0:
                row.class_weight = demand.flow_class[row.slot, wanted.lcg].weight
            row.queue_bytes += int(wanted.size_bytes)
            row.lcg_queue_bytes[wanted.lcg] += int(wanted.size_bytes)


@kernel
def describe_subbands(state: CellState, connected: Connected, sinr_db: Floats) -> None:
    """Fill in the SINR by sub-band of as many UEs as `sinr_db` has rows."""
    band, now = state.channels.band[0], state.cell[0].now
    for at in range(len(sinr_db)):
        for index in range(band.subbands):
            sinr_db[at, index] = subband_sinr_db(state.channels, connected.slot[at], index, now)


@kernel
def label_rows(demand: Demand, connected: Connected, labels: Table[RowLabel]) -> None:
    """Fill a label for each row of the table."""
    for index in range(demand.totals[0].rows):
        row, label = demand.row[index], labels[index]
        slot = demand.ue[row.ue].slot
        known = demand.flow_class[slot, row.lcg]
        label.ue_index, label.qci = connected.index_of_slot[slot], known.qci
        label.budget_ms, label.reliability = known.budget_ms, known.reliability
        label.class_weight = known.weight


@kernel
def describe_grants(
    state: CellState, connected: Connected, rows: Grid[GrantRow], shape: tuple[int, int]
) -> None:
    """Fill these zeroed rows with each UE's latest blocks, the newest first."""
    ues, depth = shape
    for at in range(ues):
        slot = connected.slot[at]
        count = state.queues.ue[slot].block_count
        for age in range(min(count, depth)):
            block, row = state.queues.block[slot, (count - 1 - age) % BLOCKS], rows[at, age]
            row.outcome, row.subframe = _outcome(block), block.granted - state.cell[0].origin
            row.first_prb, row.prbs, row.mcs = block.first_prb, block.prbs, block.mcs
            row.block_bytes = block.room_bytes + state.queues.settings[0].overhead_bytes
            row.data_bytes = 0 if row.outcome == _LOST else max(block.sdu_bytes, -1)
            row.failures = block.failures


@kernel
def _outcome(block: Block) -> int:
    if block.state == VOID:
        return _REFUSED
    if block.state != CLOSED:
        return _RETRYING if block.state == RETRYING else _PENDING
    if block.is_decoded:
        return _DECODED
    return _UNUSED if block.sdu_bytes == 0 else _LOST
