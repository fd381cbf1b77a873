"""Why a budget is missed, in words. unkept.py decides which cause applies."""

from collections.abc import Mapping
from typing import Any

_ADVICE = {
    "timing": "a block takes longer than that to reach the eNB. Lengthen the budget.",
    "requests": "its data waits for an SR or a BSR. Shorten their periods, and let the policy "
    "predict.",
    "errors": "its blocks fail too often, and there is no time to send them again. Lengthen the "
    "budget by a HARQ round trip, or improve its channel.",
    "channel": "its channel could not carry its data in time even with half of the band. Lower "
    "its rate, or move other traffic out of its LCG.",
    "load": "the cell is too full. Lower the load, or give its class more weight.",
}
CAUSES = tuple(_ADVICE)


def explain(entry: Mapping[str, Any]) -> str:
    """Return an entry of a summary's `unkept_budgets` as sentences."""
    return (
        f"RNTI {entry['rnti']} misses the {entry['budget_ms']:g} ms budget of LCG {entry['lcg']} "
        f"with about {entry['late_share']:.0%} of its blocks: {_ADVICE[entry['cause']]}"
    )
