"""An arm is a policy with prediction on or off, named as in pf+predict or auto+no-predict."""

from ulsched.errors import UlschedError
from ulsched.policies.table import POLICIES

SUFFIXES = {None: "", True: "+predict", False: "+no-predict"}


def split_arm(arm: str) -> tuple[str, bool | None]:
    """Return its policy, and whether it predicts if its name says so."""
    policy, _, suffix = (part.strip() for part in arm.rpartition("+"))
    for predict in (True, False):
        if policy and f"+{suffix.lower()}" == SUFFIXES[predict]:
            if predict and policy.lower() == "stock":
                raise UlschedError("stock is the host's own scheduler, which cannot predict.")
            return policy, predict
    return arm, None


def usually_predicts(policy: str) -> bool:
    """Tell whether the policy predicts unless it is told otherwise."""
    return policy in POLICIES and POLICIES[policy].predicts


def arm_label(policy: str, predicts: bool) -> str:
    """Return a name that ends in +predict exactly if it predicts, and that --policy takes."""
    if predicts or usually_predicts(policy):
        return policy + SUFFIXES[predicts]
    return policy
