import itertools

import numpy as np
import pytest

from ulsched.allocate.pack.link import best_block
from ulsched.bench.solver_bench import tables
from ulsched.bench.solver_problems import earned, integer_optimum, random_problem
from ulsched.bench.solver_reference import contiguous_bound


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


def test_the_benchmark_fills_its_tables_and_finds_no_loss_against_clarabel():
    speed, growth, flat, selective = tables(problems=1)
    assert [table.row_count for table in (speed, growth, flat, selective)] == [18, 3, 12, 3]
    assert max(map(float, speed.columns[-1].cells)) < 1e-3
