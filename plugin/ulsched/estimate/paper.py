"""The estimator of Baid, Madan and Sampath, with its misprints corrected.

The paper tracks Q(t) = Q(t − 1) − C(t) + F(t), for scheduled bytes C and finally failed bytes F.
A BSR of B bytes created at t gives the arrival A(t) = B − Q(t). If it comes late, that arrival is
taken from the first BSR created after it. Summed over time this is one sample per BSR, at
B + ΣC − ΣF, and a late sample splits its successor's arrival in just that way.
"""

from ulsched.compile.kernels import kernel
from ulsched.estimate.ledger import FlowLedger, Sample
from ulsched.records import Table


@kernel
def fit_paper(flow: FlowLedger, samples: Table[Sample]) -> None:
    """Read each BSR as exactly its level's upper end, with all new bytes arriving at its creation.

    The paper does not say what a negative arrival does; here it cancels the latest ones before it.
    """
    gone_bytes = flow.drained_bytes - flow.open_bytes
    arrived_bytes = samples[flow.sample_count - 1].high_bytes
    flow.least_bytes = max(0, arrived_bytes - flow.drained_bytes)
    for index in range(flow.sample_count - 1, -1, -1):
        sample = samples[index]
        arrived_bytes = min(arrived_bytes, sample.high_bytes)
        sample.upper_bytes = sample.likely_bytes = arrived_bytes
        sample.first_ms = sample.last_ms = sample.created
        flow.head = index
        if arrived_bytes <= gone_bytes:
            break
