"""Gives each PRB of a traced subframe one use, or one reason why it lay idle."""

from collections import Counter
from itertools import groupby
from typing import Any

from ulsched.lte.blocks import VALID_PRBS

SENT = ("new", "retransmitted")
# no_data: no UE was left with any. held_up: those that were had a retransmission or a gap.
# unused: one of them could have had a grant, or a wider one. scattered: likewise, had the idle PRBs
# lain together. width: no width of 2^a·3^b·5^c PRBs would have taken them.
IDLE = ("no_data", "held_up", "unused", "scattered", "width")
USES = ("control", *SENT, *IDLE)


def account(subframe: dict[str, Any], cell_prbs: int) -> Counter[str]:
    """Return the PRBs of a subframe's line in the trace, by their use."""
    uses = Counter(control=len(subframe["control_prbs"]))
    idle = set(range(cell_prbs)) - set(subframe["control_prbs"])
    new_blocks: dict[int, set[int]] = {}
    for rnti, first_prb, prbs, _, is_new in subframe["blocks"]:
        uses["new" if is_new else "retransmitted"] += prbs
        span = set(range(first_prb, first_prb + prbs))
        idle -= span
        if is_new:
            new_blocks[rnti] = span
    if not subframe["waiting"]:
        uses["held_up" if subframe["held_up"] else "no_data"] = len(idle)
        return uses
    owned = [new_blocks.get(rnti, set()) for rnti in subframe["waiting"]]
    left, left_if_together = idle, len(idle)
    for own in owned:
        if len(wider := _widest_grant(left | own)) > len(own):
            left = (left | own) - wider
        left_if_together += len(own) - _widest(left_if_together + len(own))
    uses["unused"] = len(idle) - len(left)
    uses["width"] = min(left_if_together, len(left))
    uses["scattered"] = len(left) - uses["width"]
    return uses


def _widest(prbs: int) -> int:
    return int(VALID_PRBS[prbs >= VALID_PRBS].max(initial=0))


def _widest_grant(prbs: set[int]) -> set[int]:
    runs = groupby(enumerate(sorted(prbs)), lambda pair: pair[1] - pair[0])
    longest = max(([prb for _, prb in run] for _, run in runs), key=len, default=[])
    return set(longest[: _widest(len(longest))])
