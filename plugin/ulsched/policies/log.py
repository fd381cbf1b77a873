"""The LOG rule (Sadiq, Baek and de Veciana)."""

import numpy as np

from ulsched.allocate.workspace import Workspace
from ulsched.arrays import Floats
from ulsched.errors import UlschedError
from ulsched.policies.metric import ByMetric


class Log(ByMetric):
    """ln(c + a·W / τ)·PF."""

    def __init__(self, space: Workspace, a: float = 5.0, c: float = 1.1) -> None:
        if not (a > 0 and c >= 1):
            raise UlschedError(f"a is {a} and c is {c}. Keep a above 0, and c at least 1.")
        super().__init__(space)
        self._a, self._c = a, c

    def metric(self, wait_s: Floats, budget_s: Floats, pf: Floats) -> Floats:
        return np.log(self._c + self._a * wait_s / budget_s) * pf
