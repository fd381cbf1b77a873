"""Path loss over time, downloads, discard timers and the warm-up, on ns-3."""

import numpy as np
import pytest

from tests.support.ns3_programs import HOSTS, host
from tests.support.small_cells import small_run
from ulsched.errors import UlschedError
from ulsched.experiments.simulation import simulate
from ulsched.hosts.ns3 import cell_process, plan, scenario_host

STOCK = {"policy": "stock"}
CLEAR = {"fading": {"profile": "none"}, "agent": STOCK}
FULL = [{"traffic": "full-buffer"}]
DOWNLOAD = [{"traffic": "tcp-download"}]


def columns(table, *names):
    return [table[name].to_numpy() for name in names]


def test_after_a_step_in_its_log_a_ue_does_as_one_that_was_always_there(tmp_path):
    (tmp_path / "log.csv").write_text("time_s,dB\n0,100\n0.3,100\n0.3,122\n0.6,122\n0.6,112\n")

    def kbps(path_loss_db, seconds):
        # With these, power control makes up for half of a change, and the peak is never reached.
        cell = {"alpha": 0.5, "p0_dbm": -55}
        run = small_run(FULL, path_loss_db=path_loss_db, seconds=seconds, cell=cell, **CLEAR)
        grants = simulate(run).tables["grants"]
        subframe, data_bytes = columns(grants, "subframe", "data_bytes")
        return [8 * data_bytes[subframe // 150 == n].sum() / 150 for n in (1, 3, 5)]

    fixed = [kbps(loss_db, 0.3)[0] for loss_db in (100, 122, 112)]
    assert fixed[0] > 1.2 * fixed[2] > 2 * fixed[1] > 0
    assert kbps({"file": tmp_path / "log.csv"}, 0.9) == pytest.approx(fixed, rel=0.04)


@pytest.mark.parametrize(("name", "rlc"), list(zip(HOSTS, ("am", "um"), strict=False)))
def test_a_download_fills_the_downlink_and_its_acknowledgements_ride_the_uplink(name, rlc):
    run = small_run(DOWNLOAD, seconds=0.9, warmup_seconds=0.5, cell={"rlc": rlc}, **CLEAR)
    result = simulate(run, host(name))
    summary, packets = result.summary, result.packets
    own = summary["classes"]["tcp-download"]
    # ns-3 fills 24 of 25 PRBs, and under AM spends every tenth subframe on a status report.
    peak_kbps = 17_568 * 1448 / 1502 * (0.9 if rlc == "am" else 1)
    assert own["throughput_kbps"] == pytest.approx(peak_kbps, rel=0.02)
    assert set(packets["bytes"].to_pylist()) == {52}
    # One acknowledgement for two segments.
    assert own["uplink_kbps"] == pytest.approx(own["throughput_kbps"] * 52 / 2896, rel=0.05)
    assert summary["throughput_kbps"] == own["uplink_kbps"]
    assert (own["upload"], summary["downloads"], summary["uploads"]) == (True, own, None)


def test_a_download_is_as_slow_as_its_acknowledgements_wait():
    flows = [{"traffic": t, "bearer": "default"} for t in ("tcp-download", "full-buffer")]
    classes = simulate(small_run(flows, seconds=0.8, **CLEAR)).summary["classes"]
    assert 0 < classes["tcp-download"]["throughput_kbps"] < 2000


@pytest.mark.parametrize("name", HOSTS)
@pytest.mark.parametrize("rlc", ["um", "am"])
def test_a_discard_timer_bounds_the_wait_of_its_own_flow_and_wastes_no_grant(name, rlc):
    flows = [
        {"traffic": "constant-rate", "rate_kbps": 9000, "discard_ms": 40, "bearer": 1},
        {"traffic": "gaming", "bearer": 1},
    ]
    run = small_run(flows, seconds=0.6, cell={"rlc": rlc, "prbs": 6}, **CLEAR)
    result = simulate(run, host(name))
    summary, packets = result.summary, result.packets
    video, game = summary["classes"].values()
    flow, delay_ms, fate = columns(packets, "flow", "delay_ms", "fate")
    # A packet that has begun is finished, and its last block is on the air for 5 ms.
    longest_ms = 40 + 8000 / video["throughput_kbps"] + 5 + 1
    assert 40 < delay_ms[(flow == 0) & (fate == "delivered")].max() < longest_ms
    assert video["packets"]["dropped"] > video["packets"]["delivered"] > 100
    assert video["packets"]["lost"] == game["packets"]["dropped"] == 0
    assert 40 < video["delivered_delay_ms"]["p99"] <= video["delay_ms"]["max"] < longest_ms
    assert video["late_share"] > 0.5
    assert game["delay_ms"]["p99"] < longest_ms
    assert summary["padding_share"] < 0.02


def test_a_warm_up_changes_no_packet_and_counts_in_no_figure():
    flows = [{"traffic": "constant-rate", "rate_kbps": 20_000}]  # more than the cell carries
    whole, late = (
        simulate(small_run(flows, seconds=0.6, warmup_seconds=s, **CLEAR)) for s in (0, 0.4)
    )
    arrival_ms, delay_ms, fate = columns(whole.packets, "arrival_ms", "delay_ms", "fate")
    assert late.packets.equals(whole.packets.filter(arrival_ms >= 400))
    assert len(late.tables["delay_parts"]) == len(late.packets)
    assert late.summary["delay_ms"]["p50"] == np.median(delay_ms[arrival_ms >= 400])
    delivered = ((fate == "delivered") & (arrival_ms + delay_ms >= 400)).sum()
    assert late.summary["throughput_kbps"] == delivered * 8000 / 200
    assert late.summary["prb_share"] > 0.98 > whole.summary["prb_share"] - 0.015
    assert late.summary["hol_ms"]["true_mean"] > 1.5 * whole.summary["hol_ms"]["true_mean"]


def test_what_the_ns3_table_refuses_would_change_nothing(monkeypatch):
    idle = {
        "ns3::LteUePhy::TxPower": -40,
        "ns3::LteHelper::PathlossModel": "ns3::MatrixPropagationLossModel",
        "ns3::MatrixPropagationLossModel::DefaultLoss": 200,
        "ns3::LteRlcAm::MaxTxBufferSize": 1,
        "ns3::RrFfMacScheduler::UlGrantMcs": 9,
        "ns3::LteUePhy::Qout": 90,
    }
    monkeypatch.setattr(scenario_host, "check_ns3_table", lambda scenario: None)
    plain, changed = (
        simulate(small_run(FULL, seconds=0.2, agent=STOCK, ns3=t)) for t in ({}, idle)
    )
    assert plain.packets.equals(changed.packets)


def test_a_disk_that_fills_during_a_run_is_named(monkeypatch):
    def write_plan(folder, *rest):
        (folder / "hol.bin").symlink_to("/dev/full")
        return plan.write_plan(folder, *rest)

    monkeypatch.setattr(cell_process, "write_plan", write_plan)
    with pytest.raises(UlschedError, match=r"No space left on device.*TMPDIR"):
        simulate(small_run(FULL, seconds=1, **CLEAR))
