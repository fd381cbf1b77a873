import random

import numpy as np
import pytest

from tests.support.scripted_host import DATA, SIGNALLING, ScriptedHost
from ulsched.agent import ulsched_pb2 as pb
from ulsched.agent.config import AgentConfig
from ulsched.agent.protocol.session import CellSession

AIR_MS = 5
LIVE = pb.Bearer(lcid=3, lcg=2, qci=7)
POLICIES = ["delay", "queue", "max-weight", "pf", "rr"]


def session(**config):
    return CellSession(AgentConfig(**{"policy": "delay"} | config))


def video_cell(subframes=2000, load=1.0, cell=(), on_step=None, seed=1, **config):
    """Ten UEs whose packets differ fivefold in size. The first has QCI 7."""
    host, agent, draw = ScriptedHost(25, **dict(cell)), session(**config), random.Random(seed)
    for rnti in range(1, 11):
        host.add_ue(rnti, sinr_db=14, bearers=(SIGNALLING, LIVE if rnti == 1 else DATA))
    for _ in range(subframes):
        for rnti in host.ues:
            if draw.random() < 0.08 * load:
                host.arrive(rnti, draw.randint(50, 100) * (4 + 2 * rnti))
        truth = {rnti: ue.hol_ms(host.now) for rnti, ue in host.ues.items()}
        host.step(agent)
        if on_step:
            on_step(host, truth)
    return host


def p95_ms(host, rntis=None):
    """Of the delay until delivery, less the air time, which no policy can change."""
    ues = [host.ues[rnti] for rnti in rntis or host.ues]
    delays_ms = [d for ue in ues for d in ue.delivery_ms(host.now)]
    return np.percentile(delays_ms, 95, method="inverted_cdf") - AIR_MS


def bulk_shares(sinr_db, bearers=(DATA, DATA), **config):
    """Return the bytes that two backlogged UEs send once the averages have settled."""
    host, agent = ScriptedHost(25), session(**config)
    for rnti in 1, 2:
        host.add_ue(rnti, sinr_db=sinr_db[rnti - 1], bearers=(bearers[rnti - 1],))
        host.arrive(rnti, 10**8)
    host.run(agent, 500)
    before = [ue.sent_bytes for ue in host.ues.values()]
    host.run(agent, 1000)
    return np.array([ue.sent_bytes for ue in host.ues.values()]) - before


@pytest.mark.parametrize("policy", [*POLICIES, "m-lwdf", "exp-pf", "log", "edf"])
@pytest.mark.parametrize("ahead", [0, 4])
def test_every_policy_drains_a_light_cell_and_then_stops_granting(policy, ahead):
    host, agent = ScriptedHost(ahead_subframes=ahead), session(policy=policy)
    for rnti in range(1, 6):
        host.add_ue(rnti)
        host.arrive(rnti, 4000 * rnti)
    host.run(agent, 100)
    assert [ue.queue_bytes() for ue in host.ues.values()] == [0] * 5
    # A BSR overstates a queue by up to 17%; planning ahead must not grant the same bytes twice.
    assert sum(ue.granted_bytes for ue in host.ues.values()) < 1.25 * 60_000
    for _ in range(200):
        host.step(agent)
        assert not host.grants


@pytest.mark.parametrize("policy", ["auto", "delay", "pf"])
@pytest.mark.parametrize("ahead", [2, 6])
def test_planning_ahead_costs_a_lone_upload_nothing(policy, ahead):
    def sent_bytes(ahead):
        host, agent = ScriptedHost(25, ahead_subframes=ahead), session(policy=policy)
        host.add_ue(1, sinr_db=20)
        host.arrive(1, 10**8)
        host.run(agent, 1000)
        return host.ues[1].sent_bytes

    assert sent_bytes(ahead) == pytest.approx(sent_bytes(0), rel=0.03)


def test_near_capacity_the_delay_policy_has_the_lowest_p95():
    delays = {policy: p95_ms(video_cell(load=1.3, policy=policy)) for policy in POLICIES}
    assert min(delays, key=delays.get) == "delay", delays


def test_a_class_weight_shortens_its_delay():
    def median_p95_ms(**config):
        return np.median([p95_ms(video_cell(load=1.5, seed=s, **config), [1]) for s in range(1, 6)])

    plain_ms = median_p95_ms()
    assert plain_ms > 30, "the cell must queue for longer than an SR and a BSR take"
    assert median_p95_ms(classes={"live": {"qci": [7], "weight": 5}}) < 0.5 * plain_ms


def test_bounds_errs_less_than_paper_against_the_hosts_own_queues():
    def error_ms(estimator):
        errors = []

        def compare(host, truth):
            estimates = dict(zip(host.reply.hol_rnti, host.reply.hol_ms, strict=True))
            errors.extend(abs(estimates.get(r, 0) - ms) for r, ms in truth.items() if ms)

        cell = {"wants_estimates": True, "sends_truth": True, "sr_period_subframes": 5}
        video_cell(load=1.3, cell=cell, on_step=compare, estimator=estimator)
        return np.mean(errors)

    assert error_ms("oracle") < error_ms("bounds") < 0.6 * error_ms("paper")


def test_log_utility_shares_time_equally_and_a_high_alpha_shares_bytes():
    alone = [bulk_shares((db, db), policy="pf").sum() for db in (22, 6)]
    assert bulk_shares((22, 6), policy="pf") == pytest.approx(np.array(alone) / 2, rel=0.1)
    strong, weak = bulk_shares((22, 6), policy="pf", classes={"a": {"lcg": [2], "fairness": 10}})
    assert strong / weak == pytest.approx((alone[0] / alone[1]) ** 0.1, rel=0.1)


def test_a_utility_weight_sets_the_share():
    classes = {"gold": {"qci": [7], "weight": 3}}
    gold, plain = bulk_shares((22, 22), (LIVE, DATA), policy="pf", classes=classes)
    assert gold / plain == pytest.approx(3, rel=0.1)


def test_round_robin_shares_prbs_whatever_the_channel():
    alone = [bulk_shares((db, db), policy="rr").sum() for db in (22, 6)]
    assert bulk_shares((22, 6), policy="rr") == pytest.approx(np.array(alone) / 2, rel=0.1)


def test_max_weight_gives_the_band_to_the_best_product_and_the_other_only_its_small_grants():
    strong, weak = bulk_shares((22, 6), policy="max-weight")
    assert 0 < weak < strong / 100


def call_beside_bulk(**config):
    host = ScriptedHost(25, sr_period_subframes=20)
    classes = {"bulk": {"qci": [9], "reward": "utility"}} | config.pop("classes", {})
    agent = session(classes=classes, **config)
    call, bulk = host.add_ue(1, bearers=(LIVE,)), host.add_ue(2)
    host.arrive(2, 10**8)
    for _ in range(40):
        host.arrive(1, 200)
        host.run(agent, 47)
    return max(call.delays_ms[2:]), bulk.sent_bytes


def test_a_delay_class_beside_best_effort_gets_its_packet_in_the_grant_that_answers_its_sr():
    assert call_beside_bulk()[0] <= 20 + 2


def test_a_polled_class_need_not_wait_for_its_sr_even_in_a_full_cell():
    polled = {"call": {"qci": [7], "poll_ms": 5}}
    _, unpolled_bytes = call_beside_bulk()
    delay_ms, bulk_bytes = call_beside_bulk(classes=polled)
    assert delay_ms <= 5 + 7 + 2 and bulk_bytes > 0.95 * unpolled_bytes
    assert call_beside_bulk(classes=polled, early_grants=True)[0] <= 5 + 2


def test_polls_on_spare_prbs_trade_padding_for_delay():
    def outcome(**config):
        host = video_cell(3000, 0.2, {"sr_period_subframes": 40}, **config)
        return p95_ms(host), sum(ue.granted_bytes - ue.sent_bytes for ue in host.ues.values())

    (plain_ms, plain_bytes), (polled_ms, polled_bytes) = outcome(), outcome(poll_ms=5)
    assert polled_ms < 0.6 * plain_ms and polled_bytes > plain_bytes


def test_polls_stop_a_second_after_the_last_data():
    host, agent = ScriptedHost(), session(poll_ms=5)
    ue = host.add_ue(1)
    host.arrive(1, 100)
    host.run(agent, 1500)
    assert 990 <= ue.granted_at <= 1010


def test_signalling_comes_before_any_weight():
    host, agent = ScriptedHost(6, 2), session(classes={"all": {"lcg": [0, 2], "weight": 1e6}})
    host.add_ue(1)
    host.arrive(1, 10**7)
    ue = host.add_ue(2)
    host.run(agent, 100)
    host.arrive(2, 200, lcg=0)
    host.run(agent, 25)
    assert ue.queue_bytes() == 0


def test_one_ue_may_mix_all_three_rewards():
    rewards = enumerate(["delay", "queue", "utility"], 1)
    agent = session(classes={name: {"lcg": [lcg], "reward": name} for lcg, name in rewards})
    host = ScriptedHost()
    ue = host.add_ue(1, bearers=[pb.Bearer(lcid=2 + g, lcg=g, qci=g) for g in (1, 2, 3)])
    for lcg in 1, 2, 3:
        host.arrive(1, 20_000, lcg)
    host.run(agent, 60)
    assert ue.received_bytes == 60_000


def test_the_stock_policy_leaves_every_subframe_to_the_host():
    host = ScriptedHost()
    host.add_ue(1)
    host.arrive(1, 100)
    host.run(session(policy="stock"), 20)
    assert host.reply.status == pb.STATUS_DEFER and not host.reply.grant_rnti
