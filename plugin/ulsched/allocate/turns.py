"""The order of UEs, for policies that serve UEs one after another."""

from typing import NamedTuple

import numpy as np

from ulsched.arrays import Ints
from ulsched.cell.ranking import Ranking, new_ranking
from ulsched.compile.kernels import kernel


class Turns(NamedTuple):
    """The arguments of `pack_in_order`, for N UEs."""

    order: Ints  # (N,) UEs
    most_prbs: Ints  # (N,) by UE
    ranking: Ranking


def new_turns(ues: int, prbs: int) -> Turns:
    """Return room for this many UEs, in which each takes its turn in order of index."""
    return Turns(np.arange(ues), np.zeros(ues, np.int64), new_ranking(2 * prbs))


@kernel
def lead_with_ranked(turns: Turns, count: int, ranked: int) -> None:
    """Order the ranked UEs first, with one PRB each so far, and the rest after them with none."""
    for ue in range(count):
        turns.most_prbs[ue] = 0
    for turn in range(ranked):
        turns.order[turn] = turns.ranking.item[turn]
        turns.most_prbs[turns.order[turn]] = 1
    for ue in range(count):
        if turns.most_prbs[ue] == 0:
            turns.order[ranked] = ue
            ranked += 1
