"""A concave reward per UE: --policy examples/reward_policy.py:HeadFirst"""

import numpy as np

from ulsched.policies import CellView, Reward


class HeadFirst:
    """The first 1,500 bytes of each queue are worth its age, and the rest a quarter of that."""

    def decide(self, cell: CellView) -> Reward:
        ends = np.column_stack([np.minimum(cell.queue_bytes, 1500), cell.queue_bytes])
        return Reward(end_bytes=ends, slope=np.outer(1 + cell.hol_ms, [1, 0.25]))
