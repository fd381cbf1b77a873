"""The few best of many, without sorting them all."""

from typing import NamedTuple

import numpy as np

from ulsched.arrays import Floats, Ints
from ulsched.compile.kernels import kernel


class Ranking(NamedTuple):
    """The items with the smallest keys, in order."""

    item: Ints
    key: Floats


def new_ranking(capacity: int) -> Ranking:
    """Return room for this many items."""
    return Ranking(np.zeros(capacity, np.int64), np.zeros(capacity))


@kernel
def rank(ranking: Ranking, count: int, capacity: int, item: int, key: float) -> int:
    """Offer an item to a ranking that holds `count` and may hold `capacity`; return its count."""
    at = count
    while at > 0 and ranking.key[at - 1] > key:
        if at < capacity:
            ranking.item[at], ranking.key[at] = ranking.item[at - 1], ranking.key[at - 1]
        at -= 1
    if at < capacity:
        ranking.item[at], ranking.key[at] = item, key
    return min(count + 1, capacity)
