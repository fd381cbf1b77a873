"""The paper's policy: a bit is worth the delay that it will have when received."""

from ulsched.allocate.problem import PIECEWISE
from ulsched.policies.rule import ByReward


class Delay(ByReward):
    """Maximises Σ weight · bits · delay."""

    kind = PIECEWISE
