"""Fills the demand table from the estimates, which it only reads."""

import math

from ulsched.arrays import NEVER, Ints
from ulsched.cell.budgets import queue_risk, risk_of
from ulsched.cell.eligibility import DATA, PREDICTED, SIGNALLING, SR
from ulsched.cell.link_adaptation import choose_margin
from ulsched.cell.price import prb_price_ms, waste_markup
from ulsched.cell.proactive import predicted_row, rhythm_row, stream_bytes
from ulsched.cell.state import CellState, kept_share
from ulsched.cell.table import ROWS_PER_FLOW, Candidate, Demand, Row
from ulsched.compile.kernels import kernel
from ulsched.estimate.arrivals import MTU_BYTES, is_live
from ulsched.estimate.channel import refresh_channel
from ulsched.estimate.ledger import PAPER
from ulsched.estimate.queues import arrival_ms, sr_unanswered
from ulsched.estimate.rhythm import comes_alone, is_steady
from ulsched.estimate.width import full_rate_bytes, most_bytes, prbs_for
from ulsched.lte.blocks import MOST_BYTES_PER_PRB
from ulsched.lte.bsr import LCGS

_ROWS_PER_SAMPLE = 4


@kernel
def fill_demand(state: CellState, demand: Demand, slots: Ints, count: int) -> int:
    """Give the selected UEs their rows. Leave those with any in `slots`, and return how many."""
    cell, totals = state.cell[0], demand.totals[0]
    _start(state, demand)
    price_ms, markup = prb_price_ms(state), waste_markup(state)
    for slot in slots[:count]:
        candidate = _open(state, demand, slot)
        for lcg in range(LCGS):
            if state.queues.flow[slot, lcg].queue_bytes > 0:
                _add_reported(state, demand, candidate, lcg)
        candidate.reported_bytes = candidate.queue_bytes
        if _may_speculate(state, slot):
            cell.predicted_prbs += _add_predicted(state, demand, candidate, price_ms, markup)
        if totals.rows > candidate.first_row:
            slots[totals.ues] = slot
            _close(state, demand, candidate, price_ms)
    return totals.ues


@kernel
def fill_mandatory(state: CellState, demand: Demand, slots: Ints, count: int) -> None:
    """Make these UEs the candidates, with their mandatory rows alone."""
    _start(state, demand)
    for slot in slots[:count]:
        add_candidate(state, demand, slot)


@kernel
def add_candidate(state: CellState, demand: Demand, slot: int) -> None:
    """Add a UE to the table, with its mandatory row alone. It may have been idle."""
    refresh_channel(state.channels, slot, state.cell[0].now)
    candidate = _open(state, demand, slot)
    candidate.reported_bytes = state.queues.ue[slot].queue_bytes
    _close(state, demand, candidate, prb_price_ms(state))


@kernel
def _start(state: CellState, demand: Demand) -> None:
    cell, settings, totals = state.cell[0], state.queues.settings[0], demand.totals[0]
    totals.ues = totals.rows = 0
    totals.band_prbs, totals.max_grants = len(state.free), cell.max_grants
    totals.air_ms = settings.feedback_delay_subframes - settings.build_delay_subframes
    totals.mean_use_prbs, totals.mean_bits = cell.mean_use_prbs, cell.mean_bits


@kernel
def _open(state: CellState, demand: Demand, slot: int) -> Candidate:
    """Begin the next candidate, with its mandatory row if it has one."""
    totals, context = demand.totals[0], state.context[slot]
    candidate = demand.ue[totals.ues]
    candidate.slot, candidate.first_row = slot, totals.rows
    candidate.predicted = candidate.spare_only = False
    if context.mandatory_bytes > 0:
        due = state.due[slot]
        row = _add_row(demand, candidate, due.lcg, due.reason, context.mandatory_bytes)
        row.mandatory, row.probability = True, due.probability
        row.age_ms = row.head_age_ms = due.age_ms
    candidate.queue_bytes = candidate.reported_bytes = 0.0
    return candidate


@kernel
def _add_row(demand: Demand, candidate: Candidate, lcg: int, reason: int, size_bytes: float) -> Row:
    totals = demand.totals[0]
    row = demand.row[totals.rows]
    totals.rows += 1
    candidate.queue_bytes += size_bytes
    row.ue, row.lcg, row.reason, row.size_bytes = totals.ues, lcg, reason, size_bytes
    row.mandatory = row.spare_only = False
    row.probability = 1.0
    row.age_ms = row.head_age_ms = row.risk = row.worth = 0.0
    return row


@kernel
def _add_reported(state: CellState, demand: Demand, candidate: Candidate, lcg: int) -> None:
    """Add the flow's queue: by age as far as this subframe could reach, and the rest in one row."""
    cell, settings, totals = state.cell[0], state.queues.settings[0], demand.totals[0]
    flow, samples = state.queues.flow[candidate.slot, lcg], state.queues.sample[candidate.slot, lcg]
    reason = SIGNALLING if state.flow_class[candidate.slot, lcg].signalling else DATA
    received_ms = cell.now + cell.ahead_subframes + settings.feedback_delay_subframes
    reach_bytes = flow.drained_bytes + most_bytes(
        state.channels.link[candidate.slot], cell.reach_prbs
    )
    first_row, start_bytes, first_bytes = totals.rows, flow.drained_bytes, flow.drained_bytes
    for index in range(flow.head, flow.sample_count):
        sample = samples[index]
        if sample.upper_bytes > start_bytes:
            is_full = totals.rows - first_row + _ROWS_PER_SAMPLE >= ROWS_PER_FLOW
            is_last = start_bytes >= reach_bytes or is_full
            end_bytes = (
                samples[flow.sample_count - 1].upper_bytes if is_last else sample.upper_bytes
            )
            left = (sample.upper_bytes - start_bytes) / (sample.upper_bytes - first_bytes)
            span_ms = 0.0 if is_last else left * (sample.last_ms - sample.first_ms)
            parts = min(1 + int(span_ms / settings.feedback_delay_subframes), _ROWS_PER_SAMPLE)
            for part in range(parts):
                row = _add_row(demand, candidate, lcg, reason, (end_bytes - start_bytes) / parts)
                row.head_age_ms = received_ms - arrival_ms(sample, 1 - left + left * part / parts)
                row.age_ms = received_ms - arrival_ms(
                    sample, 1 - left + left * (part + 0.5) / parts
                )
            start_bytes = end_bytes
            if is_last:
                break
        first_bytes = sample.upper_bytes
    guessed_bytes = flow.drained_bytes + flow.queue_bytes - start_bytes
    if guessed_bytes > 0:  # announced by an SR, or by a full block
        is_sr = sr_unanswered(settings, state.queues.ue[candidate.slot])
        row = _add_row(demand, candidate, lcg, SR if is_sr else reason, guessed_bytes)
        row.age_ms = row.head_age_ms = received_ms - _unreported_since_ms(state, candidate, lcg)
        row.probability = demand.tuning[0].level_share
    if state.flow_class[candidate.slot, lcg].miss_ms > 0:
        risk = queue_risk(state, candidate.slot, lcg, received_ms)
        if guessed_bytes > 0:
            risk = max(risk, _row_risk(state, candidate, demand.row[totals.rows - 1]))
        for row in demand.row[first_row : totals.rows]:
            row.risk = risk


@kernel
def _unreported_since_ms(state: CellState, candidate: Candidate, lcg: int) -> float:
    """Return about when data came that an SR announced, or that filled a block with no BSR."""
    ue, flow = state.queues.ue[candidate.slot], state.queues.flow[candidate.slot, lcg]
    if flow.onset_ms > NEVER:
        return flow.onset_ms
    filled = ue.filled_at + state.queues.settings[0].build_delay_subframes
    if filled > ue.latest_bsr > NEVER:
        return (ue.latest_bsr + filled) / 2
    return float(state.cell[0].now)


@kernel
def _row_risk(state: CellState, candidate: Candidate, row: Row) -> float:
    work_ms = row.size_bytes / full_rate_bytes(state.channels.link[candidate.slot], len(state.free))
    return risk_of(state, state.flow_class[candidate.slot, row.lcg], work_ms, row.head_age_ms)


@kernel
def _may_speculate(state: CellState, slot: int) -> bool:
    cell, ue, settings = state.cell[0], state.queues.ue[slot], state.queues.settings[0]
    if ue.queue_bytes > MOST_BYTES_PER_PRB * cell.free_prbs or settings.estimator == PAPER:
        return False
    is_held_back = state.restraint[slot].most_block_bytes > 0 or ue.resend_bytes > 0
    return not (is_held_back or sr_unanswered(settings, ue) or state.context[slot].waitlisted)


@kernel
def _add_predicted(
    state: CellState, demand: Demand, candidate: Candidate, price_ms: float, markup: float
) -> float:
    """Add the rows of proactive.py, and return the PRBs that they are expected to fill."""
    cell, slot, totals, wanted_prbs = state.cell[0], candidate.slot, demand.totals[0], 0.0
    for lcg in range(LCGS):
        known, pattern = state.flow_class[slot, lcg], state.patterns.flow[slot, lcg]
        rhythm, is_recent = state.patterns.rhythm[slot, lcg], is_live(pattern, cell.now)
        own_markup = 1.0 if known.is_tight and cell.waste_is_priced else markup
        if known.signalling or own_markup == math.inf or not (is_recent or is_steady(rhythm)):
            continue
        size_bytes = probability = age_ms = 0.0
        spare_bytes, rate = stream_bytes(state, slot, lcg) if is_recent else (0.0, 0.0)
        # A stream's bursts of several packets are TCP's, and follow our own grants.
        if cell.predicts and rate <= MTU_BYTES * pattern.per_ms:
            has_grant = totals.rows > candidate.first_row
            grant_ms = 0.0 if has_grant else demand.tuning[0].grant_price_ms
            widening = state.context[slot].widening
            prices_ms = own_markup * widening * price_ms, grant_ms
            if is_recent and not comes_alone(rhythm):
                size_bytes, probability, age_ms = predicted_row(state, slot, lcg, prices_ms)
            elif is_steady(rhythm):
                size_bytes, probability, age_ms = rhythm_row(state, slot, lcg, prices_ms)
        if size_bytes > 0:
            row = _add_row(demand, candidate, lcg, PREDICTED, size_bytes)
            row.age_ms = row.head_age_ms = age_ms + totals.air_ms
            row.probability, candidate.predicted = probability, True
            if known.miss_ms > 0:
                row.risk = _row_risk(state, candidate, row)
            wanted_prbs += probability * prbs_for(state.channels.link[slot], size_bytes)
        if cell.reported_prbs < cell.free_prbs and markup < math.inf:
            _add_spare(demand, candidate, lcg, spare_bytes - size_bytes, rate)
    return wanted_prbs


@kernel
def _add_spare(
    demand: Demand, candidate: Candidate, lcg: int, size_bytes: float, bytes_per_ms: float
) -> None:
    """Add rows for what a stream may hold unreported. Each further subframe's is less likely."""
    for part in range(1, _ROWS_PER_SAMPLE + 1):
        if size_bytes <= 0:
            return
        part_bytes = size_bytes if part == _ROWS_PER_SAMPLE else min(size_bytes, bytes_per_ms)
        row = _add_row(demand, candidate, lcg, PREDICTED, part_bytes)
        row.age_ms = row.head_age_ms = demand.totals[0].air_ms
        row.spare_only = candidate.spare_only = candidate.predicted = True
        row.probability, size_bytes = 1 / part, size_bytes - part_bytes


@kernel
def _close(state: CellState, demand: Demand, candidate: Candidate, price_ms: float) -> None:
    """Complete a candidate with its margin, and what policies may know of it."""
    cell, totals = state.cell[0], demand.totals[0]
    context, link = state.context[candidate.slot], state.channels.link[candidate.slot]
    kept = kept_share(cell, context)
    candidate.end_row = totals.rows
    totals.ues += 1
    candidate.average_bits, candidate.use_prbs = (
        kept * context.average_bits,
        kept * context.use_prbs,
    )
    candidate.snr, candidate.full_power_prbs = link.snr, link.full_power_prbs
    candidate.max_mcs = context.max_mcs
    candidate.full_rate_bytes = full_rate_bytes(link, totals.band_prbs)
    candidate.last_granted = state.queues.ue[candidate.slot].last_granted

    choose_margin(state, demand, candidate, price_ms)
