import itertools
import math

import numpy as np
import pytest

from ulsched.allocate.pack.link import best_block
from ulsched.allocate.solve.curves import CURVES
from ulsched.bench import solver_bound, solver_reference
from ulsched.bench.solver_bench import tables
from ulsched.bench.solver_problems import KINDS, earned, integer_optimum, random_problem
from ulsched.bench.solver_reference import Reference, clarabel_optimum, contiguous_bound


@pytest.mark.parametrize("max_grants", [1, 3])
def test_the_yardsticks_agree_with_trying_every_split(max_grants):
    for seed in range(5):
        problem, limits = random_problem(np.random.default_rng(seed), 3, 1, 6, "mixed")
        problem.snr[:] *= 10  # so that every width decodes
        bits = [
            [8 * (best_block(problem, limits, row, 0, prbs)[1] - 6) for prbs in range(7)]
            for row in range(3)
        ]
        best = max(
            sum(earned(problem, row, bits[row][prbs]) for row, prbs in enumerate(split))
            for split in itertools.product(range(7), repeat=3)
            if sum(split) <= 6 and np.count_nonzero(split) <= max_grants
        )
        assert integer_optimum(problem, limits, max_grants) == pytest.approx(best)
        assert contiguous_bound(problem, limits, max_grants) >= best * (1 - 1e-6)


@pytest.mark.parametrize("reward", KINDS)
def test_the_bound_is_the_best_split_of_one_band_between_two_ues(reward):
    problem, _ = random_problem(np.random.default_rng(6), 2, 1, 10, reward)
    prbs = np.linspace(1e-9, 10 - 1e-9, 100_001)
    total = 0
    for row, width in enumerate((prbs, 10 - prbs)):
        sinr = problem.snr[row, 0] * np.minimum(1, problem.full_power_prbs[row, 0] / width)
        total += earned(problem, row, CURVES["shannon"][0] * width * np.log1p(sinr))
    assert total.max() * (1 - 1e-9) <= solver_bound.upper_bound(problem) <= total.max() * 1.00001


def test_the_bound_holds_however_early_its_search_ends(monkeypatch):
    problem, _ = random_problem(np.random.default_rng(7), 10, 3, 25, "mixed")
    optimum, bounds = solver_bound.upper_bound(problem), []
    for rounds in (1, 2, 4):
        monkeypatch.setattr(solver_bound, "_ROUNDS", rounds)
        bounds.append(solver_bound.upper_bound(problem))
    assert bounds[0] > 1.01 * optimum and min(bounds) >= optimum


def test_clarabel_is_timed_on_the_problem_that_we_solve():
    rng = np.random.default_rng(8)
    for reward in KINDS:
        problems = (random_problem(rng, 3, 2, 25, reward)[0] for _ in range(100))
        answers = ((problem, clarabel_optimum(problem).optimum) for problem in problems)
        problem, optimum = next(each for each in answers if not math.isnan(each[1]))
        assert optimum == pytest.approx(solver_bound.upper_bound(problem), rel=1e-3)


def test_the_benchmark_checks_every_row_whether_or_not_clarabel_gives_up(monkeypatch):
    answers = itertools.cycle([Reference(math.nan, math.nan), Reference(1.0, 5000.0)])
    monkeypatch.setattr(solver_reference, "clarabel_optimum", lambda _: next(answers))
    speed, growth, flat, selective = (table.rows for _, table in tables(problems=1))
    assert [len(rows) for rows in (speed, growth, flat, selective)] == [18, 3, 12, 3]
    assert [row[4] for row in speed] == ["gave up", "5,000"] * 9
    assert max(float(row[-1]) for row in speed) < 1e-3
