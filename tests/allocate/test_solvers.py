import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ulsched.allocate.api import Case, prepare, solve
from ulsched.allocate.cases import to_problem
from ulsched.allocate.rewards import load_rewards
from ulsched.allocate.solve.continuous import new_solver
from ulsched.allocate.solve.curves import CURVES
from ulsched.allocate.solve.flat import load_bidder, solve_flat
from ulsched.bench.solver_bound import upper_bound
from ulsched.bench.solver_problems import KINDS, random_problem
from ulsched.bench.solver_reference import earned_by_shares
from ulsched.lte.blocks import BLOCK_BYTES
from ulsched.lte.mcs import REQUIRED_SINR_DB

SELECTIVE = ("selective", "interior-point")


def value_of(problem, method, curve="shannon", work_limit=None):
    run, prbs, power = prepare(problem, method, curve, work_limit)
    run()
    assert (prbs >= 0).all() and (power >= 0).all()
    assert (prbs.sum(axis=0) <= problem.subband_prbs * (1 + 1e-9)).all()
    assert (power.sum(axis=1) <= 1 + 1e-9).all()
    return earned_by_shares(problem, prbs, power, curve)


def varied_problem(rng, subbands, reward):
    ues, prbs = rng.choice([1, 2, 5, 20]), rng.choice([6, 25, 100])
    problem, _ = random_problem(rng, ues, subbands, prbs, reward)
    load = rng.choice([0.02, 0.2, 1])
    problem.piece_end_bits[:] *= load
    problem.queue_bits[:] *= load
    problem.fairness[:] = rng.choice([1, 1, 0.5, 2])
    problem.full_power_prbs[:] *= rng.choice([1, 2], problem.snr.shape)
    problem.weight[:] *= rng.choice([1, 5], ues)
    return problem


def test_the_papers_two_users_get_five_prbs_each():
    def ue(snr_db, full_power_prbs, delays_ms):
        packets = [{"bits": 500, "delay_ms": delay} for delay in delays_ms]
        return {"snr_db": [snr_db], "full_power_prbs": [full_power_prbs], "packets": packets}

    ues = [ue(0.5, 5, [450, 330, 135, 80, 20]), ue(4, 8, [170, 150, 140, 110, 80, 20])]
    for method in ("flat", *SELECTIVE):
        prbs = solve(Case(subband_prbs=[10], ues=ues), method).prbs[:, 0]
        assert prbs == pytest.approx([5, 5], abs=1e-6 if method == "flat" else 0.02)


@pytest.mark.parametrize("curve", CURVES)
@pytest.mark.parametrize("reward", KINDS)
@pytest.mark.parametrize("subbands", [1, 4])
def test_the_solvers_reach_a_proven_bound_on_the_optimum(subbands, reward, curve):
    rng = np.random.default_rng([subbands, len(reward), len(curve)])
    for _ in range(6):
        problem = varied_problem(rng, subbands, reward)
        bound = upper_bound(problem, curve)
        for method in ("flat",) if subbands == 1 else SELECTIVE:
            tolerance = 1e-4 if method == "flat" else 1e-3
            assert 1 - tolerance <= value_of(problem, method, curve) / bound <= 1 + 1e-8


@pytest.mark.parametrize("reward", KINDS)
def test_on_one_subband_the_selective_solvers_agree_with_the_flat_one(reward):
    rng = np.random.default_rng(2)
    for _ in range(50):
        problem = varied_problem(rng, 1, reward)
        flat = value_of(problem, "flat")
        for method in SELECTIVE:
            assert flat * (1 - 3e-4) <= value_of(problem, method) <= flat * (1 + 2e-5)


def test_screening_keeps_the_optimum_of_a_crowded_cell():
    rng = np.random.default_rng(3)
    for reward in KINDS:
        problem, _ = random_problem(rng, 200, 10, 100, reward)
        whole = value_of(problem, "interior-point")
        assert value_of(problem, "selective") == pytest.approx(whole, rel=3e-4)


@pytest.mark.parametrize("method", SELECTIVE)
def test_more_work_never_gives_a_worse_point_and_every_point_is_feasible(method):
    problem, _ = random_problem(np.random.default_rng(4), 20, 5)
    values = [value_of(problem, method, work_limit=limit) for limit in (0, 200, 500, 1000, 5000)]
    assert (np.diff(values) >= -1e-9 * values[-1]).all()
    assert 0 < values[0] < 0.9 * values[-1]
    assert values[-1] == pytest.approx(value_of(problem, method), rel=1e-9)


@st.composite
def awkward_cases(draw):
    subbands = draw(st.sampled_from([1, 1, 2, 5]))

    def each(*values):
        return st.lists(st.sampled_from(values), min_size=subbands, max_size=subbands)

    bits = st.sampled_from([0, 1, 500, 12_000, 1e7])
    packet = st.fixed_dictionaries({"bits": bits, "delay_ms": st.sampled_from([0, 1, 50, 1e4])})
    reward = st.one_of(
        st.lists(packet, max_size=4).map(
            lambda packets: {"packets": sorted(packets, key=lambda each: -each["delay_ms"])}
        ),
        st.fixed_dictionaries({"queue_bits": bits}),
        st.fixed_dictionaries(
            {
                "queue_bits": bits,
                "average_bits": st.sampled_from([0.01, 30, 1e5]),
                "alpha": st.sampled_from([1e-4, 0.1, 0.9]),
                "fairness": st.sampled_from([0, 0.5, 1, 2]),
            }
        ),
    )
    channel = st.fixed_dictionaries(
        {
            "snr_db": each(-100, -30, 0, 10, 50),
            "full_power_prbs": each(0.01, 1, 10, 1e4),
            "weight": st.sampled_from([1, 0, 1e-3, 1e3]),
        }
    )
    ues = draw(st.lists(st.builds(dict.__or__, channel, reward), max_size=5))
    return Case(subband_prbs=draw(each(10, 0, 1, 100)), ues=ues * draw(st.sampled_from([1, 3])))


@given(awkward_cases())
def test_ties_empty_queues_and_deep_fades_give_one_finite_optimum(case):
    problem = to_problem(case)
    methods = [*SELECTIVE, "flat"] if len(case.subband_prbs) == 1 else SELECTIVE
    values = [value_of(problem, method) for method in methods]
    assert np.isfinite(values).all()
    noise = 1e-15 * (problem.weight * problem.queue_bits**2).sum()  # of the reward's definition
    assert min(values) >= max(values) * (1 - 1e-3) - noise - 1e-6


def test_the_lte_curve_follows_the_real_block_sizes():
    scale, gap, ceiling = CURVES["lte"]
    sinr = 10 ** ((REQUIRED_SINR_DB[25] + 0.5) / 10)  # half way up each step
    errors = scale * np.log1p(sinr / gap) / (8 * BLOCK_BYTES[25] / 25) - 1
    assert np.abs(errors).mean() < 0.08 and np.abs(errors).max() < 0.25
    assert scale * np.log1p(ceiling / gap) == pytest.approx(8 * BLOCK_BYTES[25, 28] / 25, rel=0.01)


@pytest.mark.parametrize("reward", KINDS)
@given(st.integers(0, 1 << 32), st.floats(-12, 12))
def test_the_flat_optimum_does_not_depend_on_the_likely_price(reward, seed, exponent):
    problem = varied_problem(np.random.default_rng(seed), 1, reward)
    curve, rewards, market, rows = new_solver("shannon", problem)
    load_rewards(rewards, problem, rows)
    for row in rows:
        channel = problem.snr[row, 0], problem.full_power_prbs[row, 0]
        load_bidder(market, rewards, row, curve[0], *channel)
    solve_flat(market, rewards, rows, problem.subband_prbs[0], 1e-5, 10**exponent)
    prbs = market.bidder["prbs"][:, None]
    value = earned_by_shares(
        problem, prbs, np.minimum(prbs / problem.full_power_prbs, 1), "shannon"
    )
    assert prbs.sum() <= problem.subband_prbs[0] * (1 + 1e-9)
    assert value == pytest.approx(value_of(problem, "flat"), rel=1e-4)


@given(st.integers(0, 1 << 32))
def test_the_flat_solver_remembers_nothing_of_an_earlier_channel(seed):
    problem = varied_problem(np.random.default_rng(seed), 1, "delay")

    def shares_after(*gains):
        curve, rewards, market, rows = new_solver("shannon", problem)
        load_rewards(rewards, problem, rows)
        for gain in gains:
            for row in rows:
                channel = gain * problem.snr[row, 0], problem.full_power_prbs[row, 0]
                load_bidder(market, rewards, row, curve[0], *channel)
            solve_flat(market, rewards, rows, problem.subband_prbs[0], 1e-5, 0.0)
        return market.bidder["prbs"].tolist()

    assert shares_after(0.2, 1.0) == shares_after(1.0)
