"""The solvers beside Clarabel, their growth with the number of UEs, and what real grants keep."""

import time
from collections.abc import Callable, Iterator

import numpy as np

from ulsched.allocate.allocator import ALLOCATORS, new_allocator
from ulsched.allocate.api import prepare
from ulsched.allocate.problem import Grants, Limits, Problem, new_grants
from ulsched.bench import solver_reference as reference
from ulsched.bench.solver_bound import upper_bound
from ulsched.bench.solver_problems import (
    MAX_PACKETS,
    earned_by_grants,
    integer_optimum,
    random_problem,
)
from ulsched.results.report.tables import Table

_PRBS = 50
_TIMED_NS = 1_000_000
_SPEED_CASES = (  # method, UEs, sub-bands
    ("flat", 20, 1),
    ("flat", 200, 1),
    ("selective", 20, 4),
    ("selective", 20, 5),
    ("interior-point", 20, 4),
    ("interior-point", 20, 5),
)
_REWARDS = ("delay", "queue", "utility")


def tables(problems: int = 20) -> Iterator[tuple[str, Table]]:
    """Measure on this many seeded problems for each figure, and yield each title and table."""
    speed = _speed_table(problems)
    yield f"Median CPU time on {_PRBS} PRBs, and loss against a proven bound", speed
    yield "µs per iteration (iterations)", _growth_table(max(problems // 4, 1))
    yield "Flat grants, as a share of the exact integer optimum", _flat_grants_table(5 * problems)
    selective = _selective_grants_table(problems)
    yield "Selective grants for 20 UEs with the delay reward: mean share of", selective


def pack(method: str, problem: Problem, limits: Limits, max_grants: int) -> tuple[Grants, int]:
    """Return an allocator's grants for a whole problem, and their number."""
    (ues, subbands), prbs = problem.snr.shape, len(limits.free)
    work, grants = new_allocator(method, "lte", ues, subbands, MAX_PACKETS, prbs), new_grants(prbs)
    return grants, ALLOCATORS[method](work, problem, limits, grants, ues, max_grants)


def _problems(count: int, ues: int, subbands: int, reward: str) -> list[tuple[Problem, Limits]]:
    rng = np.random.default_rng(1)
    return [random_problem(rng, ues, subbands, _PRBS, reward) for _ in range(count)]


def _cpu_us(run: Callable[[], object]) -> float:
    run()
    start_ns, runs = time.thread_time_ns(), 0
    while (spent_ns := time.thread_time_ns() - start_ns) < _TIMED_NS:
        for _ in range(runs + 1):
            run()
        runs += runs + 1
    return spent_ns / max(runs, 1) / 1e3


def _speed_table(count: int) -> Table:
    header = ["solver", "UEs × bands", "reward", "µs", "Clarabel µs", "ratio", "worst loss"]
    table = Table(header, [])
    for method, ues, subbands in _SPEED_CASES:
        for reward in _REWARDS:
            rows = []
            for problem, _ in _problems(
                count if ues < 100 else count // 4 + 1, ues, subbands, reward
            ):
                run, prbs, power = prepare(problem, method, "shannon")
                our_us, their_us = _cpu_us(run), reference.clarabel_optimum(problem).solve_us
                value = reference.earned_by_shares(problem, prbs, power, "shannon")
                rows.append((our_us, their_us, 1 - value / upper_bound(problem)))
            ours, theirs, losses = np.array(rows).T
            solved = ~np.isnan(theirs)  # where Clarabel gives up varies with the processor
            versus = ["gave up", ""]
            if solved.any():
                versus = [f"{np.median(each[solved]):,.0f}" for each in (theirs, theirs / ours)]
            figures = f"{np.median(ours):.1f}", *versus, f"{max(0.0, losses.max()):.0e}"
            table.rows.append([method, f"{ues} × {subbands}", reward, *figures])
    return table


def _growth_table(count: int) -> Table:
    sizes = (20, 200, 2000)
    table = Table(["solver", *(f"{ues:,} UEs" for ues in sizes)], [])
    for method, subbands in (("flat", 1), ("selective", 5), ("interior-point", 5)):
        cells = []
        for ues in sizes:
            problems = _problems(count, ues, subbands, "delay")
            runs = [prepare(problem, method, "shannon")[0] for problem, _ in problems]
            iterations = np.array([run() for run in runs])
            each_us = np.median([_cpu_us(run) for run in runs] / iterations)
            cells.append(f"{each_us:,.2f} ({np.median(iterations):.0f})")
        table.rows.append([method, *cells])
    return table


def _flat_grants_table(count: int) -> Table:
    table = Table(["reward", "UEs", "most grants", "mean", "worst"], [])
    for reward in _REWARDS:
        for ues, max_grants in ((5, _PRBS), (20, _PRBS), (20, 4), (200, 10)):
            shares = [
                earned_by_grants(problem, limits, *pack("flat", problem, limits, max_grants))
                / integer_optimum(problem, limits, max_grants)
                for problem, limits in _problems(count if ues < 100 else count // 5, ues, 1, reward)
            ]
            figures = f"{np.mean(shares):.1%}", f"{min(shares):.1%}"
            table.rows.append([reward, str(ues), str(max_grants), *figures])
    return table


def _selective_grants_table(count: int) -> Table:
    others = ("flat", "interior-point")
    header = ["sub-bands", "continuous optimum", "bound on real grants"]
    table = Table([*header, *(f"{other} allocator's reward" for other in others)], [])
    for subbands in (2, 5, 13):
        shares = []
        for problem, limits in _problems(count, 20, subbands, "delay"):
            run, prbs, power = prepare(problem, "selective", "lte")
            run()
            grants = pack("selective", problem, limits, _PRBS)
            value = earned_by_grants(problem, limits, *grants)
            optimum = reference.earned_by_shares(problem, prbs, power, "lte")
            theirs = [pack(other, problem, limits, _PRBS) for other in others]
            shares.append(
                (
                    _earned_on_curve(problem, limits, *grants) / optimum,
                    value / reference.contiguous_bound(problem, limits, _PRBS),
                    *(value / earned_by_grants(problem, limits, *each) for each in theirs),
                )
            )
        table.rows.append([str(subbands), *(f"{share:.1%}" for share in np.mean(shares, axis=0))])
    return table


def _earned_on_curve(problem: Problem, limits: Limits, grants: Grants, count: int) -> float:
    """Value grants as the continuous optimum is valued, since real blocks can beat the curve."""
    prbs = np.zeros_like(problem.snr)
    for row, first, width in list(zip(*grants[:3], strict=True))[:count]:
        np.add.at(prbs[row], limits.subband_of_prb[first : first + width], 1)
    power = prbs / np.maximum(prbs.sum(axis=1, keepdims=True), problem.full_power_prbs)
    return reference.earned_by_shares(problem, prbs, power, "lte")
