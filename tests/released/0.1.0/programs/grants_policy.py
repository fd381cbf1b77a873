"""Whole grants: --policy examples/grants_policy.py:EqualShares"""

import numpy as np

from ulsched.policies import CellView, Grants


class EqualShares:
    """Split the free PRBs among the four UEs that have waited longest."""

    def decide(self, cell: CellView) -> Grants:
        waiting = np.flatnonzero(cell.schedulable & (cell.queue_bytes > 0))
        chosen = waiting[np.argsort(-cell.hol_ms[waiting])[: min(4, cell.max_grants)]]
        prbs = np.zeros(len(cell.rnti), int)
        prbs[chosen] = max(1, cell.free_prbs.sum() // max(1, len(chosen)))
        return Grants(prbs)
