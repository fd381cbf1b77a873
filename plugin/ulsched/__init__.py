"""An LTE uplink scheduler for ns-3 and srsRAN. docs/python-api.md lists what is public."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ulsched.agent.policy_check import check_policy
    from ulsched.allocate.api import Grant, Solution, grant, solve
    from ulsched.allocate.cases import Case, Packet, Ue
    from ulsched.errors import UlschedError
    from ulsched.estimate.single import DelayEstimator
    from ulsched.lte.bsr import bsr_index
    from ulsched.results.campaign.campaign import Campaign, load
    from ulsched.results.result import Result
    from ulsched.studies.compare import compare

__version__ = "0.4.0"
__all__ = [
    "Campaign",
    "Case",
    "DelayEstimator",
    "Grant",
    "Packet",
    "Result",
    "Solution",
    "Ue",
    "UlschedError",
    "bsr_index",
    "check_policy",
    "compare",
    "grant",
    "load",
    "solve",
]

# Imported on first use, so that a command loads only what it needs.
_MODULES = {
    "agent.policy_check": ("check_policy",),
    "allocate.api": ("Grant", "Solution", "grant", "solve"),
    "allocate.cases": ("Case", "Packet", "Ue"),
    "errors": ("UlschedError",),
    "estimate.single": ("DelayEstimator",),
    "lte.bsr": ("bsr_index",),
    "results.campaign.campaign": ("Campaign", "load"),
    "results.result": ("Result",),
    "studies.compare": ("compare",),
}


def __getattr__(name: str) -> Any:
    for module, names in _MODULES.items():
        if name in names:
            return getattr(import_module(f"ulsched.{module}"), name)
    raise AttributeError(f"module 'ulsched' has no attribute {name!r}")
