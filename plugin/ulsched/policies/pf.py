"""Proportional fair: a bit is worth most to the UE that has had least."""

from ulsched.allocate.problem import UTILITY
from ulsched.policies.rule import ByReward


class ProportionalFair(ByReward):
    """Maximises Σ weight · U(average rate), where U is the α-fair utility."""

    kind = UTILITY
