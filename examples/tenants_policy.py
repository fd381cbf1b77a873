"""Guaranteed shares of the band: --policy examples/tenants_policy.py:Tenants+predict

A tenant is a named group of UEs, as in examples/tenants.toml. Its UEs keep the default policy's
worths, times one factor. As in weighted fair queuing, each PRB that the tenant uses lowers that
factor, by more the smaller its share is. A tenant with nothing to send lends its share out.
"""

import numpy as np

from ulsched.policies import CellView, Worth

GAIN = 0.05  # the higher, the shorter the time over which the shares hold
MOST_CREDIT = 10.0  # so that a tenant that was idle does not take the band for long


class Tenants:
    """`shares` gives each tenant's part of the PRBs. A UE without a tenant has no credit."""

    def __init__(self, shares: dict[str, float] | None = None) -> None:
        shares = shares or {"factory": 0.7, "guests": 0.3}
        self.names, self.share = np.array(list(shares)), np.array(list(shares.values()))
        self.credit = np.zeros(len(shares))  # the logarithm of each factor
        self.used_prbs: dict[int, int] = {}  # by RNTI

    def decide(self, cell: CellView) -> Worth:
        rntis, demand = cell.rnti.tolist(), cell.demand
        new_prbs = cell.used_prbs - [self.used_prbs.get(rnti, 0) for rnti in rntis]
        self.used_prbs = dict(zip(rntis, cell.used_prbs.tolist(), strict=True))
        is_member = cell.group[:, None] == self.names  # a row for each UE, a column for each tenant

        self.credit -= GAIN * (new_prbs.clip(0) @ is_member) / len(cell.free_prbs) / self.share
        self.credit = np.minimum(self.credit - self.credit.min(), MOST_CREDIT)
        credit = is_member @ self.credit
        cell.log(credit=credit)
        return Worth(demand.worth * np.exp(credit[demand.ue_index]))
