"""The built-in policies, and the interface for your own. docs/policies.md describes both."""

from ulsched.policies.interface import (
    CellView,
    DemandView,
    Grants,
    Policy,
    PolicyError,
    RecentGrants,
    Reward,
    Weights,
    Worth,
)

__all__ = [
    "CellView",
    "DemandView",
    "Grants",
    "Policy",
    "PolicyError",
    "RecentGrants",
    "Reward",
    "Weights",
    "Worth",
]
