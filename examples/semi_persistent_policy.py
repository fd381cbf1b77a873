"""A grant in every period: --policy examples/semi_persistent_policy.py:SemiPersistent

This is what semi-persistent scheduling gives a UE, except that each grant still takes a DCI. All
else is left to the default policy. Name a `group` to serve only its UEs like this.
"""

import numpy as np

from ulsched.policies import CellView, Worth


class SemiPersistent:
    """Grants each UE `size_bytes` every `period_ms`, and spreads the UEs over the period."""

    def __init__(self, period_ms: int = 10, size_bytes: int = 110, group: str = "") -> None:
        self.period_ms, self.size_bytes, self.group = period_ms, size_bytes, group

    def decide(self, cell: CellView) -> Worth:
        is_member = cell.group == self.group if self.group else np.ones(len(cell.ue), bool)
        since_ms = (cell.subframe - cell.ue) % self.period_ms

        # A retransmission or a full band can take a UE's turn, so ask until it has been granted.
        latest = cell.grants
        has_had_it = (latest.subframe[:, 0] >= cell.subframe - since_ms) & (latest.prbs[:, 0] > 0)
        ahead_bytes = np.where(is_member & ~has_had_it, self.size_bytes, 0)
        return Worth(ahead_bytes=ahead_bytes, target_bler=np.where(is_member, 0.001, 0))
