"""Earliest deadline first."""

import numpy as np

from ulsched.arrays import Floats
from ulsched.policies.metric import ByMetric

_SUBFRAME_S = 1e-3


class Edf(ByMetric):
    """1 / (τ − W). An eNB cannot drop a UE's late packets, so they go first, the latest first."""

    def metric(self, wait_s: Floats, budget_s: Floats, pf: Floats) -> Floats:
        left = (budget_s - wait_s) / _SUBFRAME_S
        return np.where(left >= 1, 1 / np.maximum(left, 1), 2 - left) / _SUBFRAME_S
