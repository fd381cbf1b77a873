"""The rewards. One follows the truth, which only a simulator has, and two the agent's estimates."""

import numpy as np

from ulsched.arrays import Bools, Floats
from ulsched.policies import CellView

# Halving a fast upload's rate then costs as much as a video frame of 3.5 kB that has waited 20 ms.
_UPLOAD_WORTH = 0.1
# A flow of 100 packets a second that misses 1% of them then costs a tenth of a fast upload's rate.
_MISS_COST_MS = 100

TRUE_REWARD = "budgets"


def budgets(missed_packets: int, throughput_kbps: Floats, subframes: int) -> float:
    """Return the sum over subframes of Σ ln(1 + a UE's Mbit/s) − 0.1 · missed packets a second."""
    return subframes * float(np.log1p(throughput_kbps / 1e3).sum()) - _MISS_COST_MS * missed_packets


def backlog(cell: CellView, uploads: Bools) -> float:
    """Return Σ class weight · queue in kB · head-of-line delay in s, over all UEs alike."""
    return float(cell.class_weight * cell.queue_bytes @ cell.hol_ms) / 1e6


def delay(cell: CellView, uploads: Bools) -> float:
    """Return the same for all but uploads, less 0.1 · Σ ln(1 + Mbit/s) for the UEs that have one.

    Such a UE's longest queue is taken for its upload. Its other queues still count.
    """
    if not uploads.any():
        return backlog(cell, uploads)
    queues = cell.lcg_queue_bytes
    counts = ~(uploads[:, None] & (np.arange(queues.shape[1]) == queues.argmax(axis=1)[:, None]))
    hol_ms = cell.lcg_hol_ms.max(axis=1, where=counts, initial=0)
    waiting = float(cell.class_weight * queues.sum(axis=1, where=counts) @ hol_ms) / 1e6
    return waiting - _UPLOAD_WORTH * float(np.log1p(cell.average_kbps[uploads] / 1e3).sum())


# What one subframe costs the learner. A step's reward is minus the mean over its subframes.
COSTS = {"delay": delay, "backlog": backlog}
