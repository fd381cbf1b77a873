"""What is drawn from a scenario's channel logs and speeds, and what is refused before a run."""

import shutil
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from scipy.special import j0

from tests.support.small_cells import small_run
from ulsched.errors import UlschedError
from ulsched.experiments.population import draw_flows, draw_packets
from ulsched.experiments.replayed import packets_beyond_end
from ulsched.experiments.scenario import Run, Scenario, changed, load_scenario
from ulsched.hosts import limits
from ulsched.hosts.identity import input_files, run_digest
from ulsched.hosts.ns3.plan import MTU_BYTES, fading_taps
from ulsched.hosts.ns3.scenario_host import check_inputs
from ulsched.lte.fading import doppler_hz

VOICE = [{"traffic": "voip"}]
EXPORTS = Path(__file__).parents[1] / "traffic" / "exports"


@pytest.fixture
def log(tmp_path):
    (tmp_path / "log.csv").write_text("time_s,dB\n0,100\n1,120\n2,110\n")
    return tmp_path / "log.csv"


@pytest.mark.parametrize(
    ("settings", "expected_db"),
    [
        ({}, [100, 110, 120, 115, 110, 110, 110, 110]),
        ({"offset_ms": 500}, [110, 120, 115, 110, 110, 110, 110, 110]),
        ({"offset_ms": 3500, "loop": True}, [110, 120, 115, 110, 105, 100, 110, 120]),
    ],
)
def test_a_ue_follows_its_log_from_its_offset(log, settings, expected_db):
    (flow,) = draw_flows(small_run(VOICE, path_loss_db={"file": log, **settings}))
    assert flow.path_loss_at_db(np.arange(0, 4000, 500.0)).tolist() == expected_db
    assert flow.path_loss_db == pytest.approx(
        np.average(expected_db[:3], weights=[1, 2, 1]), abs=0.01
    )


def test_a_log_of_one_row_is_a_constant(log):
    log.write_text("time_s,dB\n0,100\n")
    (flow,) = draw_flows(small_run(VOICE, path_loss_db={"file": log, "loop": True}))
    assert flow.path_loss_db == 100


def test_a_log_is_found_beside_its_scenario_and_counts_by_its_contents(log):
    text = '[[ues]]\npath_loss_db = { File = "log.csv" }\nflows = [{ traffic = "voip" }]'
    log.with_name("a.toml").write_text(text)
    moved = Path(shutil.copytree(log.parent, f"{log.parent}-moved"))
    here, there = (Run(scenario=load_scenario(at / "a.toml")) for at in (log.parent, moved))
    assert Scenario.model_validate_json(here.scenario.model_dump_json()) == here.scenario
    assert input_files(here) == {log: log.read_bytes()}
    assert run_digest(here, {}) == run_digest(there, {})
    log.write_text("time_s,dB\n0,101.5\n")
    assert run_digest(here, {}) != run_digest(there, {})


def test_each_group_fades_at_its_own_speed_in_every_cell():
    run = small_run(VOICE, count=10, cell={"count": 2}, fading={"speed_kmh": 10})
    (group,) = run.scenario.ues
    run = changed(run, scenario=changed(run.scenario, ues=[changed(group, speed_kmh=120), group]))
    taps = np.frombuffer(next(fading_taps(run)), np.complex64).reshape(250, 2, -1)
    correlation = (taps[1:] * taps[:-1].conj()).mean((0, 2)).real / (abs(taps) ** 2).mean((0, 2))
    clarke = j0(2e-3 * np.pi * doppler_hz(np.array([120.0, 10.0])))
    assert correlation == pytest.approx(clarke, abs=0.02)


def test_a_loop_has_no_packets_beyond_the_end():
    trace = {"traffic": "trace", "file": EXPORTS / "ppp.pcap"}
    run = small_run([trace, trace | {"loop": True}], seconds=0.035)
    assert [packets_beyond_end(run, flow, 0) for flow in run.scenario.flows] == [2, 0]


@pytest.mark.parametrize(
    ("name", "value", "advice"),
    [
        ("LteUePhy::TxPower", -40, "cell.ue_power_dbm"),
        ("LteHelper::PathlossModel", "ns3::MatrixPropagationLossModel", "ues.path_loss_db"),
        ("MatrixPropagationLossModel::DefaultLoss", 200, "ues.path_loss_db"),
        ("TraceFadingLossModel::TraceFilename", "a.fad", "fading.profile"),
        ("RandomWalk2dMobilityModel::Time", "1s", "ues.speed_kmh"),
        ("LteEnbNetDevice::UlBandwidth", 50, "cell.prbs"),
        ("LteRlcAm::ReorderingTimer", "5ms", "cell.rlc is um"),
        ("TcpSocket::SndBufSize", 9, "tcp-upload"),
        ("RrFfMacScheduler::UlGrantMcs", 9, "LteHelper::Scheduler"),
        ("A3RsrpHandoverAlgorithm::Hysteresis", 1, "ulsched ns3 run"),
        ("WifiPhy::TxGain", 1, "no WifiPhy"),
    ],
)
def test_an_attribute_without_effect_is_refused_with_what_to_use(name, value, advice):
    run = small_run(VOICE, ns3={f"ns3::{name}": value})  # a stored result with it still opens
    with pytest.raises(UlschedError, match=f"never reads ns3::{name}.*{advice}"):
        check_inputs(run)


def test_an_attribute_is_allowed_once_another_gives_it_effect():
    table = {
        "ns3::LteUePhy::TxPower": 10,
        "ns3::LteUePhy::EnableUplinkPowerControl": False,
        "ns3::RrFfMacScheduler::UlGrantMcs": 9,
        "ns3::LteHelper::Scheduler": "ns3::RrFfMacScheduler",
    }
    check_inputs(small_run(VOICE, ns3=table))
    with pytest.raises(UlschedError, match="TxPower"):
        check_inputs(small_run(VOICE, ns3=table | {"ns3::LteUePhy::EnableUplinkPowerControl": 1}))


@pytest.mark.parametrize(
    "flow",
    [
        {"traffic": "constant-rate", "rate_kbps": 100_000},
        {"traffic": "poisson", "rate_kbps": 100_000, "packet_bytes": 1_000_000},
        {"traffic": "streaming-video", "rate_kbps": 100_000},
        {"traffic": "trace", "file": "dense.csv", "loop": True},
    ],
)
def test_too_many_packets_are_refused_before_any_is_made(tmp_path, monkeypatch, flow):
    monkeypatch.chdir(tmp_path)
    Path("dense.csv").write_text("time_ms,bytes\n0,900000\n20,900000\n")
    run = small_run([flow], count=300, seconds=100)
    tracemalloc.start()
    with pytest.raises(UlschedError, match=f"at most {limits.MAX_PACKETS:,}. Use fewer"):
        check_inputs(run)
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak_bytes < 5e6


@pytest.mark.parametrize("rate_kbps", [200, 30_000])
@pytest.mark.parametrize("traffic", ["streaming-video", "live-video", "ar-video", "poisson"])
def test_the_limit_counts_about_the_pieces_that_are_sent(monkeypatch, traffic, rate_kbps):
    flows = [{"traffic": traffic, "rate_kbps": rate_kbps}, *VOICE]
    run = changed(small_run(flows, count=10, seconds=60), load=0.5)
    sizes = np.concatenate([own.size_bytes for own in draw_packets(run, draw_flows(run))])
    pieces = np.ceil(sizes / MTU_BYTES).sum()
    monkeypatch.setattr(limits, "MAX_PACKETS", 1.15 * pieces)
    limits.check_size(run)
    monkeypatch.setattr(limits, "MAX_PACKETS", 0.85 * pieces)
    with pytest.raises(UlschedError):
        limits.check_size(run)


def test_an_hour_of_backlog_is_refused_but_not_an_hour_of_idle_meters():
    def hour(rate_kbps):
        flow = {"traffic": "poisson", "rate_kbps": rate_kbps}
        return small_run([flow], count=200, seconds=3600, cell={"prbs": 6})

    limits.check_size(hour(0.05))
    with pytest.raises(UlschedError, match=r"for 720,000 seconds .* at most 100,000"):
        limits.check_size(hour(40))


def test_the_fading_of_many_links_takes_little_more_memory_than_its_taps():
    run = small_run(VOICE, count=210, cell={"count": 7})
    tracemalloc.start()
    chunk = next(fading_taps(run))
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak_bytes < 4 * len(chunk)


def test_a_disk_is_checked_for_all_the_runs_before_the_first(tmp_path, monkeypatch):
    usage = shutil.disk_usage(tmp_path)._replace(free=5_000_000)
    monkeypatch.setattr(shutil, "disk_usage", lambda path: usage)
    short, long = (small_run(VOICE, count=20, seconds=seconds) for seconds in (1, 100))
    check_inputs(short)
    with pytest.raises(UlschedError, match=r"has 5.0 MB free.*TMPDIR"):
        check_inputs(long)
    with pytest.raises(UlschedError, match="another --out"):
        limits.check_room_for_results([short] * 200, tmp_path / "not" / "yet")


@pytest.mark.parametrize(
    ("top", "path_loss_db", "flow", "message"),
    [
        ("warmup_seconds = 10", "99", "", "leaves nothing of the run's 10 seconds"),
        ("", '"log.csv"', "", '{ file = "drive.csv" }'),
        ("", "300", "", r"ues\[0\].path_loss_db\[0\] is 300, .* 160"),
        ("", '{ fil = "log.csv" }', "", "Did you mean file"),
        ("", "{ loop = true }", "", "path_loss_db.file is missing"),
        ("", '{ file = "none.csv" }', "", "cannot read .*none.csv"),
        ("", '{ file = "log.csv", offset_ms = 2001 }', "", "offset_ms between 0 and 2000"),
        ("", '{ file = "log.csv", reference_dbm = 9 }', "", "Remove reference_dbm"),
        ("", "99", '"full-buffer", discard_ms = 9', "discard_ms does not apply"),
        ("", "99", '"tcp-download", upload = false', "judged by throughput"),
        ("", "99", '"tcp-download", name = "voip" }, { traffic = "voip"', "Rename one"),
        ("", "99", '"trace", file = "a", source = []', "source: it should be an address"),
    ],
)
def test_a_mistake_in_these_settings_is_refused_with_its_fix(log, top, path_loss_db, flow, message):
    flow = flow or '"voip"'
    text = f"{top}\n[[ues]]\npath_loss_db = {path_loss_db}\nflows = [{{ traffic = {flow} }}]"
    log.with_name("a.toml").write_text(text)
    with pytest.raises(UlschedError, match=message):
        check_inputs(Run(scenario=load_scenario(log.with_name("a.toml"))))
