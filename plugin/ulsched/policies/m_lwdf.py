"""Modified largest weighted delay first (Andrews and others, 2001)."""

from ulsched.allocate.workspace import Workspace
from ulsched.arrays import Floats
from ulsched.policies.metric import ByMetric, strictness


class MLwdf(ByMetric):
    """a·W·PF, with a = −ln(δ) / τ."""

    def __init__(self, space: Workspace, late_share: float = 0.01) -> None:
        super().__init__(space)
        self._strictness = strictness(late_share)

    def metric(self, wait_s: Floats, budget_s: Floats, pf: Floats) -> Floats:
        return self._strictness / budget_s * wait_s * pf
