"""Reads a cell's state into one row per UE, for users' policies and the live view."""

import numpy as np

from ulsched.arrays import Floats, Records, record_type
from ulsched.cell.state import CellState, average_bits
from ulsched.compile.kernels import kernel
from ulsched.estimate.channel import refresh_channel, subband_sinr_db
from ulsched.estimate.queues import flow_hol_ms, hol_ms
from ulsched.lte.bsr import LCGS

UE_ROW = record_type(
    slot="i8",
    rnti="i8",
    schedulable="?",
    queue_bytes="i8",
    lcg_queue_bytes=("i8", (LCGS,)),
    lcg_qci=("i8", (LCGS,)),
    hol_ms="f8",
    class_weight="f8",
    sinr_db="f8",
    full_power_prbs="f8",
    average_kbps="f8",
    bler="f8",
    last_prbs="i8",
    last_mcs="i8",
    lcg_hol_ms=("f8", (LCGS,)),
    lcg_budget_ms=("f8", (LCGS,)),
    bulk="?",
    next_arrival_ms="f8",
)


@kernel
def describe(state: CellState, rows: Records, fresh_channels: bool) -> int:
    """Fill a row for each UE and return how many. Without `fresh_channels` nothing changes."""
    cell, count = state.cell[0], 0
    for slot in range(cell.slots_used):
        member, link = state.member[slot], state.channels.link[slot]
        if member.rnti == 0:
            continue
        if fresh_channels:
            refresh_channel(state.channels, slot, cell.now)
        row = rows[count]
        count += 1
        row.slot, row.rnti = slot, member.rnti
        ue = state.queues.ue[slot]
        held_back = cell.now < max(ue.paused_until, ue.least_block_until)
        row.schedulable = member.taken_at != cell.now and not held_back
        row.next_arrival_ms = np.inf
        if member.expected_at > 0:
            row.next_arrival_ms = member.expected_at - cell.now - cell.ahead_subframes
        row.queue_bytes = ue.queue_bytes
        row.class_weight = row.hol_ms = 0.0
        bulk_until = cell.now
        for lcg in range(LCGS):
            row.lcg_queue_bytes[lcg] = state.queues.flow[slot, lcg].queue_bytes
            row.lcg_qci[lcg] = state.flow_class[slot, lcg].qci
            row.lcg_budget_ms[lcg] = state.flow_class[slot, lcg].budget_ms
            row.lcg_hol_ms[lcg] = flow_hol_ms(state.queues, slot, lcg, cell.now)
            bulk_until = max(bulk_until, member.bulk_until[lcg])
            if row.lcg_queue_bytes[lcg] > 0:
                row.class_weight = max(row.class_weight, state.flow_class[slot, lcg].weight)
        row.bulk = bulk_until > cell.now
        if row.queue_bytes > 0:
            row.hol_ms = max(0.0, hol_ms(state.queues, slot, cell.now, cell.now + (1 << 20)))
        else:
            row.class_weight = 1.0
        row.sinr_db, row.full_power_prbs, row.bler = link.sinr_db, link.full_power_prbs, link.bler
        row.average_kbps = average_bits(cell, member)
        row.last_prbs, row.last_mcs = member.last_prbs, member.last_mcs
    return count


@kernel
def describe_subbands(state: CellState, rows: Records, sinr_db: Floats) -> None:
    """Fill in the SINR by sub-band of as many rows as `sinr_db` has."""
    band, now = state.channels.band[0], state.cell[0].now
    for at in range(len(sinr_db)):
        link, subbands = state.channels.link[rows[at].slot], state.channels.subband[rows[at].slot]
        for index in range(band.subbands):
            sinr_db[at, index] = subband_sinr_db(band, link, subbands[index], now)
