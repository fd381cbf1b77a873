"""Enters a checked report's events into the cell's state."""

from typing import Annotated

import numpy as np

from ulsched.agent import ulsched_pb2 as pb
from ulsched.agent.protocol.wire import FIELD, Columns, real, value
from ulsched.arrays import Ints, int64
from ulsched.cell.link_adaptation import granted_margin_db, on_first_outcome
from ulsched.cell.price import note_contents
from ulsched.cell.restraint import judge_block, on_empty_report
from ulsched.cell.state import PLANS, CellState, activate, kept_share
from ulsched.cell.unkept import count_block
from ulsched.compile.kernels import kernel
from ulsched.estimate import events
from ulsched.estimate.channel import on_phr, on_sinr
from ulsched.estimate.dips import on_measurement
from ulsched.estimate.ledger import ORACLE, RETRYING, SENT, Block, closed_block, find_block
from ulsched.estimate.oracle import on_true_arrival, on_true_queue
from ulsched.estimate.reports import after_report, on_contents, on_report
from ulsched.lte.bsr import BSR_HIGH_BYTES, BSR_LOW_BYTES, LCGS
from ulsched.records import Table

ROUND_TRIPS = 1024  # how many of the latest are kept
_VERDICTS = len(pb.Verdict.keys())


class Tally:
    """What the host has said of its subframes, since the session's start."""

    verdicts: Annotated[Ints, ("i8", (_VERDICTS,))]
    grants_issued: int  # by the agent
    grants_refused: int
    round_trip_count: int
    round_trip_ns: Annotated[Ints, ("i8", (ROUND_TRIPS,))]
    grants_allowed: int  # reports with a max_grants above 0
    reports_since_request: int  # since the first SR or BSR
    outcomes: int
    replies_with_grants: int


@kernel
def open_report(report: Columns, state: CellState, tallies: Table[Tally]) -> None:
    """Take the subframe, what may be granted in it, and the host's counts."""
    _opportunity(report, state)
    _count(report, tallies[0])


@kernel
def enter_events(report: Columns, state: CellState, waitlisted: bool) -> None:
    """Apply the events of the UEs that are on the waitlist, or else of all other known ones."""
    _grants(report, state, waitlisted)
    _measurements(report, state, waitlisted)
    _outcomes(report, state, waitlisted)
    _requests(report, state, waitlisted)
    _judge_blocks(report, state, waitlisted)
    if state.queues.settings[0].estimator == ORACLE:
        _truth(report, state, waitlisted)


@kernel
def _slot(state: CellState, rnti: int, waitlisted: bool) -> int:
    """Return the UE's slot, or -1 if it is unknown or its events are not the ones being entered."""
    slot = int64(state.slot_after_rnti[rnti]) - 1
    is_waitlisted = slot >= 0 and state.cell[0].keeps_waitlist and state.context[slot].waitlisted
    return slot if is_waitlisted == waitlisted else -1


@kernel
def _woken_slot(state: CellState, rnti: int, waitlisted: bool) -> int:
    slot = _slot(state, rnti, waitlisted)
    if slot >= 0:
        activate(state.cell[0], state.context[slot], state.active, slot)
    return slot


@kernel
def _opportunity(report: Columns, state: CellState) -> None:
    cell = state.cell[0]
    cell.now, cell.origin = report.count[FIELD.subframe], report.count[FIELD.origin_subframe]
    if report.count[FIELD.ahead_subframes] > 0:  # the host adapts its lead
        cell.ahead_subframes = min(report.count[FIELD.ahead_subframes], pb.LIMIT_AHEAD_SUBFRAMES)
    cell.free_prbs = cell.issued = 0
    for prb in range(len(state.free)):
        state.free[prb] = False
    for row in range(report.count[FIELD.free_prbs]):
        first = value(report, FIELD.free_first_prb, row)
        for prb in range(first, first + value(report, FIELD.free_prbs, row)):
            cell.free_prbs += not state.free[prb]
            state.free[prb] = True
    cell.max_grants = min(report.count[FIELD.max_grants], cell.free_prbs)
    for row in range(report.count[FIELD.busy_rnti]):
        slot = int64(state.slot_after_rnti[value(report, FIELD.busy_rnti, row)]) - 1
        if slot >= 0:
            state.context[slot].taken_at = cell.now


@kernel
def _count(report: Columns, tally: Tally) -> None:
    verdict = report.count[FIELD.previous_verdict]
    if 0 <= verdict < _VERDICTS:
        tally.verdicts[verdict] += 1
    if report.count[FIELD.previous_round_trip_ns] > 0:
        at = tally.round_trip_count % ROUND_TRIPS
        tally.round_trip_ns[at] = report.count[FIELD.previous_round_trip_ns]
        tally.round_trip_count += 1
    tally.grants_allowed += report.count[FIELD.max_grants] > 0
    requests = report.count[FIELD.sr_rnti] + report.count[FIELD.bsr_rnti]
    if requests > 0 or tally.reports_since_request > 0:
        tally.reports_since_request += 1
    tally.outcomes += report.count[FIELD.harq_rnti]
    tally.grants_refused += report.count[FIELD.refused_rnti]
    for row in range(report.count[FIELD.applied_rnti]):
        tally.grants_issued += value(report, FIELD.applied_origin, row) == pb.ORIGIN_AGENT


@kernel
def _grants(report: Columns, state: CellState, waitlisted: bool) -> None:
    cell = state.cell[0]
    for row in range(report.count[FIELD.refused_rnti]):
        slot = _slot(state, value(report, FIELD.refused_rnti, row), waitlisted)
        if slot >= 0:
            state.context[slot].refused_in_a_row += 1
            state.context[slot].refused_at = cell.now
    for row in range(report.count[FIELD.applied_rnti]):
        slot = _woken_slot(state, value(report, FIELD.applied_rnti, row), waitlisted)
        if slot < 0:
            continue
        context = state.context[slot]
        granted = cell.now - value(report, FIELD.applied_age, row)
        block_bytes = value(report, FIELD.applied_block_bytes, row)
        context.last_prbs = value(report, FIELD.applied_prbs, row)
        context.last_mcs = value(report, FIELD.applied_mcs, row)
        is_ours = value(report, FIELD.applied_origin, row) == pb.ORIGIN_AGENT
        if is_ours:
            context.refused_in_a_row = 0
        kept = kept_share(cell, context)
        context.average_bits = kept * context.average_bits + cell.smoothing * 8 * block_bytes
        context.use_prbs = kept * context.use_prbs + cell.smoothing * context.last_prbs
        context.average_at = cell.now
        index = events.on_grant(state.queues, slot, granted, block_bytes, SENT)
        span = value(report, FIELD.applied_first_prb, row), context.last_prbs
        margin_db = granted_margin_db(state.channels, slot, span, context.last_mcs)
        block = state.queues.block[slot, index]
        block.margin_db, block.mcs = margin_db, context.last_mcs
        block.first_prb, block.prbs = span
        context.used_prbs += block.prbs
        block.waste_weight = context.waste_weight[granted % PLANS] if is_ours else -1


@kernel
def _measurements(report: Columns, state: CellState, waitlisted: bool) -> None:
    now = state.cell[0].now
    for row in range(report.count[FIELD.phr_rnti]):
        slot = _slot(state, value(report, FIELD.phr_rnti, row), waitlisted)
        if slot >= 0:
            prbs = value(report, FIELD.phr_prbs, row)
            on_phr(state.channels, slot, now, real(report, FIELD.phr_db, row), prbs)
    for row in range(report.count[FIELD.sinr_rnti]):
        slot = _slot(state, value(report, FIELD.sinr_rnti, row), waitlisted)
        if slot >= 0:
            at = now - value(report, FIELD.sinr_age, row)
            span = value(report, FIELD.sinr_first_prb, row), value(report, FIELD.sinr_prbs, row)
            sent_prbs = value(report, FIELD.sinr_sent_prbs, row)
            sinr_db, link = real(report, FIELD.sinr_db, row), state.channels.link[slot]
            on_sinr(state.channels, slot, at, span, sent_prbs, sinr_db)
            on_measurement(state.queues.tuning[0], state.dip[slot], link, now, sent_prbs, sinr_db)


@kernel
def _outcomes(report: Columns, state: CellState, waitlisted: bool) -> None:
    queues, now = state.queues, state.cell[0].now
    for row in range(report.count[FIELD.harq_rnti]):
        slot = _woken_slot(state, value(report, FIELD.harq_rnti, row), waitlisted)
        if slot < 0:
            continue
        granted = now - value(report, FIELD.harq_grant_age, row)
        index = find_block(queues.ue[slot], queues.block[slot], granted)
        if index < 0:
            continue
        block = queues.block[slot, index]
        outcome = value(report, FIELD.harq_outcome, row)
        if outcome == pb.HARQ_UNUSED:
            events.on_unused(queues, slot, block)
            continue
        block.is_decoded = outcome == pb.HARQ_DECODED
        if not block.is_decoded:
            block.failures += 1
        if block.state != RETRYING:
            on_first_outcome(state.channels, slot, block.is_decoded, block.margin_db)
        at = report.start[FIELD.harq_lcg_bytes] + LCGS * row
        if state.context[slot].has_budget and outcome != pb.HARQ_RETRYING:
            _count_misses(state, slot, block, report.ints[at : at + LCGS], outcome == pb.HARQ_LOST)
        if outcome == pb.HARQ_DECODED:
            events.on_decoded(queues, slot, block, report.ints[at : at + LCGS])
        elif outcome == pb.HARQ_LOST:
            events.on_lost(queues, slot, block, now)
        else:
            events.on_retrying(queues.ue[slot], block, now)
            state.context[slot].used_prbs += block.prbs


@kernel
def _count_misses(
    state: CellState, slot: int, block: Block, sdu_bytes: np.ndarray, is_lost: bool
) -> None:
    for lcg in range(LCGS):
        size_bytes = sdu_bytes[lcg] if sdu_bytes[lcg] >= 0 else block.lcg_bytes[lcg]
        if size_bytes > 0 and state.flow_class[slot, lcg].is_stated:
            count_block(state, slot, lcg, block, is_lost)


@kernel
def _requests(report: Columns, state: CellState, waitlisted: bool) -> None:
    now = state.cell[0].now
    for row in range(report.count[FIELD.sr_rnti]):
        slot = _woken_slot(state, value(report, FIELD.sr_rnti, row), waitlisted)
        if slot >= 0:
            ue = state.queues.ue[slot]
            ue.occasion_at, ue.occasion_heard_at = now - value(report, FIELD.sr_age, row), now
            events.on_sr(state.queues, slot, ue.occasion_at)
    for row in range(report.count[FIELD.bsr_rnti]):
        slot = _woken_slot(state, value(report, FIELD.bsr_rnti, row), waitlisted)
        if slot < 0:
            continue
        created, all_empty = now - value(report, FIELD.bsr_age, row), True
        for lcg in range(LCGS):
            index = value(report, FIELD.bsr_index, LCGS * row + lcg)
            all_empty &= index == 0
            if index >= 0:
                low, high = BSR_LOW_BYTES[index], BSR_HIGH_BYTES[index]
                events.on_bsr(state.queues, slot, lcg, created, low, high)
                on_report(state.queues, slot, created, lcg, low, high)
        after_report(state.queues, slot)
        if state.queues.ue[slot].reported_high_bytes == 0:
            on_empty_report(state.restraint[slot])
        events.after_bsr(state.queues, slot, created, all_empty)


@kernel
def _judge_blocks(report: Columns, state: CellState, waitlisted: bool) -> None:
    queues, now = state.queues, state.cell[0].now
    for row in range(report.count[FIELD.harq_rnti]):
        slot = _slot(state, value(report, FIELD.harq_rnti, row), waitlisted)
        outcome = value(report, FIELD.harq_outcome, row)
        if slot >= 0 and (outcome == pb.HARQ_DECODED or outcome == pb.HARQ_UNUSED):
            granted = now - value(report, FIELD.harq_grant_age, row)
            index = closed_block(queues.ue[slot], queues.block[slot], granted)
            if index >= 0:
                block = queues.block[slot, index]
                on_contents(queues.ue[slot], block, now)
                judge_block(state.restraint[slot], queues, slot, block, now, len(state.free))
                note_contents(state, block)


@kernel
def _truth(report: Columns, state: CellState, waitlisted: bool) -> None:
    now = state.cell[0].now
    for row in range(report.count[FIELD.truth_arrival_rnti]):
        slot = _woken_slot(state, value(report, FIELD.truth_arrival_rnti, row), waitlisted)
        if slot >= 0:
            lcg = value(report, FIELD.truth_arrival_lcg, row)
            arrived = now - value(report, FIELD.truth_arrival_age, row)
            size_bytes = value(report, FIELD.truth_arrival_bytes, row)
            on_true_arrival(state.queues, slot, lcg, arrived, size_bytes)
    for row in range(report.count[FIELD.truth_queue_rnti]):
        slot = _woken_slot(state, value(report, FIELD.truth_queue_rnti, row), waitlisted)
        if slot >= 0:
            lcg = value(report, FIELD.truth_queue_lcg, row)
            queue_bytes = value(report, FIELD.truth_queue_bytes, row)
            on_true_queue(state.queues, slot, lcg, now, queue_bytes)
