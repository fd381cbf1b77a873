"""The exponential rule with proportional fairness."""

import numpy as np

from ulsched.allocate.workspace import Workspace
from ulsched.arrays import Floats
from ulsched.policies.metric import ByMetric, strictness

_LARGEST_EXPONENT = 30.0  # wins against anything, and leaves the solver its digits


class ExpPf(ByMetric):
    """exp((a·W − χ) / (1 + √χ))·PF, with a = −ln(δ) / τ and χ the mean of a·W."""

    def __init__(self, space: Workspace, late_share: float = 0.01) -> None:
        super().__init__(space)
        self._strictness = strictness(late_share)

    def metric(self, wait_s: Floats, budget_s: Floats, pf: Floats) -> Floats:
        urgency = self._strictness / budget_s * wait_s
        mean = urgency.mean()
        return np.exp(np.minimum((urgency - mean) / (1 + mean**0.5), _LARGEST_EXPONENT)) * pf
