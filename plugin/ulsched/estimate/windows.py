"""Reads a UE's BSR samples, and its silence, as windows for the arrival predictor."""

from ulsched.arrays import NEVER
from ulsched.compile.kernels import kernel
from ulsched.estimate.arrivals import (
    SPAN_MS,
    Pattern,
    Patterns,
    is_live,
    on_backlog,
    on_window,
    renew_forecast,
    usual_bytes,
)
from ulsched.estimate.ledger import BLOCKS, HEADER_BYTES, ORACLE, PAPER, Queues, Sample
from ulsched.lte.bsr import LCGS


@kernel
def learn_arrivals(queues: Queues, patterns: Patterns, slot: int, now: int) -> None:
    """Learn from the samples that no block in flight can still move."""
    ue, settings, settled = queues.ue[slot], queues.settings[0], now
    if ue.oldest_open < ue.block_count and settings.estimator != ORACLE:
        granted = queues.block[slot, ue.oldest_open % BLOCKS].granted
        settled = granted + settings.build_delay_subframes - 1
    # An empty UE announces a packet within one SR period.
    silent_until = now - max(settings.sr_period_subframes, settings.feedback_delay_subframes) - 1
    is_silent = ue.queue_bytes == 0 and ue.unsure_since == NEVER and silent_until <= settled
    for lcg in range(LCGS):
        pattern, samples = patterns.flow[slot, lcg], queues.sample[slot, lcg]
        first = count = queues.flow[slot, lcg].sample_count
        if count == 0:
            continue
        while first > 0 and samples[first - 1].created > pattern.seen_until:
            first -= 1
        for at in range(first, count):
            if samples[at].created <= settled:
                _read_sample(queues, patterns, (slot, lcg), samples[at])
        is_overdue = silent_until - pattern.seen_until >= settings.feedback_delay_subframes
        if is_silent and is_overdue and is_live(pattern, now):
            on_window(patterns, queues.tuning[0], (slot, lcg), (silent_until, silent_until), 0)
        renew_forecast(patterns, (slot, lcg))


@kernel
def _read_sample(queues: Queues, patterns: Patterns, flow: tuple[int, int], sample: Sample) -> None:
    pattern, settings, tuning = patterns.flow[flow], queues.settings[0], queues.tuning[0]
    size_bytes = _arrived_bytes(pattern, sample)
    after, until = pattern.seen_until, sample.created
    if size_bytes == 0 and not is_live(pattern, until):
        pattern.seen_until = until
    elif until - queues.flow[flow].waiting_since > SPAN_MS and not sample.empty:
        on_backlog(pattern, tuning, until, size_bytes)
    else:
        if settings.free_bsrs or settings.estimator == ORACLE:
            after = after if sample.empty else until - 1
        elif sample.onset_ms > NEVER and after < sample.requested <= until:
            after, until = sample.requested - settings.sr_period_subframes, sample.requested
        elif pattern.was_empty:
            after = until - settings.sr_period_subframes - settings.build_delay_subframes
        on_window(patterns, tuning, flow, (after, until), size_bytes)
        if until < sample.created:
            on_window(patterns, tuning, flow, (until, sample.created), 0)
    pattern.was_empty, pattern.was_busy = sample.empty, size_bytes > 0
    if size_bytes > 0:
        if queues.flow[flow].median_bytes == 0:
            queues.ue[flow[0]].packet_lcg = flow[1]
        queues.flow[flow].median_bytes = usual_bytes(pattern)


@kernel
def has_unread_samples(queues: Queues, patterns: Patterns, slot: int, lcg: int) -> bool:
    """Return whether `learn_arrivals` has yet to see the flow's latest BSR."""
    count = queues.flow[slot, lcg].sample_count
    if count == 0 or queues.settings[0].estimator == PAPER:
        return False
    return queues.sample[slot, lcg, count - 1].created > patterns.flow[slot, lcg].seen_until


@kernel
def _arrived_bytes(pattern: Pattern, sample: Sample) -> int:
    """Return how much the sample proves to have arrived since the last that did, or 0."""
    size_bytes = 0
    if sample.low_bytes >= pattern.arrived_bytes + HEADER_BYTES // 2:
        size_bytes = sample.high_bytes - pattern.arrived_bytes
    if size_bytes > 0 or sample.empty or sample.high_bytes < pattern.arrived_bytes:
        pattern.arrived_bytes = sample.high_bytes
    return size_bytes
