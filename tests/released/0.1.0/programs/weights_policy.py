"""A weight per UE: --policy examples/weights_policy.py:OldestFirst"""

from ulsched.policies import CellView, Weights


class OldestFirst:
    """A byte is worth more the longer its UE has waited."""

    def decide(self, cell: CellView) -> Weights:
        return Weights(cell.class_weight * (1 + cell.hol_ms))
