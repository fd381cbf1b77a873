"""On ns-3: budgets, outages and steps in the channel."""

import numpy as np
import pytest

from tests.support.small_cells import small_run
from ulsched.agent.config import AgentConfig
from ulsched.experiments.scenario import Run, Scenario
from ulsched.hosts.ns3.scenario_host import simulate
from ulsched.results.notes import observations

CLEAR = {"fading": {"profile": "none"}}
# As in a plain ns-3 program, whose RLC AM cannot cut a PDU that it has to send again.
PLAIN_AM = {"cell": {"rlc": "am", "max_transmissions": 4}, "signalling": {"kind": "stock"}, **CLEAR}


def route(folder, *points):
    rows = [f"{time_s},{loss_db}" for time_s, loss_db in points]
    (folder / "route.csv").write_text("\n".join(["time_s,path_loss_db", *rows]))
    return {"file": folder / "route.csv"}


def test_alarms_keep_a_budget_as_short_as_the_sr_period_and_one_too_short_is_named():
    alarm = {"traffic": "poisson", "rate_kbps": 8, "packet_bytes": 200, "qci": 1}
    groups = [
        {"count": count, "path_loss_db": 100, "flows": [{**alarm, "name": name, "budget_ms": ms}]}
        for name, count, ms in (("alarm", 6, 20), ("impossible", 1, 3))
    ]
    cell = {"seconds": 3, "cell": {"prbs": 25}, "signalling": {"sr_period_ms": 20}, **CLEAR}
    summary = simulate(Run(scenario=Scenario.model_validate({**cell, "ues": groups}))).summary
    assert summary["classes"]["alarm"]["late_share"] < 0.01
    [named] = [line for line in observations(summary) if "budget" in line]
    assert "3 ms budget" in named and "takes longer than that" in named


def test_a_budget_that_polls_keep_with_little_to_spare_is_not_called_unkept():
    alarm = {"traffic": "poisson", "rate_kbps": 3.2, "packet_bytes": 200, "qci": 1, "budget_ms": 20}
    timers = {"signalling": {"sr_period_ms": 20}, **CLEAR}
    summary = simulate(small_run([alarm], seconds=6, count=4, path_loss_db=100, **timers)).summary
    assert summary["late_share"] == 0 and summary["cells"][0]["agent"]["unkept_budgets"] == []


def test_after_an_outage_the_full_rate_is_back_within_half_a_second(tmp_path):
    path = route(tmp_path, (0, 105), (0.4, 105), (0.5, 150), (1, 150), (1.1, 105))
    run = small_run(
        [{"traffic": "constant-rate", "rate_kbps": 4000}], seconds=2, path_loss_db=path, **PLAIN_AM
    )
    packets = simulate(run).packets.to_pydict()
    delays_ms = np.array(packets["delay_ms"])[np.array(packets["arrival_ms"]) > 1600]
    assert delays_ms.max() < 30


@pytest.mark.parametrize(("policy", "seed"), [("auto", 1), ("auto", 2), ("delay", 3)])
def test_a_step_of_8_db_at_the_cells_edge_stalls_nobody(tmp_path, policy, seed):
    run = small_run(
        [{"traffic": "constant-rate", "rate_kbps": 500, "packet_bytes": 1200}],
        seconds=2,
        path_loss_db=route(tmp_path, (0, 125), (0.5, 125), (0.5, 133)),
        seed=seed,
        agent=AgentConfig(policy=policy),
        **PLAIN_AM,
    )
    summary = simulate(run).summary
    assert summary["stalls"] == [] and summary["delivered_share"] > 0.8  # it is near capacity


@pytest.mark.parametrize("count", [1, 2])
def test_uploads_on_rlc_am_carry_as_much_as_under_ns3s_own_scheduler(count):
    """Its BSRs count PDUs that only await their ACK. With a small buffer, that is most of them."""
    plain = PLAIN_AM | {"ns3": {"ns3::FfMacScheduler::UlCqiFilter": "SRS_UL_CQI"}}
    plain["cell"] = plain["cell"] | {"buffer_bytes": 10_240}

    def kbps(policy):
        flows, agent = [{"traffic": "tcp-upload"}], AgentConfig(policy=policy)
        run = small_run(flows, seconds=2, count=count, path_loss_db=80, agent=agent, **plain)
        return simulate(run).summary["throughput_kbps"]

    assert kbps("auto") >= 0.9 * kbps("stock")


def test_a_lost_pdu_that_needs_more_than_the_band_stalls_nobody(tmp_path):
    """A second bearer wakes, and the stock MAC gives each half a block: too little for the PDU."""
    burst = {"period_ms": 500, "phase_ms": 402, "packet_bytes": 3000, "qci": 1}
    flows = [
        {"traffic": "constant-rate", "rate_kbps": 3500, "packet_bytes": 1200},
        {"traffic": "constant-rate", **burst},
    ]
    path = route(tmp_path, (0, 80), (0.4, 80), (0.4, 150), (0.41, 150), (0.41, 80))
    narrow = PLAIN_AM | {"cell": {"rlc": "am", "max_transmissions": 1, "prbs": 6}}
    summary = simulate(small_run(flows, seconds=2, path_loss_db=path, **narrow)).summary
    assert summary["stalls"] == [] and summary["delivered_share"] > 0.95


def test_an_upload_that_shares_an_lcg_with_a_budget_does_not_take_the_cell():
    camera = {"traffic": "ar-video", "qci": 7, "budget_ms": 80}
    shared = [{**camera, "name": "own", "rate_kbps": 1000}, {"traffic": "tcp-upload"}]
    groups = [
        {"path_loss_db": 105, "flows": shared},
        {
            "count": 3,
            "path_loss_db": 105,
            "flows": [{**camera, "name": "others", "rate_kbps": 1500}],
        },
    ]
    cell = {"seconds": 2.5, "cell": {"prbs": 25, "rlc_timers": "srsran"}, "ues": groups}

    def late_share(policy):
        scenario = Scenario.model_validate({**cell, "agent": {"policy": policy, "predict": True}})
        return simulate(Run(scenario=scenario)).summary["classes"]["others"]["late_share"]

    assert late_share("auto") <= late_share("pf")
