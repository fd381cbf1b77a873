"""The default estimator: each BSR is a pair of bounds on the arrival curve.

The curve never falls, so every report also caps the marks before it and floors those after it.
That removes most of the quantisation error, and invents no arrival that the reports do not force.
"""

import math

from ulsched.arrays import NEVER, Record, Records
from ulsched.compile.kernels import kernel

_SHORT_GAP_MS = 12  # between two reports: rarely holds more than one packet or video frame
# Both lean towards older data, as fitted on video traffic: small packets outnumber the mean-sized
# ones that a byte count suggests, and a few bytes of an old packet are enough to keep it the head.
_FIRST_STEP = 0.5  # of the mean gap between packets, until the first arrives
_LIKELY_SHARE = 0.7  # of the way from the lower bound to the upper
_RATE_MEMORY_MS = 200.0
_PACKET_SIZE_GAIN = 0.125
_LEAST_PACKET_BYTES = 12  # a smaller step is RLC headers, which blocks carry and BSRs may omit


@kernel
def fit_bounds(settings: Record, flow: Record, marks: Records) -> None:
    """Derive the flow's queue, and the size and arrival times of each mark's bytes."""
    _cap_backwards(flow, marks)
    floor_bytes = previous_bytes = marks[flow.head].likely_bytes
    for index in range(flow.head, flow.mark_count):
        mark = marks[index]
        floor_bytes = max(floor_bytes, mark.likely_bytes)
        mark.likely_bytes = floor_bytes + int(
            _LIKELY_SHARE * (mark.upper_bytes - floor_bytes) + 0.5
        )
        packets = max(1.0, (mark.likely_bytes - previous_bytes) / flow.packet_bytes)
        _stamp(settings, mark, packets, index == 0 or marks[index - 1].empty)
        if flow.discard_ms > 0:
            kept_ms = marks[flow.mark_count - 1].created - flow.discard_ms
            mark.first_ms, mark.last_ms = max(mark.first_ms, kept_ms), max(mark.last_ms, kept_ms)
        previous_bytes = mark.likely_bytes
    flow.least_bytes = max(0, floor_bytes - flow.drained_bytes)


@kernel
def _cap_backwards(flow: Record, marks: Records) -> None:
    """Set upper_bytes, leave each lower bound in likely_bytes, and find the head."""
    gone_bytes = flow.drained_bytes - flow.open_bytes
    cap_bytes = marks[flow.mark_count - 1].high_bytes
    dropped_bytes = 0
    for index in range(flow.mark_count - 1, -1, -1):
        mark = marks[index]
        # If an older report holds more than a newer one allows, the UE dropped its oldest bytes.
        dropped_bytes = max(dropped_bytes, mark.low_bytes - cap_bytes)
        cap_bytes = min(cap_bytes, mark.high_bytes - dropped_bytes)
        mark.upper_bytes = cap_bytes
        mark.likely_bytes = mark.low_bytes - dropped_bytes
        flow.head = index
        if cap_bytes <= gone_bytes:
            break


@kernel
def _stamp(settings: Record, mark: Record, packets: float, was_empty: bool) -> None:
    """Place `packets` arrivals where they are expected: evenly over the time they could come in."""
    if settings.sr_period_subframes == 0:  # reports need no grant, so each follows its arrival
        mark.first_ms = mark.last_ms = mark.created
    elif mark.onset_ms > NEVER:
        mark.first_ms = mark.onset_ms
        mark.last_ms = mark.created - (mark.created - mark.onset_ms) / packets
    else:
        gap_ms = mark.created - mark.since
        if was_empty:  # anything earlier would have raised an SR
            gap_ms = min(gap_ms, settings.sr_period_subframes)
        step_ms = gap_ms / (packets + 1)
        mark.first_ms = mark.created - gap_ms + step_ms * _FIRST_STEP
        mark.last_ms = mark.created - step_ms


@kernel
def learn_traffic(flow: Record, previous: Record, mark: Record) -> bool:
    """Learn from the two latest reports, and return whether they surely frame one arrival."""
    gap_ms = mark.created - previous.created
    arrived = (mark.low_bytes + mark.high_bytes - previous.low_bytes - previous.high_bytes) / 2
    flow.bytes_per_ms += (arrived - gap_ms * flow.bytes_per_ms) / max(gap_ms, _RATE_MEMORY_MS)
    brief = mark.onset_ms > NEVER or gap_ms <= _SHORT_GAP_MS
    if not brief or mark.low_bytes < previous.high_bytes + _LEAST_PACKET_BYTES:
        return False
    flow.packet_samples += 1
    gain = max(1 / flow.packet_samples, _PACKET_SIZE_GAIN)
    flow.packet_bytes += gain * (arrived - flow.packet_bytes)
    flow.packet_spread_bytes += gain * (abs(arrived - flow.packet_bytes) - flow.packet_spread_bytes)
    return True


@kernel
def next_arrival_ms(flow: Record, last: Record, skipped_bytes: int) -> float:
    """Return the median time of the first arrival after the last report and `skipped_bytes`."""
    if flow.bytes_per_ms <= 0:
        return math.inf
    ahead_bytes = skipped_bytes + math.log(2) * _FIRST_STEP * flow.packet_bytes
    return last.created + ahead_bytes / flow.bytes_per_ms


@kernel
def likely_packet_bytes(flow: Record) -> int:
    """Return a size that most of the flow's arrivals fit in, or 0 if it has had none."""
    if flow.packet_samples == 0:
        return 0
    return int(flow.packet_bytes + flow.packet_spread_bytes) + 1
