import json
import os
import signal

import numpy as np
import pyarrow.parquet as pq
import pytest

from tests.support.ns3_programs import FLAGS, HOSTS, host
from tests.support.small_cells import small_run, ulsched
from ulsched.agent.config import AgentConfig
from ulsched.errors import UlschedError
from ulsched.experiments.population import draw_flows, draw_packets
from ulsched.experiments.scenario import Run, changed, load_scenario
from ulsched.hosts.agent_process import AgentProcess, private_folder
from ulsched.hosts.ns3.build import find_ns3
from ulsched.hosts.ns3.cell_process import build_scenario_program
from ulsched.hosts.ns3.scenario_host import calibrated_flows, simulate, start

NO_FADING = {"profile": "none"}
STOCK = {"policy": "stock"}
VIDEO = [{"traffic": "streaming-video", "rate_kbps": 800}]


@pytest.fixture(scope="module")
def agent():
    with AgentProcess(AgentConfig(policy="delay")) as process:
        yield process


def result_of(run, agent, ns3=None):
    with start(run, agent.endpoint, ns3) as cell:
        return cell.result()


def test_the_program_compiles_without_warnings():
    assert build_scenario_program(find_ns3(), FLAGS).is_file()


def test_the_command_writes_the_summary_and_tables_and_the_seed_repeats_them(tmp_path, agent):
    out, recording = tmp_path / "my results", tmp_path / "messages.rec"
    arguments = ("simulate", "micro", "--seconds", 0.5, "--seed", 3, "--out", out)
    done = ulsched(*arguments, "--record", recording)
    assert done.returncode == 0, done.stderr
    assert "streaming" in done.stdout
    assert recording.stat().st_size > 10_000
    summary = json.loads((out / "summary.json").read_text())
    assert summary["subframes"] == {"total": 500, "agent": 500, "fallback": 0}
    assert summary["grants"]["refused"] == 0 < summary["grants"]["issued"]
    assert 0 < summary["round_trip_us"]["p50"] <= summary["round_trip_us"]["p99"]
    assert 0 < summary["hol_ms"]["error_mean"] < summary["hol_ms"]["true_mean"]
    assert 0 < summary["padding_share"] < 0.2
    assert summary["classes"]["streaming"]["delay_ms"] == summary["delay_ms"]
    assert summary["versions"]["ns3"] == find_ns3().version

    packets = pq.read_table(out / "packets.parquet")
    assert summary["delay_ms"]["p95"] == np.percentile(packets["delay_ms"], 95)
    again = result_of(Run.model_validate(summary["run"]), agent)
    assert again.packets == packets
    assert again.tables["hol"] == pq.read_table(out / "hol.parquet")
    assert again.summary["grants"] == summary["grants"]

    refused = ulsched(*arguments)
    assert refused.returncode == 1
    assert "--overwrite" in refused.stderr
    assert json.loads((out / "summary.json").read_text()) == summary


@pytest.mark.parametrize("rlc", ["um", "am"])
def test_skipping_idle_downlink_subframes_changes_no_result(agent, rlc):
    lean, full = (
        result_of(small_run(VIDEO, count=5, cell={"skip_idle_downlink": skip, "rlc": rlc}), agent)
        for skip in (True, False)
    )
    assert lean.packets == full.packets
    assert lean.tables["hol"] == full.tables["hol"]


def test_every_scheduler_meets_the_planned_packets_and_only_waiting_ones_have_an_age(agent):
    run = small_run(VIDEO, count=12, path_loss_db=118, cell={"buffer_bytes": 30_000})
    planned = draw_packets(run, draw_flows(run))
    stock = changed(run, scenario=changed(run.scenario, agent=STOCK))
    for result in (result_of(run, agent), simulate(stock)):
        packets = {name: result.packets[name].to_numpy() for name in result.packets.column_names}
        arrival_ms, size_bytes = np.concatenate(planned, axis=1)
        assert packets["arrival_ms"] == pytest.approx(arrival_ms, abs=1e-5)
        assert np.array_equal(packets["bytes"], size_bytes)
        assert {"delivered", "waiting", "dropped"} <= set(packets["fate"])
        waiting, delivered = packets["fate"] == "waiting", packets["fate"] == "delivered"
        assert packets["delay_ms"][waiting] == pytest.approx(1000 - arrival_ms[waiting])
        assert np.isnan(packets["delay_ms"][~waiting & ~delivered]).all()
        in_flight = waiting & (packets["delay_ms"] <= 300)  # within the default bearer's budget
        assert result.summary["delivered_share"] == pytest.approx(delivered[~in_flight].mean())


@pytest.mark.parametrize("rlc", ["um", "am"])
def test_a_packet_leaves_the_true_queue_a_fixed_time_before_the_enb_gets_it(agent, rlc):
    flows = [{"traffic": "constant-rate", "rate_kbps": 130, "packet_bytes": 700}]
    cell = {"rlc": rlc}
    result = result_of(small_run(flows, path_loss_db=80, fading=NO_FADING, cell=cell), agent)
    hol = result.tables["hol"].drop(["estimated_ms"]).drop_null()
    subframe, age_ms = hol["subframe"].to_numpy(), hol["true_ms"].to_numpy()
    delivered = [row for row in result.packets.to_pylist() if row["fate"] == "delivered"]
    assert len(delivered) > 20
    air_ms = [
        row["delay_ms"] - age_ms[np.abs(subframe - age_ms - row["arrival_ms"]) < 0.01].max()
        for row in delivered
    ]
    assert np.median(air_ms) == pytest.approx(4.93, abs=0.01)  # the UE builds 4 ms before it sends
    assert min(air_ms) > 4.9


@pytest.mark.parametrize("path_loss_db", [100, 115])
def test_a_full_buffer_gets_what_the_link_budget_allows(agent, path_loss_db):
    run = small_run([{"traffic": "full-buffer"}], path_loss_db=path_loss_db, fading=NO_FADING)
    prb_dbm = min(-60 + 0.6 * path_loss_db, 23 - 10 * np.log10(25))
    sinr_db = prb_dbm - path_loss_db - (-174 + 10 * np.log10(180e3) + 6)
    shannon_kbps = 25 * 180 * np.log2(1 + 10 ** (sinr_db / 10))
    assert 0.4 < result_of(run, agent).summary["throughput_kbps"] / shannon_kbps < 0.75


def test_a_full_buffer_share_is_of_the_rate_that_a_full_buffer_gets(agent):
    flows = [{"traffic": "constant-rate", "full_buffer_share": 0.5}]
    shared = small_run(flows, fading=NO_FADING, calibration_seconds=1)
    full = result_of(small_run([{"traffic": "full-buffer"}], fading=NO_FADING), agent)
    (flow,) = calibrated_flows(shared, find_ns3())
    assert flow.rate_kbps == pytest.approx(full.summary["throughput_kbps"] / 2, rel=0.05)


@pytest.mark.parametrize("name", HOSTS)
@pytest.mark.parametrize(("rlc", "signalling"), [("um", "lte"), ("am", "lte"), ("um", "stock")])
def test_bearers_of_every_kind_share_a_ue(tmp_path, agent, name, rlc, signalling):
    (tmp_path / "t.csv").write_text("time_s,bytes\n0,100\n0.2,5000\n0.2,1\n7,100\n")
    flows = [
        {"traffic": "voip", "qci": 1},
        {"traffic": "trace", "qci": 3, "file": tmp_path / "t.csv"},
        {"traffic": "tcp-upload"},
    ]
    run = small_run(flows, count=2, cell={"rlc": rlc}, signalling={"kind": signalling})
    summary = result_of(run, agent, host(name)).summary
    classes = summary["classes"]
    assert (summary["grants"]["refused"], summary["subframes"]["fallback"]) == (0, 0)
    assert classes["trace"]["packets"] == {"delivered": 6, "waiting": 0, "lost": 0, "dropped": 0}
    assert classes["voip"]["delivered_share"] > 0.8
    assert classes["tcp-upload"]["throughput_kbps"] > 2000


@pytest.mark.parametrize("prbs", [6, 15, 25, 50, 75, 100])
def test_as_many_ues_attach_as_the_srs_period_holds(agent, prbs):
    run = small_run([{"traffic": "voip"}], count=40, cell={"prbs": prbs}, seconds=0.4, seed=prbs)
    flows = result_of(run, agent).summary["flows"]
    assert [flow["packets"]["delivered"] > 0 for flow in flows] == [True] * 40


def test_without_an_agent_the_run_stops_or_if_asked_falls_back_and_says_so():
    patience = {"ns3::UlschedFfMacScheduler::AgentTimeout": "50ms"}
    falls_back = patience | {"ns3::UlschedFfMacScheduler::FallBack": True}
    with private_folder() as folder:
        endpoint = f"ipc://{folder}/absent.sock"
        with (
            start(small_run(VIDEO, ns3=patience), endpoint) as cell,
            pytest.raises(UlschedError, match=r"simulation stopped.*agent"),
        ):
            cell.result()
        with start(small_run(VIDEO, ns3=falls_back), endpoint) as cell:
            summary = cell.result().summary
    assert summary["subframes"] == {"total": 1000, "agent": 0, "fallback": 1000}


def test_the_run_stops_when_its_agent_is_killed():
    run = small_run(VIDEO, seconds=600)
    with (
        AgentProcess(AgentConfig()) as doomed,
        start(run, doomed.endpoint) as cell,
        pytest.raises(UlschedError, match=r"simulation stopped.*agent"),
    ):
        cell.result(lambda subframes: subframes and doomed.process.send_signal(signal.SIGKILL))


def test_a_mistyped_ns3_attribute_is_named():
    with pytest.raises(UlschedError, match="no attribute ns3::LteRlcUm::Reorder "):
        simulate(small_run(VIDEO, agent=STOCK, ns3={"ns3::LteRlcUm::Reorder": "5ms"}))


@pytest.mark.parametrize(
    ("options", "variables", "message"),
    [
        ([], {"CXX": "no-such-compiler"}, "Correct or unset CXX"),
        (["--ns3", "nowhere"], {}, "holds no ns-3"),
        (["--seconds", "-1"], {}, "seconds is -1.0, but it should be"),
        (["--policy", "dealy"], {}, "delay"),
    ],
)
def test_a_mistake_gets_a_short_message_and_no_summary(tmp_path, options, variables, message):
    done = ulsched("simulate", "micro", "--out", tmp_path, *options, env=os.environ | variables)
    assert done.returncode == 1
    assert message in done.stderr
    assert "Traceback" not in done.stderr
    assert not any(tmp_path.iterdir())


def test_selective_allocation_lowers_the_delay_on_a_selective_channel(agent):
    run = Run(scenario=changed(load_scenario("selective"), seconds=2))
    flat, selective = result_of(run, agent).summary, simulate(run).summary
    assert selective["grants"]["refused"] == 0
    assert selective["delay_ms"]["p95"] < 0.9 * flat["delay_ms"]["p95"]
