"""A scenario on the testbed, with a stand-in for srsRAN that delivers each packet in 7 ms."""

import json
import re
from types import SimpleNamespace

import libconf
import numpy as np
import pytest
from typer.testing import CliRunner

from ulsched.cli.srsran import command
from ulsched.cli.testbed_options import UeOption, parse_ue
from ulsched.errors import UlschedError
from ulsched.experiments.population import draw_flows, draw_packets
from ulsched.experiments.scenario import Run, load_scenario
from ulsched.hosts.ns3.plan import fading_taps
from ulsched.hosts.ns3.scenario_host import check_inputs
from ulsched.hosts.srsran import cell, host, stack, stack_config
from ulsched.results.result import load_run

SECRET = "00112233445566778899aabbccddeeff"


@pytest.fixture
def srsran(monkeypatch, tmp_path):
    """Stands in for srsRAN and the agent, and keeps what they were given."""
    seen = SimpleNamespace(problem=None, endpoint="ipc:///agent", private=tmp_path / "private")
    seen.private.mkdir()

    class Agent:
        def __init__(self, config, **_):
            seen.config, self.problem, self.endpoint = config, seen.problem, seen.endpoint

        def __enter__(self):
            return self

        def __exit__(self, *_):
            pass

        def cells(self):
            return []

        def add_log(self, *_):
            pass

    def carry(tree, setup, flows, commands, folder, endpoint, on_progress):
        seen.setup, ues = setup, len(setup.ues)
        radio = SimpleNamespace(device_args=str)
        stack_config.write(folder, seen.private, setup, radio, endpoint)
        for flow in flows:
            flow.received = {number: sent + 7 for number, sent in enumerate(flow.sent)}
            flow.downloaded_bytes.update({499: 9000, 500: 1000, 1999: 500, 2001: 9000})
        lists = ("blocks", "sizes_bytes", "by_agent", "srs", "control_prbs", "waiting", "held_up")
        line = {"cell": 0, "tti": 0, "verdict": "stock", "round_trip_ns": 0}
        (folder / stack.TRACE).write_text(json.dumps(line | dict.fromkeys(lists, ())) + "\n")
        events = ("reconnections", "handovers", "returns_from_idle", "reconfigurations")
        window = range(setup.run.subframes)
        counts = dict.fromkeys(events, 0)
        return cell.Carried(window, 10_240, 1, [70] * ues, {}, [], ues, counts, [], [])

    monkeypatch.setattr(cell, "carry", carry)
    monkeypatch.setattr(host, "AgentProcess", Agent)
    monkeypatch.setattr(stack, "check", lambda *_: None)
    monkeypatch.setattr(stack, "digests", lambda tree: {})
    monkeypatch.setattr("signal.signal", lambda *_: None)
    return seen


def invoke(tmp_path, options, *more):
    words = ["testbed", tmp_path, "--out", tmp_path / "out", *options.split(), *more]
    return CliRunner().invoke(command, list(map(str, words)))


def stored(tmp_path, options, *more):
    """Run the command, and return its result and srsenb's three files."""
    assert invoke(tmp_path, options, *more).exception is None
    enb, rr, rb = ((tmp_path / "out" / f"{name}.conf").read_text() for name in ("enb", "rr", "rb"))
    enb = dict(line.split(" = ") for line in enb.splitlines())
    return load_run(tmp_path / "out"), enb, libconf.loads(rr), libconf.loads(rb)


def run_of(tmp_path, settings="", flows='{ traffic = "voip" }', count=1):
    file = tmp_path / "mine.toml"
    file.write_text(f"{settings}\n[[ues]]\ncount = {count}\npath_loss_db = 100\nflows = [{flows}]")
    return Run(scenario=load_scenario(file))


@pytest.mark.parametrize(
    ("scenario", "message"),
    [
        ({}, "cell.prbs is 100. Use 15, 25, 50"),
        ({"settings": "cell.count = 2"}, "cell.count is 2"),
        ({"settings": "signalling.kind = 'stock'"}, "Use lte"),
        ({"settings": "signalling.bsr_period_ms = 7"}, "Use 5, 10, 16"),
        ({"settings": "cell.buffer_bytes = 9000"}, "Remove cell.buffer_bytes"),
        ({"settings": "ns3.'ns3::A::B' = 1"}, "attributes of ns-3"),
        ({"settings": "agent.estimator = 'oracle'"}, "needs a simulator"),
        ({"settings": "signalling.sr_period_ms = 2"}, "Use 5, 10, 20, 40, 80"),
        ({"flows": '{ traffic = "tcp-upload", tcp = "bbr" }'}, "tcp = bbr"),
        ({"flows": '{ traffic = "voip", lcg = 1 }, { traffic = "gaming" }'}, "one lcg for QCI 9"),
        ({"count": 17}, "at most 16"),
        ({"flows": '{ traffic = "voip", qci = 1 }'}, "no GBR bearer"),
        ({"flows": '{ traffic = "voip" }, { traffic = "gaming" }'}, 'bearer = "default"'),
        ({"flows": '{ traffic = "file-upload" }'}, "Use tcp-upload"),
        ({"flows": '{ traffic = "voip", discard_ms = 100 }'}, "only under RLC AM"),
        (
            {"settings": "cell.rlc = 'am'", "flows": '{ traffic = "voip", discard_ms = 7 }'},
            "Use 50, 100",
        ),
        (
            {"flows": '{ traffic = "voip", discard_ms = 50 }, { traffic = "gaming" }'},
            "one discard_ms for QCI 9",
        ),
    ],
)
def test_what_the_testbed_cannot_do_is_refused_with_the_fix(tmp_path, scenario, message):
    with pytest.raises(UlschedError, match=message):
        host.Testbed(tmp_path).check(run_of(tmp_path, **scenario))


def test_ns3_refuses_what_only_the_testbed_can_do(tmp_path):
    with pytest.raises(UlschedError, match=r"sets testbed\.enb, which ns-3 lacks"):
        check_inputs(run_of(tmp_path, "testbed.enb.scheduler.target_bler = 0.1"))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("", "srsepc was not found. Build srsRAN"),
        ("--ue rate=5", "rate is not a setting. Choose from"),
        ("--ue qci=1", "qci is '1', but"),
        ("--ue qci=7 --ues 2", "Drop --ues"),
        ("--ue outages=2-1", "start and end in seconds"),
        ("--ue outages=20-21", "after the run has ended"),
        ("--fading rayleigh", "'epa'"),
        ("--rb-conf missing.conf", "missing.conf"),
        ("--prbs 6", "15, 25, 50"),
        ("--seconds 0", "seconds is 0"),
        ("--scenario everyday --ues 2", "Leave out --ues"),
        ("--enb target_bler", "not NAME=VALUE"),
        ("--enb rf.device_name=uhd", "sets rf.device_name itself"),
        ("--enb scheduler.policy=pf", "Use time_pf, time_rr"),
        ("--phy-threads 5", "Use 1, 2, 3, 4"),
        ("--agent tcp://127.0.0.1:5555", "must be ipc://"),
        ("--agent ipc:///a --policy rr", "Leave out --agent or --policy"),
        ("--policy time_rr --record a", "starts no agent"),
        ("--estimator oracle", "needs a simulator"),
    ],
)
def test_a_mistake_is_explained_before_anything_starts(tmp_path, options, message):
    error = invoke(tmp_path, options).exception
    assert isinstance(error, UlschedError) and message in str(error)
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("content", "message"),
    [("", "without the adapter"), ("ULSCHED_SRSENB_TRACE scheduler.bler_x\0", "no setting sched")],
)
def test_a_srsenb_without_the_adapter_or_a_setting_is_refused(tmp_path, content, message):
    for name in ("srsepc", "srsenb", "srsue"):
        program = tmp_path / "build" / name / "src" / name
        program.parent.mkdir(parents=True)
        program.write_text(f"#!/bin/sh\n{content}")
        program.chmod(0o755)
    assert message in str(invoke(tmp_path, "--enb scheduler.bler=1").exception)


def test_a_ue_is_read_from_its_description():
    assert parse_ue(" Name=Video, qci=9,kbps=1.5e3,") == UeOption(name="Video", qci=9, kbps=1500)
    ue = parse_ue("walk_db=130/100,outages=1-1.2/ 3-5")
    assert (ue.walk_db, ue.outages) == ([130, 100], [(1, 1.2), (3, 5)])


def test_the_default_cell_is_srsrans_as_it_ships_with_no_timing_of_its_own(srsran, tmp_path):
    result, enb, rr, rb = stored(tmp_path, "--seconds 5")
    assert enb["scheduler.policy"] == "ulsched"
    assert not re.search("timing|budget", enb["scheduler.policy_args"])
    assert (rr.phy_cnfg.sched_request_cnfg.period, rr.mac_cnfg.ulsch_cnfg.max_harq_tx) == (20, 4)
    bearers = {
        each.qci: (
            next(iter(each.rlc_config)),
            each.pdcp_config.discard_timer,
            each.logical_channel_config.priority,
            each.logical_channel_config.log_chan_group,
        )
        for each in rb.qci_config
    }
    assert (bearers[7], bearers[9]) == (("ul_um", -1, 13, 2), ("ul_am", 150, 11, 3))
    offered_kbps = [flow["offered_kbps"] for flow in result.summary["flows"]]
    assert offered_kbps == pytest.approx([80, 7000, 7000], rel=0.15)
    assert Run.model_validate(result.summary["run"]) == srsran.setup.run


def test_the_users_files_reach_srsenb_but_for_their_radio_peers_and_keys(srsran, tmp_path):
    (tmp_path / "my.conf").write_text(
        "[enb]\r\nn_prb=15\r\nmme_addr = 10.1.1.1\r\n[rf]\r\ndevice_name = uhd\r\n"
        "[pcap]\r\nenable = true\r\n[scheduler]\r\npolicy = ulsched# ours\r\n"
        "  policy_args = timing=ahead,3\r\ntarget_bler = 0.2\r\npusch_max_mcs = 20\r\n"
    )
    (tmp_path / "my.rr").write_text(
        """mac_cnfg = { ulsch_cnfg = { max_harq_tx = 5; periodic_bsr_timer = 10; }; };
        phy_cnfg = { sched_request_cnfg = { period = 40; dsr_trans_max = 8; }; }; // a comment
        cell_list = ({ pci = 0x7; dl_freq = 2.6e9; enable_phr_handling = true; }, { pci = 9; });"""
    )
    (tmp_path / "my.csv").write_text(
        f"\ufeff# Ours\r\nann,xor,26201,{SECRET},op,{SECRET},9001,0,8,dynamic\r\n", "utf-8"
    )
    options = "--ues 1 --policy stock --enb Scheduler.target_bler=0.1 --enb-conf"
    files = tmp_path / "my.conf", "--rr-conf", tmp_path / "my.rr", "--user-db", tmp_path / "my.csv"
    result, enb, rr, _ = stored(tmp_path, options, *files)

    scheduler = [enb[f"scheduler.{name}"] for name in ("policy", "policy_args", "target_bler")]
    assert scheduler == ["time_pf", "3", "0.1"] and enb["scheduler.pusch_max_mcs"] == "20"
    assert (enb["enb.n_prb"], enb["rf.device_name"]) == ("15", "zmq")
    assert "pcap.enable" not in enb and enb["enb.mme_addr"].startswith("127.")
    assert rr.phy_cnfg.sched_request_cnfg == {"period": 40, "dsr_trans_max": 8, "nof_prb": 1}
    [only] = rr.cell_list
    assert (only.pci, only.enable_phr_handling, "dl_freq" in only) == (1, True, False)
    scenario = result.summary["run"]["scenario"]
    assert scenario["signalling"] == {"kind": "lte", "sr_period_ms": 40, "bsr_period_ms": 10}

    subscriber = (srsran.private / "subscribers.csv").read_text().split(",")
    assert subscriber[8] == "8" and SECRET not in subscriber
    for file in (tmp_path / "out").iterdir():
        assert not re.search(f"{SECRET}|{subscriber[3]}".encode(), file.read_bytes()), file


def test_the_cell_gets_the_scenarios_radio_and_packets(srsran, tmp_path):
    result, enb, *_ = stored(tmp_path, "--scenario everyday --seed 3 --policy time_rr")
    run = Run(scenario=load_scenario("everyday"), seed=3)
    flows = draw_flows(run)
    assert (enb["enb.n_prb"], enb["scheduler.policy"]) == ("50", "time_rr")
    assert [ue.routes_db[0][0] for ue in srsran.setup.ues] == [flow.path_loss_db for flow in flows]
    assert next(srsran.setup.taps()).tobytes() == next(fading_taps(run))
    on_ns3 = [int(ms) for packets in draw_packets(run, flows) for ms in packets.arrival_ms]
    assert result.packets["arrival_ms"].to_pylist() == on_ns3
    assert result.summary["classes"]["game"]["delay_ms"]["p95"] == 7


def test_a_route_a_download_a_budget_and_a_warm_up_reach_the_cell(srsran, tmp_path):
    (tmp_path / "drive.csv").write_text("time_s,path_loss_db\n0,100\n2,120\n")
    (tmp_path / "mine.toml").write_text(
        """seconds = 2
        warmup_seconds = 0.5
        cell = { prbs = 25, rlc = "am" }
        agent.classes.games = { qci = [8], weight = 3 }
        [[ues]]
        path_loss_db = 100
        flows = [{ traffic = "tcp-download", tcp = "newreno" }]
        [[ues]]
        path_loss_db = { file = "drive.csv" }
        [[ues.flows]]
        traffic = "gaming"
        qci = 8
        lcg = 1
        discard_ms = 100
        budget_ms = 20
        reliability = 0.9"""
    )
    result, *_, rb = stored(tmp_path, "--scenario", tmp_path / "mine.toml")
    [bearer] = [each for each in rb.qci_config if each.qci == 8]
    assert bearer.pdcp_config.discard_timer == 100
    assert bearer.logical_channel_config.log_chan_group == 1
    assert srsran.setup.ues[1].routes_db[0][[0, 100, 200]] == pytest.approx([100, 110, 120])
    first, _ = srsran.config.classes.values()
    assert (first.serial, first.budget_ms, first.reliability, first.weight) == ([2], 20, 0.9, 3)
    assert result.summary["downloads"]["throughput_kbps"] == 8
    assert np.min(result.packets["arrival_ms"]) >= 500


def test_policies_that_take_turns_get_a_table_each(srsran, tmp_path):
    output = invoke(tmp_path, "--ues 1 --seconds 2 --alternate auto,stock --slice-ms 500").output
    assert {*re.findall(r"Under (\w+)", output)} == {"auto", "stock"}
    assert output.count("p50 ms") == 2
    result = load_run(tmp_path / "out")
    for turn in result.tables["turns"].to_pylist():
        ends = (10_239 + turn["from_ms"], 10_238 + turn["to_ms"])  # 10,240 is decided at 1 ms
        assert {srsran.config.policy_at(subframe) for subframe in ends} == {turn["policy"]}


def test_a_recording_that_failed_fails_the_command_and_keeps_the_figures(srsran, tmp_path):
    srsran.problem = "the recording could not be written to its end."
    assert srsran.problem in str(invoke(tmp_path, "--ues 1").exception)
    assert load_run(tmp_path / "out").summary["incomplete"] == srsran.problem
