"""Says what would shorten a part of delay, given the settings that the run already had."""

from ulsched.policies.table import POLICIES
from ulsched.results.notes import policies_of
from ulsched.results.summary import Summary

_MOST_TRANSMISSIONS = 7
_FACTS = {
    "first_grant": "It is at least 3 ms. More means that the scheduler let SRs wait.",
    "bsr": "The eNB did not yet know of the data.",
    "other_ues": "The cell was busy.",
    "own_queue": "The UE sent all that its grants held. Its link limits it, or its other flows do.",
    "ungranted": "The eNB knew of the data and left PRBs unused. Look at the policy.",
    "air": "No scheduler can shorten it.",
    "reordering": "RLC held packets back behind a failed block.",
}


def advice(summary: Summary, class_name: str, part: str) -> str:
    """Return a sentence or two for a class whose slowest packets spent most in this part."""
    workload, policies = summary["run"]["scenario"], policies_of(summary)
    predicts = workload["agent"].get("predict")
    if predicts is None:
        predicts = all(name in POLICIES and POLICIES[name].predicts for name in policies)
    has_agent = policies != ["stock"]
    signalling = workload.get("signalling")
    periods_ms = signalling if isinstance(signalling, dict) else {}  # a program's are attributes
    has_timers = periods_ms.get("kind", signalling) != "stock"
    lacks_budget = not summary["classes"][class_name]["has_own_budget"]
    transmissions = workload.get("cell", {}).get("max_transmissions", 0)

    remedies = {
        "a shorter SR period": part == "sr" and periods_ms.get("sr_period_ms") != 1,
        "a shorter BSR period": part == "bsr"
        and has_timers
        and periods_ms.get("bsr_period_ms") != 1,
        "--predict, for a periodic flow": part in ("sr", "bsr") and has_agent and not predicts,
        "the policy auto, which keeps uploads from delaying others": part == "other_ues"
        and policies != ["auto"]
        and bool(summary["uploads"]),
        "a budget_ms for the flow": part in ("sr", "other_ues", "retransmission")
        and policies == ["auto"]
        and lacks_budget,
        "less load": part == "other_ues",
        "a lower target_bler": part in ("retransmission", "reordering") and has_agent,
        "more HARQ transmissions": part == "reordering" and transmissions < _MOST_TRANSMISSIONS,
    }
    sentences = [_FACTS[part]] if part in _FACTS else []
    if untried := [remedy for remedy, applies in remedies.items() if applies]:
        sentences.append(f"Try {'; or '.join(untried)}.")
    return " ".join(sentences)
