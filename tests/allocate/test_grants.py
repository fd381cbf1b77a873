import numpy as np
import pytest

from ulsched.allocate.allocator import ALLOCATORS, new_allocator
from ulsched.allocate.pack.link import best_block
from ulsched.allocate.pack.ordered import pack_in_order
from ulsched.allocate.pack.plan import new_plan
from ulsched.allocate.problem import new_grants
from ulsched.bench.solver_bench import pack
from ulsched.bench.solver_problems import (
    KINDS,
    earned_by_grants,
    integer_optimum,
    random_problem,
)
from ulsched.bench.solver_reference import contiguous_bound
from ulsched.lte.blocks import BLOCK_BYTES
from ulsched.lte.mcs import REQUIRED_SINR_DB

PACKERS = (*ALLOCATORS, "in turn")


def grants_of(method, problem, limits, max_grants=100, most_prbs=100):
    """Return (row, first PRB, PRBs, MCS, bytes) of each grant, having checked that it is legal."""
    if method in ALLOCATORS:
        grants, count = pack(method, problem, limits, max_grants)
    else:
        ues, prbs = limits.barred.shape
        grants, turns = new_grants(prbs), (np.arange(ues), np.full(ues, most_prbs))
        count = pack_in_order(new_plan(ues, prbs), problem, limits, *turns, max_grants, grants)
    listed = list(zip(*(column[:count].tolist() for column in grants), strict=True))
    assert len({grant[0] for grant in listed}) == count <= max_grants
    free = limits.free.copy()
    for row, first, prbs, mcs, size in listed:
        assert 0 <= first < first + prbs <= len(free) and free[first : first + prbs].all()
        assert not (limits.restricted[row] and limits.barred[row, first : first + prbs].any())
        assert 0 <= mcs <= limits.max_mcs[row] and (prbs, mcs) != (1, 6)
        assert size == BLOCK_BYTES[prbs, mcs] >= max(limits.min_block_bytes[row], 1)
        assert problem.queue_bits[row] > 0 or limits.mandatory_bytes[row] > 0
        free[first : first + prbs] = False
    return listed


def value_of(method, problem, limits, max_grants=100):
    return earned_by_grants(problem, limits, *pack(method, problem, limits, max_grants))


def even_cell(ues, prbs, snr_db, queue_bytes, subbands=1, full_power_prbs=100):
    problem, limits = random_problem(np.random.default_rng(0), ues, subbands, prbs)
    problem.snr[:], problem.full_power_prbs[:] = 10 ** (np.array(snr_db) / 10), full_power_prbs
    problem.piece_count[:], problem.piece_slope[:] = 1, 10
    problem.piece_end_bits[:, 0] = problem.queue_bits[:] = 8 * np.array(queue_bytes)
    return problem, limits


def awkward_cell(rng):
    ues, prbs = rng.choice([1, 3, 20, 150]), rng.choice([6, 15, 25, 50, 75, 100])
    subbands = min(rng.choice([1, 2, 5, 25]), prbs)
    problem, limits = random_problem(rng, ues, subbands, prbs, rng.choice(list(KINDS)))
    load = rng.choice([1e-3, 0.05, 1]) * (rng.random(ues) < rng.choice([0.5, 1]))
    problem.queue_bits[:] *= load
    problem.piece_end_bits[:] *= load[:, None]
    problem.snr[:] *= rng.choice([1, 1, 1e-2, 1e-9, 1e3], (ues, rng.choice([1, subbands])))
    problem.full_power_prbs[:] *= rng.choice([1, 0.1], (ues, 1))
    problem.weight[:] *= rng.choice([1, 1, 1, 0], ues)
    limits.free[:] = rng.random(prbs) < rng.choice([0, 0.5, 0.9, 0.97, 1, 1])
    limits.restricted[:] = rng.random(ues) < rng.choice([0, 0, 0.5, 1])
    limits.barred[:] = np.arange(prbs) * 3 // prbs != rng.integers(3, size=(ues, 1))
    limits.max_mcs[:] = rng.choice([28, 28, 20, 6, 1], ues)
    limits.min_block_bytes[:] = rng.choice([0, 8, 12, 40], ues)
    limits.overhead_bytes[:] = rng.choice([0, 6, 10])
    mandatory = rng.random(ues) < rng.choice([0, 0.1, 1])
    limits.mandatory_bytes[:] = mandatory * rng.choice([1, 30, 200, 5000], ues)
    return problem, limits, int(rng.choice([0, 1, 4, 10, 100, 100]))


@pytest.mark.parametrize("method", PACKERS)
def test_grants_are_legal_in_awkward_cells(method):
    rng = np.random.default_rng(1)
    assert sum(len(grants_of(method, *awkward_cell(rng))) for _ in range(1000)) > 1000


@pytest.mark.parametrize("method", ALLOCATORS)
def test_grants_do_not_depend_on_earlier_subframes(method):
    rng = np.random.default_rng(2)
    work, grants = new_allocator(method, "lte", 60, 5, 16, 50), new_grants(50)
    for _ in range(100):
        problem, limits = random_problem(rng, rng.integers(1, 61), 5, 50, "mixed")
        ues, max_grants = len(problem.kind), int(rng.choice([3, 50]))
        limits.free[:] = rng.random(50) < 0.95
        limits.mandatory_bytes[:] = 30 * (rng.random(ues) < 0.1)
        count = ALLOCATORS[method](work, problem, limits, grants, ues, max_grants)
        reused = list(zip(*(column[:count].tolist() for column in grants), strict=True))
        assert reused == grants_of(method, problem, limits, max_grants)


@pytest.mark.parametrize("reward", KINDS)
def test_grants_earn_98_percent_of_the_exact_integer_optimum(reward):
    rng, shares = np.random.default_rng(3), []
    for _ in range(60):
        ues, prbs = rng.choice([2, 5, 20, 50]), rng.choice([6, 25, 50, 100])
        problem, limits = random_problem(rng, ues, 1, prbs, reward)
        load, max_grants = rng.choice([0.05, 0.3, 1]), int(rng.choice([4, 10, 100]))
        problem.piece_end_bits[:] *= load
        problem.queue_bits[:] *= load
        optimum = integer_optimum(problem, limits, max_grants)
        shares.append(value_of("flat", problem, limits, max_grants) / optimum)
    assert np.mean(shares) >= 0.98
    assert max(shares) <= 1 + 1e-9


@pytest.mark.parametrize(("method", "subbands"), [("flat", 1), ("selective", 5)])
def test_grants_between_holes_come_near_the_bound_on_any_grants(method, subbands):
    rng, shares = np.random.default_rng(4), []
    for _ in range(8):
        problem, limits = random_problem(rng, 10, subbands, 25)
        limits.free[rng.integers(25, size=2)] = False
        shares.append(value_of(method, problem, limits) / contiguous_bound(problem, limits, 25))
    assert np.mean(shares) >= (0.97 if method == "flat" else 0.93)
    assert max(shares) <= 1 + 1e-6


@pytest.mark.parametrize("method", ["selective", "interior-point"])
def test_subband_knowledge_pays_and_never_costs(method):
    rng, gains = np.random.default_rng(5), []
    for _ in range(40):
        problem, limits = random_problem(rng, 20, 5)
        gains.append(value_of(method, problem, limits) / value_of("flat", problem, limits))
    assert np.mean(gains) > 1.05
    assert min(gains) > 0.98  # a safer MCS may outweigh 2%


def test_growing_shares_greedily_earns_nearly_as_much_as_the_interior_point_method():
    rng, shares = np.random.default_rng(6), []
    for _ in range(100):
        cell = random_problem(rng, rng.choice([4, 20]), rng.choice([2, 5]))
        shares.append(value_of("selective", *cell) / value_of("interior-point", *cell))
    assert np.mean(shares) > 0.985


def test_without_subband_knowledge_selective_gives_flats_grants():
    for seed in range(20):
        flat = random_problem(np.random.default_rng(seed), 20)
        problem, limits = random_problem(np.random.default_rng(seed), 20, 5)
        for mine, theirs in zip(problem[:-1], flat[0][:-1], strict=True):
            mine[:] = theirs
        assert grants_of("selective", problem, limits) == grants_of("flat", *flat)


def test_a_grant_crosses_the_border_between_a_ues_good_subbands():
    snr_db = [[0, 18, 18, 0, 0], [0, 0, 0, 18, 18], [18, 0, 0, 0, 0]]
    grants = grants_of("selective", *even_cell(3, 50, snr_db, 10_000, subbands=5))
    assert sorted(grant[:3] for grant in grants) == [(0, 10, 20), (1, 30, 20), (2, 0, 10)]


def test_at_light_load_a_ue_is_put_in_its_best_subband():
    [(_, first, prbs, _, _)] = grants_of("selective", *even_cell(1, 50, [5, 5, 5, 25, 5], 30, 5))
    assert first >= 30 and first + prbs <= 40


@pytest.mark.parametrize("method", PACKERS)
def test_the_mcs_allows_for_power_spread_over_the_width(method):
    [(_, _, prbs, mcs, _)] = grants_of(method, *even_cell(1, 50, 20, 10_000, full_power_prbs=4))
    assert prbs > 30
    assert 0 <= 20 + 10 * np.log10(4 / prbs) - REQUIRED_SINR_DB[prbs, mcs] < 2


@pytest.mark.parametrize("method", PACKERS)
def test_spare_prbs_buy_a_safer_mcs(method):
    def margins_db(prbs):
        grants = grants_of(method, *even_cell(3, prbs, 15, 280))
        assert [size >= 286 for *_, size in grants] == [True] * 3
        return [15 - REQUIRED_SINR_DB[width, mcs] for _, _, width, mcs, _ in grants]

    assert 0 <= min(margins_db(15)) < 3
    assert min(margins_db(100)) >= 12


@pytest.mark.parametrize("method", PACKERS)
def test_mandatory_grants_come_first_and_a_storm_of_them_leaves_half_for_data(method):
    problem, limits = even_cell(101, 50, [12, 9], [10_000] + [0] * 100, subbands=2)
    limits.mandatory_bytes[1:] = 60
    grants = grants_of(method, problem, limits)
    mandatory, data = grants[:12], grants[12]
    assert [grant[0] for grant in mandatory] == list(range(1, 13))
    assert all(size >= 60 for *_, size in mandatory)
    assert data[0] == 0 and data[2] >= 24
    assert [grant[0] for grant in grants_of(method, problem, limits, 4)] == [1, 2, 3, 0]
    assert [grant[0] for grant in grants_of(method, problem, limits, 1)] == [1]


@pytest.mark.parametrize("method", PACKERS)
def test_a_ue_in_a_deep_fade_still_gets_a_small_robust_grant(method):
    [(_, _, prbs, mcs, size)] = grants_of(method, *even_cell(1, 50, -20, 1000, full_power_prbs=1))
    assert prbs <= 6 and mcs <= 7 and size > 6


@pytest.mark.parametrize("method", PACKERS)
def test_ues_kept_to_different_parts_of_the_band_fill_them_all(method):
    problem, limits = even_cell(3, 48, 15, 10_000)
    problem.piece_slope[:, 0] = 100, 10, 1
    limits.restricted[:] = True
    limits.barred[:] = np.arange(48) // 16 != np.arange(3)[:, None]
    assert sorted(grant[:3] for grant in grants_of(method, problem, limits)) == [
        (row, 16 * row, 16) for row in range(3)
    ]


@pytest.mark.parametrize("method", PACKERS)
@pytest.mark.parametrize("snr_db", [-4, [20, -10]])
def test_a_weak_ue_kept_to_two_prbs_is_still_served(method, snr_db):
    problem, limits = even_cell(1, 6, snr_db, 1000, subbands=2)
    limits.restricted[0] = limits.barred[0, :4] = True
    assert [grant[:3] for grant in grants_of(method, problem, limits)] == [(0, 4, 2)]


def test_turns_are_served_in_order_up_to_their_share():
    grants = grants_of("in turn", *even_cell(9, 25, 15, 10_000), most_prbs=7)
    assert [(row, prbs) for row, _, prbs, _, _ in grants] == [
        (0, 6),
        (1, 6),
        (2, 6),
        (3, 6),
        (4, 1),
    ]


def test_the_best_block_follows_the_channel_where_the_grant_lies():
    problem, limits = even_cell(1, 50, [20.5, -20], 1000, subbands=2)
    assert best_block(problem, limits, 0, 0, 25) == (28, 2292)
    assert best_block(problem, limits, 0, 25, 10) == (0, 32)
    assert best_block(problem, limits, 0, 20, 10)[0] in range(8, 14)
    for first_prb, prbs in ((0, 7), (45, 10), (-1, 5), (0, 0)):
        assert best_block(problem, limits, 0, first_prb, prbs) == (-1, 0)
