"""The estimator of Baid, Madan and Sampath, with its misprints corrected.

The paper tracks Q(t) = Q(t − 1) − C(t) + F(t), for scheduled bytes C and finally failed bytes F.
A BSR of B bytes created at t gives the arrival A(t) = B − Q(t). If it comes late, that arrival is
taken from the first BSR created after it. Summed over time this is one mark per BSR, at
B + ΣC − ΣF, and a late mark splits its successor's arrival in just that way.
"""

from ulsched.arrays import Record, Records
from ulsched.compile.kernels import kernel


@kernel
def fit_paper(flow: Record, marks: Records) -> None:
    """Read each BSR as exactly its level's upper end, with all new bytes arriving at its creation.

    The paper does not say what a negative arrival does; here it cancels the latest ones before it.
    """
    gone_bytes = flow.drained_bytes - flow.open_bytes
    arrived_bytes = marks[flow.mark_count - 1].high_bytes
    flow.least_bytes = max(0, arrived_bytes - flow.drained_bytes)
    for index in range(flow.mark_count - 1, -1, -1):
        mark = marks[index]
        arrived_bytes = min(arrived_bytes, mark.high_bytes)
        mark.upper_bytes = mark.likely_bytes = arrived_bytes
        mark.first_ms = mark.last_ms = mark.created
        flow.head = index
        if arrived_bytes <= gone_bytes:
            break
