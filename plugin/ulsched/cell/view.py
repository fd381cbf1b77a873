"""Reads a cell's state into one row per UE, for users' policies and the live view."""

from typing import Annotated

import numpy as np

from ulsched.arrays import NEVER, Floats, Ints
from ulsched.cell.eligibility import PREDICTED
from ulsched.cell.state import CellState, is_bulk, kept_share
from ulsched.cell.table import Demand
from ulsched.compile.kernels import kernel
from ulsched.estimate.arrivals import is_live, next_arrival
from ulsched.estimate.channel import refresh_channel, subband_sinr_db
from ulsched.estimate.queues import flow_hol_ms, hol_ms
from ulsched.lte.bsr import LCGS
from ulsched.records import Table


class UeRow:
    """The fields of `CellView`, and a few more."""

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
    average_kbps: float
    bler: float
    last_prbs: int
    last_mcs: int
    lcg_hol_ms: Annotated[Floats, ("f8", (LCGS,))]
    lcg_budget_ms: Annotated[Floats, ("f8", (LCGS,))]
    bulk: bool
    next_arrival_ms: float


@kernel
def describe(state: CellState, rows: Table[UeRow], fresh_channels: bool) -> int:
    """Fill a row for each UE and return how many. Without `fresh_channels` nothing changes."""
    cell, count = state.cell[0], 0
    for slot in range(cell.slots_used):
        context, link = state.context[slot], state.channels.link[slot]
        if context.rnti == 0:
            continue
        if fresh_channels:
            refresh_channel(state.channels, slot, cell.now)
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
        row.sinr_db, row.full_power_prbs, row.bler = link.sinr_db, link.full_power_prbs, link.bler
        row.average_kbps = context.average_bits * kept_share(cell, context)
        row.last_prbs, row.last_mcs = context.last_prbs, context.last_mcs
    return count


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
def add_predicted(demand: Demand, rows: Table[UeRow], row_of_slot: Ints, count: int) -> None:
    """Count the table's predicted bytes in the queues of `count` rows."""
    for index in range(count):
        row_of_slot[rows[index].slot] = index
    for wanted in demand.row[: demand.totals[0].rows]:
        if wanted.reason == PREDICTED:
            row = rows[row_of_slot[demand.ue[wanted.ue].slot]]
            if row.queue_bytes == 0:
                row.class_weight = demand.flow_class[row.slot, wanted.lcg].weight
            row.queue_bytes += int(wanted.size_bytes)
            row.lcg_queue_bytes[wanted.lcg] += int(wanted.size_bytes)


@kernel
def describe_subbands(state: CellState, rows: Table[UeRow], sinr_db: Floats) -> None:
    """Fill in the SINR by sub-band of as many rows as `sinr_db` has."""
    band, now = state.channels.band[0], state.cell[0].now
    for at in range(len(sinr_db)):
        for index in range(band.subbands):
            sinr_db[at, index] = subband_sinr_db(state.channels, rows[at].slot, index, now)
