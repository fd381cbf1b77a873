"""The limit for any estimator: true arrivals and queues, which only a simulator can send."""

from ulsched.arrays import NEVER
from ulsched.compile.kernels import kernel
from ulsched.estimate.ledger import (
    FlowLedger,
    Queues,
    Sample,
    drained_by,
    insert_sample,
)
from ulsched.records import Table


@kernel
def on_true_arrival(queues: Queues, slot: int, lcg: int, arrived: int, size_bytes: int) -> None:
    """Add one packet to the flow's arrival curve."""
    flow, samples = queues.flow[slot, lcg], queues.sample[slot, lcg]
    total_bytes = size_bytes
    if flow.sample_count > 0:
        total_bytes += samples[flow.sample_count - 1].high_bytes
        arrived = max(arrived, samples[flow.sample_count - 1].created)
    sample = samples[insert_sample(flow, samples, arrived)]
    sample.low_bytes = sample.high_bytes = sample.upper_bytes = sample.likely_bytes = total_bytes
    sample.first_ms = sample.last_ms = arrived
    queues.ue[slot].refresh_at = NEVER


@kernel
def on_true_queue(queues: Queues, slot: int, lcg: int, now: int, queue_bytes: int) -> None:
    """Set the flow's queue as it is before this subframe's block is built."""
    queues.flow[slot, lcg].true_queue_bytes = queue_bytes
    if queues.flow[slot, lcg].sample_count == 0:  # it was there before the agent
        on_true_arrival(queues, slot, lcg, now, queue_bytes)
    queues.ue[slot].refresh_at = NEVER


@kernel
def align_with_truth(queues: Queues, slot: int, lcg: int, now: int) -> None:
    """Make the bytes drained by past blocks agree with the true queue."""
    flow = queues.flow[slot, lcg]
    gone_bytes = queues.sample[slot, lcg, flow.sample_count - 1].high_bytes - flow.true_queue_bytes
    flow.drained_bytes += gone_bytes - drained_by(queues, slot, lcg, now - 1)


@kernel
def fit_oracle(flow: FlowLedger, samples: Table[Sample]) -> None:
    """Find the head; the samples are already exact."""
    flow.head = flow.sample_count - 1
    flow.least_bytes = max(0, samples[flow.head].high_bytes - flow.drained_bytes)
    while flow.head > 0 and samples[flow.head].high_bytes > flow.drained_bytes - flow.open_bytes:
        flow.head -= 1
