"""The built-in policies, and the interface for your own. docs/policies.md describes both."""

from ulsched.policies.interface import CellView, Grants, Policy, PolicyError, Reward, Weights

__all__ = ["CellView", "Grants", "Policy", "PolicyError", "Reward", "Weights"]
