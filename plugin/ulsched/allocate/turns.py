"""The baselines that serve UEs one after another: max-weight and round robin."""

import math
from typing import NamedTuple

import numpy as np

from ulsched.allocate.pack.link import load_links, width_for
from ulsched.allocate.pack.plan import Plan
from ulsched.allocate.problem import Limits, Problem
from ulsched.arrays import Ints
from ulsched.cell.state import CellState
from ulsched.cell.survey import Ranking, new_ranking, rank
from ulsched.compile.kernels import kernel
from ulsched.lte.bsr import LCGS


class Turns(NamedTuple):
    """The arguments of `pack_in_order`, for N UEs."""

    order: Ints  # (N,) rows
    most_prbs: Ints  # (N,) by row
    ranking: Ranking


def new_turns(ues: int, prbs: int) -> Turns:
    """Return room for this many UEs, in which each takes its turn in order of rows."""
    return Turns(np.arange(ues), np.zeros(ues, np.int64), new_ranking(2 * prbs))


@kernel
def order_max_weight(
    state: CellState, slots: Ints, problem: Problem, turns: Turns, count: int
) -> None:
    """Serve by weighted queue × spectral efficiency, each UE until it is drained or lacks power."""
    ranked = 0
    for row in range(count):
        slot, link = slots[row], state.channels.link[slots[row]]
        problem.queue_bits[row] = 8 * state.queues.ue[slot].queue_bytes
        weighted_bytes = 0.0
        for lcg in range(LCGS):
            queue_bytes = state.queues.flow[slot, lcg].queue_bytes
            weighted_bytes += state.flow_class[slot, lcg].weight * queue_bytes
        key = -weighted_bytes * math.log2(1 + link.snr)
        ranked = rank(turns.ranking, ranked, len(turns.ranking.item), row, key)
    _lead_with_ranked(turns, count, ranked)
    for row in turns.order[:ranked]:
        turns.most_prbs[row] = max(1, round(state.channels.link[slots[row]].full_power_prbs))


@kernel
def order_round_robin(
    state: CellState, slots: Ints, problem: Problem, turns: Turns, count: int
) -> int:
    """Choose the UEs that were granted longest ago, one per DCI. Return how many."""
    ranked = 0
    for row in range(count):
        ue = state.queues.ue[slots[row]]
        problem.queue_bits[row] = 8 * ue.queue_bytes
        key = float(ue.last_granted)
        ranked = rank(turns.ranking, ranked, state.cell[0].max_grants, row, key)
    _lead_with_ranked(turns, count, ranked)
    return ranked


@kernel
def share_equally(
    plan: Plan, problem: Problem, limits: Limits, turns: Turns, count: int, chosen: int
) -> None:
    """Give the chosen UEs equal shares of the band. What one cannot use goes to the others."""
    free_prbs = 0
    for is_free in limits.free:
        free_prbs += is_free
    load_links(plan.link, problem, limits, count, free_prbs)
    rows = turns.order[:chosen]
    for row in rows:
        link = plan.link[row]
        turns.most_prbs[row] = max(1, width_for(link, link.snr, link.wanted_bytes, free_prbs)[0])
    level = used_prbs = 0
    while used_prbs < free_prbs and level < free_prbs:
        for row in rows:
            used_prbs += turns.most_prbs[row] > level
        level += 1
    for row in rows:
        turns.most_prbs[row] = min(turns.most_prbs[row], level)


@kernel
def _lead_with_ranked(turns: Turns, count: int, ranked: int) -> None:
    """Order the ranked rows first, with one PRB each so far, and the rest after them with none."""
    for row in range(count):
        turns.most_prbs[row] = 0
    for turn in range(ranked):
        turns.order[turn] = turns.ranking.item[turn]
        turns.most_prbs[turns.order[turn]] = 1
    for row in range(count):
        if turns.most_prbs[row] == 0:
            turns.order[ranked] = row
            ranked += 1
