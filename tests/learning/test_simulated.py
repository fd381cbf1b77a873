import os
import signal
import warnings

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env, data_equivalence

import ulsched.learning  # noqa: F401
from ulsched.errors import UlschedError
from ulsched.experiments.scenario import Run, Scenario, changed
from ulsched.experiments.simulation import simulate
from ulsched.policies.features import FEATURES

LIGHT = {"traffic": "constant-rate", "qci": 7, "rate_kbps": 100}
HEAVY = {"traffic": "streaming-video", "rate_kbps": 12_000}
SCENARIO = Scenario.model_validate(
    {
        "seconds": 0.4,
        "cell": {"prbs": 25},
        "fading": {"profile": "none"},
        "ues": [
            {"path_loss_db": 105, "flows": [LIGHT]},
            {"count": 2, "path_loss_db": 105, "flows": [HEAVY]},
        ],
        "agent": {"classes": {"light": {"qci": [7], "weight": 3}}},
    }
)


@pytest.fixture(scope="module")
def env():
    with gymnasium.make("ulsched/Ns3-v0", scenario=SCENARIO, hold_subframes=20) as made:
        yield made.unwrapped


def play(env, seed, weights=(1, 1, 1)):
    steps = [env.reset(seed=seed)]
    while len(steps) == 1 or not steps[-1][3]:
        steps.append(env.step(weights))
    return steps


def test_it_passes_gymnasiums_checker_without_a_warning(env):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        check_env(env)


def test_a_seed_repeats_the_whole_episode_and_another_does_not(env):
    first, packets = play(env, 5), env.result.packets
    assert not data_equivalence(play(env, 6)[1:], first[1:])
    env.reset(seed=7)  # an abandoned episode leaves no trace
    env.step([0, 1, 0])
    assert data_equivalence(play(env, 5), first, exact=True)
    assert env.result.packets.equals(packets)


def test_an_episode_has_the_traffic_that_simulate_has_for_its_seed(env):
    play(env, 3)
    columns = ["arrival_ms", "bytes"]
    expected = simulate(Run(scenario=SCENARIO, seed=3)).packets.select(columns)
    assert env.result.packets.select(columns).equals(expected)


@pytest.mark.parametrize(("weights", "winner", "loser"), [((1, 1, 0), 1, 2), ((1, -1, 9), 2, 1)])
def test_the_ue_with_more_weight_really_delivers_more(env, weights, winner, loser):
    last_observation, *_, info = play(env, 1, weights)[-1]
    flows = env.result.summary["flows"]
    assert flows[winner]["throughput_kbps"] > 2 * flows[loser]["throughput_kbps"]
    assert last_observation["hol_ms"][loser] > last_observation["hol_ms"][winner]
    assert info["fallback_subframes"] == 0
    assert info["delay_p95_ms"] == env.result.summary["delay_ms"]["p95"]


def test_the_steps_misses_and_throughput_add_up_to_the_runs_own(env):
    infos = [step[-1] for step in play(env, 1, (1, 1, 0))[1:]]
    flows = env.result.summary["flows"]
    missed = sum(info["ue_missed_packets"] for info in infos)
    assert missed.tolist() == [flow["late_packets"] for flow in flows] and missed[2] > 0
    assert sum(info["missed_packets"] for info in infos[:4]) == 0  # the least budget is 100 ms
    kbps = sum(info["ue_throughput_kbps"] * max(info["subframes"], 1) for info in infos) / 400
    assert kbps[0] == pytest.approx(flows[0]["throughput_kbps"])
    assert kbps[1] == pytest.approx(
        flows[1]["throughput_kbps"], rel=0.1
    )  # it has only whole frames
    assert infos[-1]["subframe"] == 400


def test_prediction_is_on_by_default_and_the_reward_follows_the_misses_that_it_saves():
    loop = {"traffic": "constant-rate", "period_ms": 10, "packet_bytes": 100, "budget_ms": 15}
    groups = [{"path_loss_db": 105, "flows": [flow]} for flow in (loop, {"traffic": "full-buffer"})]
    scenario = changed(SCENARIO, ues=groups, signalling={"sr_period_ms": 20})
    rewards, misses = [], []
    for config in None, {"predict": False}:
        with gymnasium.make("ulsched/Ns3-v0", scenario=scenario, config=config) as env:
            steps = play(env, 1, np.float32([1, 0.01]))[1:]
        rewards.append(sum(step[1] for step in steps))
        misses.append(sum(step[-1]["missed_packets"] for step in steps))
        for _, reward, _, _, info in steps[:-1]:
            served = np.log(1 + info["ue_throughput_kbps"] / 1000).sum()
            assert reward == pytest.approx(served - 10 * info["missed_packets"])
    assert misses[0] < misses[1] / 3 and rewards[0] > rewards[1]


def test_weights_of_zero_waste_nothing(env):
    play(env, 1, (0, 0, 0))
    assert env.result.summary["prb_share"] > 0.8


def test_each_step_but_the_last_takes_the_chosen_subframes(env):
    (observation, start), *steps = play(env, 2)
    assert observation["connected"].all() and observation["queue_bytes"].any()
    assert observation["qci"].tolist() == [7, 9, 9]
    subframes = [start["subframe"], *(step[4]["subframe"] for step in steps)]
    assert set(np.diff(subframes)[:-1]) == {20}
    assert np.diff(subframes).tolist() == [step[4]["subframes"] for step in steps]
    assert 350 < subframes[-1] - subframes[0] <= 400
    with pytest.raises(UlschedError, match="Call reset"):
        env.step([1, 1, 1])


def test_the_reward_is_minus_the_weighted_queues_times_their_age():
    settings = {"scenario": SCENARIO, "hold_subframes": 1, "reward": "delay"}
    with gymnasium.make("ulsched/Ns3-v0", **settings) as env:
        steps = play(env, 1, np.array([0, 1, 1], np.float32))[1:-1]
    assert any(seen["class_weight"][0] == 3 and seen["hol_ms"][0] > 0 for seen, *_ in steps)
    for seen, reward, *_ in steps:
        kb_seconds = seen["class_weight"] * seen["queue_bytes"] / 1e3 * seen["hol_ms"] / 1e3
        assert reward == pytest.approx(-kb_seconds.sum(), rel=1e-4)


@pytest.mark.parametrize(
    ("action", "cause"),
    [([1, 1], r"shape \(2,\)"), ([1, np.nan, 1], "NaN"), ("all", "not an array"), (None, "shape")],
)
def test_a_bad_action_is_named_and_the_episode_goes_on(env, action, cause):
    _, start = env.reset(seed=1)
    with pytest.raises(UlschedError, match=cause):
        env.step(action)
    assert env.step([1, 1, 1])[4]["subframe"] == start["subframe"] + 20


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"hold_subframes": 0}, "hold_subframes is 0"),
        ({"hold_subframes": 2.5}, "whole number"),
        ({"scenario": "mikro"}, "Did you mean micro"),
        ({"observation": "flat"}, "dict, box"),
        ({"reward": "p95"}, "budgets, delay, backlog"),
        ({"config": {"predikt": True}}, "predikt"),
        ({"scenario": "three-cells"}, "steers one"),
        ({"load": -1}, "load"),
        ({"config": "absent.toml"}, "absent.toml"),
    ],
)
def test_bad_settings_are_refused_at_once(settings, cause):
    with pytest.raises(UlschedError, match=cause):
        gymnasium.make("ulsched/Ns3-v0", **settings)


@pytest.mark.parametrize("victim", ["ns-3", "agent"])
def test_a_killed_process_is_an_error_and_not_an_episodes_end(env, victim):
    env.reset(seed=1)
    os.kill(env._cell.pid if victim == "ns-3" else env._agent._agent.process.pid, signal.SIGKILL)
    with pytest.raises(UlschedError, match=victim):
        while not env.step([1, 1, 1])[3]:
            pass
    assert play(env, 1)[-1][4]["fallback_subframes"] == 0


def test_the_box_holds_the_dicts_values_scaled_ue_by_ue(env):
    settings = {"scenario": SCENARIO, "hold_subframes": 20, "observation": "box"}
    with gymnasium.make("ulsched/Ns3-v0", **settings) as flat, warnings.catch_warnings():
        warnings.simplefilter("error")
        check_env(flat.unwrapped)
        steps = play(flat.unwrapped, 4)
    for (box, *_), (seen, *_) in zip(steps, play(env, 4), strict=True):
        columns = dict(zip(FEATURES, box.reshape(3, -1).T, strict=True))
        assert box in flat.observation_space and columns["connected"].all()
        assert 1e4 ** columns["hol_ms"] == pytest.approx(1 + seen["hol_ms"], rel=1e-3)
        assert 1e6 ** columns["queue_bytes"] == pytest.approx(1 + seen["queue_bytes"], rel=1e-3)
        assert 50 * columns["sinr_db"] - 10 == pytest.approx(seen["sinr_db"], abs=1e-3)
        assert 1e4 ** columns["budget_ms"] == pytest.approx([101, 301, 301], rel=1e-3)


def test_beside_an_upload_the_reward_follows_the_stream_and_the_uploads_rate():
    stream = {"traffic": "constant-rate", "rate_kbps": 2000}
    groups = [
        {"path_loss_db": 105, "flows": [flow]} for flow in (stream, {"traffic": "full-buffer"})
    ]
    scenario, totals = changed(SCENARIO, ues=groups, seconds=0.2), {}
    for reward in ("delay", "backlog"):
        settings = {"scenario": scenario, "hold_subframes": 1, "reward": reward}
        with gymnasium.make("ulsched/Ns3-v0", **settings) as env:
            served, starved = (play(env, 1, np.float32(w))[1:-1] for w in ((1, 0), (0, 1)))
        totals[reward] = [sum(step[1] for step in steps) for steps in (served, starved)]
        for seen, gain, *_ in served + starved:
            costs = seen["queue_bytes"] / 1e3 * seen["hol_ms"] / 1e3
            if reward == "delay":
                costs[1] = -0.1 * np.log1p(seen["average_kbps"][1] / 1e3)
            assert gain == pytest.approx(-costs.sum(), rel=1e-4, abs=1e-6)
    assert totals["delay"][0] > 0 > totals["delay"][1]
    assert totals["backlog"][0] < -1000
