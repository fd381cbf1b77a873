"""The default estimator: each BSR is a pair of bounds on the arrival curve.

The curve never falls, so every report also caps the samples before it and floors those after it.
That removes most of the quantisation error, and invents no arrival that the reports do not force.
"""

import math

from ulsched.arrays import NEVER
from ulsched.compile.kernels import kernel
from ulsched.estimate.ledger import HEADER_BYTES, FlowLedger, Sample, Settings
from ulsched.records import Table
from ulsched.tuning import Tuning


@kernel
def fit_bounds(
    settings: Settings, tuning: Tuning, flow: FlowLedger, samples: Table[Sample]
) -> None:
    """Derive the flow's queue, and the size and arrival times of each sample that has changed."""
    gone_bytes, last = flow.drained_bytes - flow.open_bytes, samples[flow.sample_count - 1]
    for index in range(_cap_backwards(flow, samples, gone_bytes), flow.sample_count):
        sample = samples[index]
        sample.least_bytes = previous_bytes = sample.low_bytes - sample.dropped_bytes
        if index > flow.head:
            sample.least_bytes = max(sample.least_bytes, samples[index - 1].least_bytes)
            previous_bytes = samples[index - 1].likely_bytes
        sample.likely_bytes = sample.least_bytes + int(
            tuning.level_share * (sample.upper_bytes - sample.least_bytes) + 0.5
        )
        packets = max(1.0, (sample.likely_bytes - previous_bytes) / flow.packet_bytes)
        _stamp(settings, tuning, sample, packets, index == 0 or samples[index - 1].empty)
    flow.fitted, flow.least_bytes = flow.sample_count, max(0, last.least_bytes - flow.drained_bytes)
    while flow.head + 1 < flow.sample_count and samples[flow.head + 1].upper_bytes <= gone_bytes:
        flow.head += 1
    if flow.discard_ms > 0:
        kept_ms = last.created - flow.discard_ms
        for sample in samples[flow.head : flow.sample_count]:
            sample.first_ms = max(sample.first_ms, kept_ms)
            sample.last_ms = max(sample.last_ms, kept_ms)


@kernel
def _cap_backwards(flow: FlowLedger, samples: Table[Sample], gone_bytes: int) -> int:
    """Set the upper bounds, as far back as they change or as the head. Return the first one set."""
    cap_bytes, dropped_bytes = samples[flow.sample_count - 1].high_bytes, 0
    for index in range(flow.sample_count - 1, -1, -1):
        sample = samples[index]
        # If an older report holds more than a newer one allows, the UE dropped its oldest bytes.
        dropped_bytes = max(dropped_bytes, sample.low_bytes - cap_bytes)
        cap_bytes = min(cap_bytes, sample.high_bytes - dropped_bytes)
        is_same = cap_bytes == sample.upper_bytes and dropped_bytes == sample.dropped_bytes
        if is_same and flow.head <= index < flow.fitted:
            return index + 1
        sample.upper_bytes, sample.dropped_bytes = cap_bytes, dropped_bytes
        if cap_bytes <= gone_bytes:
            break
    flow.head = index
    return index


@kernel
def _stamp(
    settings: Settings, tuning: Tuning, sample: Sample, packets: float, was_empty: bool
) -> None:
    """Place `packets` arrivals where they are expected: evenly over the time they could come in."""
    if settings.free_bsrs:
        sample.first_ms = sample.last_ms = sample.created
    elif sample.onset_ms > NEVER:
        sample.first_ms = sample.onset_ms
        sample.last_ms = sample.created - (sample.created - sample.onset_ms) / packets
    else:
        gap_ms = sample.created - sample.since
        if was_empty:  # anything earlier would have raised an SR
            gap_ms = min(gap_ms, settings.sr_period_subframes)
        step_ms = gap_ms / (packets + 1)
        sample.first_ms = sample.created - gap_ms + step_ms * tuning.first_gap_share
        sample.last_ms = sample.created - step_ms


@kernel
def learn_traffic(tuning: Tuning, flow: FlowLedger, previous: Sample, sample: Sample) -> bool:
    """Learn from the two latest reports, and return whether they surely frame one arrival."""
    gap_ms = sample.created - previous.created
    arrived = (sample.low_bytes + sample.high_bytes - previous.low_bytes - previous.high_bytes) / 2
    flow.bytes_per_ms += (arrived - gap_ms * flow.bytes_per_ms) / max(gap_ms, tuning.memory_ms)
    brief = sample.onset_ms > NEVER or gap_ms <= tuning.burst_ms / 2
    if not brief or sample.low_bytes < previous.high_bytes + HEADER_BYTES:
        return False
    flow.packet_samples += 1
    flow.fitted = 0  # arrival times depend on the packets' size
    gain = 1 / min(flow.packet_samples, tuning.memory_samples)
    flow.packet_bytes += gain * (arrived - flow.packet_bytes)
    flow.packet_spread_bytes += gain * (abs(arrived - flow.packet_bytes) - flow.packet_spread_bytes)
    return True


@kernel
def next_arrival_ms(tuning: Tuning, flow: FlowLedger, last: Sample, skipped_bytes: int) -> float:
    """Return the median time of the first arrival after the last report and `skipped_bytes`."""
    if flow.bytes_per_ms <= 0:
        return math.inf
    ahead_bytes = skipped_bytes + math.log(2) * tuning.first_gap_share * flow.packet_bytes
    return last.created + ahead_bytes / flow.bytes_per_ms


@kernel
def likely_packet_bytes(flow: FlowLedger) -> int:
    """Return a size that most of the flow's arrivals fit in, or 0 if it has had none."""
    size_bytes = flow.median_bytes + HEADER_BYTES // 2 if flow.median_bytes > 0 else 0
    if flow.packet_samples == 0:
        return size_bytes
    return max(size_bytes, int(flow.packet_bytes + flow.packet_spread_bytes) + 1)
