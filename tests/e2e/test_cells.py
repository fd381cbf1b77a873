"""Awkward cells, through the real hook and agent. The scripted host checks every grant."""

import contextlib

import pytest

from tests.support.cells import private_endpoint, serving
from tests.support.hook_relay import HookRelay
from tests.support.scripted_host import DATA, SIGNALLING, ScriptedHost
from ulsched.agent import ulsched_pb2 as pb
from ulsched.agent.config import AgentConfig

VOICE = pb.Bearer(lcid=4, lcg=1, qci=1)


@pytest.fixture(scope="module")
def endpoint():
    with private_endpoint() as endpoint, serving(endpoint):
        yield endpoint


@pytest.fixture
def agent(endpoint):
    with contextlib.closing(HookRelay(endpoint)) as relay:
        yield relay


@pytest.fixture
def reactive_agent():
    """One that grants nothing ahead of reports, and adds no margin."""
    config = AgentConfig(predict=False, tuning={"stream_headroom": 0, "failure_ms": 0})
    with (
        private_endpoint() as endpoint,
        serving(endpoint, config),
        contextlib.closing(HookRelay(endpoint)) as relay,
    ):
        yield relay


def backlogged(host, rnti, size_bytes=10**7, **settings):
    ue = host.add_ue(rnti, **settings)
    host.arrive(rnti, size_bytes)
    return ue


def grants_over(host, agent, ue, subframes):
    before = ue.grants
    host.run(agent, subframes)
    return ue.grants - before


def test_a_ue_released_with_grants_in_flight_leaves_the_band_to_the_others(agent):
    host = ScriptedHost()
    leaving, staying = backlogged(host, 1), backlogged(host, 2)
    while leaving.grants < 10:
        host.step(agent)
    host.release(1)
    assert grants_over(host, agent, staying, 20) == 20
    assert [grant[:3] for grant in host.grants] == [(2, 0, 50)]


def test_a_reused_rnti_inherits_neither_queue_nor_channel(agent):
    host = ScriptedHost()
    backlogged(host, 1, sinr_db=30)
    host.run(agent, 60)
    host.release(1)
    newcomer = host.add_ue(1, sinr_db=0)
    assert grants_over(host, agent, newcomer, 50) == 0
    host.arrive(1, 2000)
    while not host.grants:
        host.step(agent)
    assert host.grants[0][3] <= 5
    host.run(agent, 60)
    assert newcomer.queue_bytes() == 0


def test_a_renamed_ue_keeps_its_queue(agent):
    host = ScriptedHost()
    ue = backlogged(host, 1)
    host.run(agent, 40)
    host.rename(1, 2)
    assert grants_over(host, agent, ue, 3) == 3


def test_a_short_bsr_empties_the_other_lcgs(reactive_agent):
    host, agent = ScriptedHost(), reactive_agent
    ue = backlogged(host, 1, bearers=(SIGNALLING, VOICE, DATA))
    host.run(agent, 40)
    ue.packets[2].clear()
    host.arrive(1, 300, lcg=1)
    host.run(agent, 30)
    assert ue.queue_bytes() == 0 and grants_over(host, agent, ue, 100) == 0


def test_grants_follow_a_bsr_that_falls_abruptly(agent):
    host = ScriptedHost()
    ue, other = backlogged(host, 1, 140_000), host.add_ue(2)
    host.run(agent, 30)
    ue.packets[2][0][1] = 20_000
    host.arrive(2, 5000)
    host.run(agent, 50)
    assert ue.queue_bytes() == other.queue_bytes() == 0
    assert grants_over(host, agent, ue, 100) == 0


def test_a_bsr_that_stays_at_its_top_level_keeps_the_band_full(agent):
    host = ScriptedHost(prbs=100)
    ue = backlogged(host, 1, sinr_db=30)
    host.run(agent, 50)
    assert grants_over(host, agent, ue, 300) == 300
    assert ue.sent_bytes > 300 * 9000


@pytest.mark.parametrize("sends_phr", [True, False], ids=["negative", "absent"])
def test_a_power_limited_ue_gets_what_it_can_send_whatever_its_phr(agent, sends_phr):
    host = ScriptedHost(prbs=100)
    ue = backlogged(host, 1, sinr_db=8, full_power_prbs=2, sends_phr=sends_phr)
    host.run(agent, 200)
    before = ue.received_bytes
    host.run(agent, 200)
    # Two PRBs at 8 dB carry 69 bytes. Spreading the same power carries more, up to a point.
    assert ue.received_bytes - before > 200 * 69


def test_a_ue_with_no_channel_estimate_is_served(agent):
    host = ScriptedHost()
    backlogged(host, 1)
    ue = backlogged(host, 2, sinr_db=12, measured=False, sends_phr=False)
    assert grants_over(host, agent, ue, 350) >= 3  # beside a better UE whose data is as old
    host.release(1)
    host.run(agent, 200)
    before = ue.received_bytes
    host.run(agent, 200)
    assert ue.received_bytes - before > 0.6 * 200 * 2481  # the largest block that decodes


def test_a_lost_bsr_is_asked_for_again(agent):
    host = ScriptedHost(max_transmissions=1)
    ue = backlogged(host, 1, 3000, loss=1.0)
    while not ue.grants:
        host.step(agent)
    host.run(agent, 8)
    ue.loss = 0
    host.run(agent, 60)  # far less than the UE's own 320 ms timer
    assert ue.queue_bytes() == 0


def test_an_unreachable_ue_does_not_hold_the_band(agent):
    host = ScriptedHost()
    gone, other = backlogged(host, 1), backlogged(host, 2)
    host.run(agent, 40)
    gone.loss = 1.0
    host.run(agent, 200)
    assert 0 < grants_over(host, agent, gone, 200) <= 10
    gone.loss = 0
    other.packets[2].clear()
    assert grants_over(host, agent, gone, 200) > 100


@pytest.mark.parametrize("fixture", ["reactive_agent", "agent"])
def test_a_hundred_ues_sending_srs_do_not_starve_data_nor_it_them(request, fixture):
    host, agent = ScriptedHost(prbs=25, max_grants=4), request.getfixturevalue(fixture)
    data = backlogged(host, 1)
    host.run(agent, 40)
    before = data.sent_bytes
    callers = [backlogged(host, rnti, 10) for rnti in range(2, 102)]
    host.run(agent, 70)
    assert all(ue.queue_bytes() == 0 for ue in callers)
    assert data.sent_bytes - before > 0.6 * 70 * 2292  # a block of 25 PRBs at the top MCS


@pytest.mark.parametrize("period", [5, 10, 20, 40, 80])
def test_a_packet_waits_for_one_sr_and_one_bsr_at_most(agent, period):
    host = ScriptedHost(sr_period_subframes=period)
    ue = host.add_ue(1)
    for _ in range(4):
        host.arrive(1, 400)
        host.run(agent, period + 37)
    assert len(ue.delays_ms) == 4 and max(ue.delays_ms) <= period + 7 + 2 + 1
    host.run(agent, 256)  # until no further packet is expected
    assert grants_over(host, agent, ue, 50) == 0


def test_six_prbs_serve_every_ue(agent):
    host = ScriptedHost(prbs=6, max_grants=2)
    host.free = {1, 2, 3, 4}
    ues = [backlogged(host, rnti, 1000, sinr_db=2 * rnti) for rnti in range(1, 9)]
    host.run(agent, 250)
    assert [ue.queue_bytes() for ue in ues] == [0] * 8


def test_with_no_free_prb_nothing_is_granted_and_nothing_forgotten(agent):
    host = ScriptedHost()
    host.free = set()
    ue = backlogged(host, 1, 3000)
    assert grants_over(host, agent, ue, 100) == 0
    host.free = set(range(50))
    host.run(agent, 15)
    assert ue.queue_bytes() == 0


def test_grants_refused_again_and_again_cost_the_others_little(agent):
    host = ScriptedHost(max_grants=1)
    refused = backlogged(host, 1, 20_000)
    host.run(agent, 17)
    refused.refused = True
    other = backlogged(host, 2)
    host.run(agent, 60)
    assert grants_over(host, agent, other, 200) >= 170
    refused.refused = False
    host.run(agent, 30)
    assert refused.queue_bytes() == 0
