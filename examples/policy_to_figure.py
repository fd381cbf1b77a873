"""From a policy to a paper's figure: python examples/policy_to_figure.py OUT"""

import sys
from pathlib import Path

import ulsched
from ulsched.policies import CellView, Weights


class OldestFirst:
    """Favours the UEs whose data has waited longest."""

    def decide(self, cell: CellView) -> Weights:
        return Weights(1 + cell.hol_ms)


# The agent imports this file to find the policy, and must not start a campaign of its own.
if __name__ == "__main__":
    out, scenario = Path(sys.argv[1]), Path(__file__).with_name("small-cell.toml")
    arms = [f"{__file__}:OldestFirst", "pf+predict"]
    campaign = ulsched.compare(scenario, arms, out, seeds=[1, 2], seconds=1)
    for arm in campaign.arms:
        print(arm.label, arm.estimate("p95_ms"), arm.estimate("lost_share"))
    campaign.plot("p95_ms").savefig(out / "p95.pdf")
