"""`ulsched ns3 run --out`, against programs that time their own packets."""

import json
import re
import signal
import sys

import numpy as np
import pyarrow.parquet as pq
import pytest

from tests.support import ns3_programs as programs
from tests.support.ns3_programs import AM, REAL_RRC, arguments, attributes
from ulsched.agent import ulsched_pb2 as pb
from ulsched.agent.config import AgentConfig
from ulsched.agent.watch.recording import open_recording
from ulsched.cli import explain, ns3
from ulsched.errors import UlschedError
from ulsched.experiments.program import Program, parse_rule
from ulsched.hosts.agent_process import AgentProcess
from ulsched.hosts.ns3 import preload
from ulsched.hosts.ns3.program_host import measure
from ulsched.results.result import load_run

ULSCHED = [sys.executable, "-m", "ulsched"]
MOVING = arguments(enbs=2, ues=2, handover="true", seconds=0.45, interval=2, drain=0.3)


@pytest.fixture(scope="module")
def agent():
    with AgentProcess(AgentConfig(policy="pf")) as process:
        yield process.endpoint


@pytest.fixture
def run(capfd):
    """Returns what was measured, and what the program printed."""

    def run(*settings, host="wheel", source="lte-program", endpoint=None, flows=(), **others):
        file = str(programs.plain_program(host, source))
        rules = [parse_rule(text) for text in flows]
        program = Program(
            name=source, command=[file, *settings], agent={"policy": "stock"}, flows=rules, **others
        )
        measurement = measure(program, preload.preload_for(file), endpoint)
        return measurement, capfd.readouterr().out

    return run


def columns(table):
    return {name: table[name].to_numpy() for name in table.column_names}


def assert_parts_sum_to_delays(result):
    packets = columns(result.packets)
    parts_ms = np.column_stack(list(columns(result.tables["delay_parts"]).values()))
    delivered = packets["fate"] == "delivered"
    assert parts_ms[delivered].sum(1) == pytest.approx(packets["delay_ms"][delivered], abs=1e-6)
    assert parts_ms[delivered].min() > -1e-6


@pytest.mark.parametrize(
    ("host", "settings", "signalling", "under_agent"),
    [
        ("debian", arguments(ues=4, uploads=1), "stock", False),
        ("debian", [*arguments(cells=2, ues=2, bytes=60), *AM], "lte", True),
        ("wheel", arguments(ues=2, bytes=1400, gapMs=0.7, poisson=0), "lte", False),
        ("wheel", arguments(cells=2, ues=3, radius=400, gapMs=5), "stock", True),
    ],
    ids=["beside an upload", "RLC AM", "full buffers", "interference"],
)
def test_it_agrees_with_the_programs_own_stopwatch(
    run, agent, host, settings, signalling, under_agent
):
    (_, result, problem), printed = run(
        "--seconds=1",
        *settings,
        host=host,
        source="cells",
        endpoint=agent if under_agent else None,
        signalling=signalling,
        flows=["light:protocol=udp"],
    )

    own, light = json.loads(printed.removeprefix("RESULT")), result.summary["classes"]["light"]
    assert problem is None
    assert sum(light["packets"].values()) == own["sent"]
    assert light["packets"]["delivered"] == own["delivered"]
    packets = columns(result.packets)
    delays_ms = packets["delay_ms"][packets["class"] == "light"]
    ages_ms = 1000 - packets["arrival_ms"][packets["class"] == "light"]
    as_printed_ms = np.sort(np.where(np.isnan(delays_ms), ages_ms, delays_ms))  # a lost one ages
    for rank in (50, 95):
        # The program takes one packet's delay, to a tenth. A summary interpolates between two.
        assert as_printed_ms[len(delays_ms) * rank // 100] == pytest.approx(
            own[f"p{rank}_ms"], abs=0.1
        )
        assert light["delay_ms"][f"p{rank}"] == np.nanpercentile(delays_ms, rank)
    assert_parts_sum_to_delays(result)
    assert (len(result.tables["signals"]["kind"].unique()) == 2) == (signalling == "lte")


def test_a_programs_tcp_takes_the_marks_and_drops_of_queue_management(run, monkeypatch):
    with AgentProcess(AgentConfig(aqm="drop")) as managing:
        for ecn, action in (("Off", "dropped"), ("On", "marked")):
            defaults = f"ns3::LteRlcUm::MaxTxBufferSize=999999;ns3::TcpSocketBase::UseEcn={ecn}"
            monkeypatch.setenv("NS_ATTRIBUTE_DEFAULT", defaults)
            monkeypatch.setenv("NS_GLOBAL_VALUE", "ChecksumEnabled=1")
            settings = arguments(ues=2, uploads=1, prbs=6, seconds=1.5)
            (_, result, _), _ = run(
                *settings, host="debian", source="cells", endpoint=managing.endpoint
            )
            upload, light = result.summary["uploads"], result.summary["interactive"]
            assert upload["aqm_packets"][action] == sum(upload["aqm_packets"].values()) > 0
            assert upload["packets"]["dropped"] == upload["aqm_packets"]["dropped"]
            assert upload["throughput_kbps"] > 1000 and not any(light["aqm_packets"].values())


@pytest.mark.parametrize("host", programs.HOSTS)
def test_under_stock_the_program_prints_what_it_does_alone(run, host):
    settings = [*MOVING, *AM, *REAL_RRC, "--gbr=true"]

    (_, result, _), printed = run(*settings, host=host)

    assert printed == programs.execute([programs.plain_program(host), *settings]).stdout
    assert set(result.tables["grants"]["reason"].to_pylist()) <= {"host", "retransmission"}


def test_under_the_agent_measuring_changes_no_grant(run, agent, capfd):
    file = str(programs.plain_program("wheel"))
    preload.run([file, *MOVING], preload.preload_for(file), agent, {}, lte_signalling=True)
    unmeasured = capfd.readouterr().out

    (_, result, _), printed = run(*MOVING, endpoint=agent, signalling="lte")

    assert printed == unmeasured
    assert result.summary["subframes"]["fallback"] == 0
    grants = columns(result.tables["grants"])
    assert "host" not in grants["reason"]
    assert (np.isnan(grants["worth"]) == grants["retransmission"]).all()


@pytest.mark.parametrize("rlc", [[], [*AM, *REAL_RRC]], ids=["UM", "AM and real RRC"])
def test_a_ue_is_one_ue_across_a_handover_and_its_queue_is_lost_there(run, rlc):
    (_, result, _), printed = run(*MOVING, *rlc, signalling="lte")

    own, summary, packets = json.loads(printed), result.summary, columns(result.packets)
    counts = summary["packets"]
    assert (sum(counts.values()), counts["delivered"]) == (
        own["uplink"]["sent"],
        own["uplink"]["received"],
    )
    assert counts["lost"] > 0 == counts["waiting"]
    assert [flow["ue"] for flow in sorted(summary["flows"], key=lambda f: f["ue"])] == [0, 1]
    for ue, cells in enumerate([[0, 1], [1, 0]]):
        links = [link for link in summary["ues"][ue]["links"] if link["rnti"]]
        assert [link["cell"] for link in links] == cells
        is_later = packets["arrival_ms"] > links[1]["from_ms"]
        assert set(packets["cell"][(packets["ue"] == ue) & is_later]) == {cells[1]}
    assert sum(cell["packets"]["delivered"] for cell in summary["cells"]) == counts["delivered"]
    assert any("Handovers or releases lost" in line for line in summary["warnings"])
    assert_parts_sum_to_delays(result)


def test_flows_are_told_apart_by_port_and_judged_by_their_own_budgets(run):
    flows = ["tight:port=9000-9001,budget_ms=1", "loose:ue=2,budget_ms=50", "none:port=1"]

    (_, result, _), _ = run("--ues=4", "--seconds=1", source="cells", flows=flows)

    classes = result.summary["classes"]
    assert {flow["port"]: flow["class"] for flow in result.summary["flows"]} == {
        9000: "tight",
        9001: "tight",
        9002: "loose",
        9003: "udp-9003",
    }
    assert (classes["tight"]["late_share"], classes["loose"]["late_share"]) == (1, 0)
    assert classes["udp-9003"]["budget_ms"] == 300  # of the default bearer
    assert [line.split()[:2] for line in result.summary["warnings"]] == [["--flow", "none"]]


def test_a_flows_budget_reaches_the_agent_for_the_bearer_that_carries_it(tmp_path):
    flows = [
        "elsewhere:address=2001:db8::/32,budget_ms=11",
        "first:address=7.0.0.0/8,port=9001,protocol=udp,budget_ms=22,reliability=0.9",
        "whole bearer:ue=1,qci=9,budget_ms=33",
    ]
    command = [str(programs.plain_program("wheel")), "--ues=2", "--gbr=true", "--seconds=0.1"]

    ns3.run(command, flow=flows, record=tmp_path / "run.rec", out=tmp_path / "out")

    told = {}
    with open_recording(tmp_path / "run.rec") as recording:
        for report in (pb.Report.FromString(record.report) for record in recording):
            for ue in report.ues:
                told |= {
                    (ue.rnti, each.qci): each.budget_ms for each in ue.bearers if each.budget_ms
                }
    summary = load_run(tmp_path / "out").summary
    rntis = [ue["links"][-1]["rnti"] for ue in summary["ues"]]
    gbr = next(flow["qci"] for flow in summary["flows"] if flow["class"] == "first")
    assert told == {(rntis[0], gbr): 22, (rntis[1], gbr): 22, (rntis[1], 9): 33}
    assert summary["classes"]["first"]["reliability"] == 0.9


def test_a_programs_figures_do_not_change_with_the_time_after_its_traffic(run):
    small = attributes("LteRlcUm", MaxTxBufferSize=2000)
    settings = [*arguments(ues=1, bytes=900, interval=1), *small]

    (_, short, _), printed = run(*settings, "--drain=0.2")
    (_, long, _), _ = run(*settings, "--drain=1.2")

    own, figures = json.loads(printed)["uplink"], long.summary["classes"]["udp-9000"]
    assert figures == short.summary["classes"]["udp-9000"]
    assert figures["lost_share"] == pytest.approx(1 - own["received"] / own["sent"])
    assert figures["throughput_kbps"] == pytest.approx(8 * 928 * own["received"] / 300, rel=0.05)


def test_a_recording_on_a_full_disk_fails_the_command(agent, tmp_path):
    command = [str(programs.plain_program("wheel")), "--seconds=0.1"]
    preload.preload_for(command[0])  # so that, as for the agent, the cache needs no room
    limited = ["prlimit", "--fsize=40000", *ULSCHED, "ns3", "run", "--record", tmp_path / "run.rec"]

    done = programs.execute([*limited, "--", *command, "--drain=2"])

    assert (done.returncode, "could not be written to its end" in done.stderr) == (1, True)


def test_the_fragments_of_a_datagram_stay_in_its_flow(run):
    roomy = attributes("LteRlcUm", MaxTxBufferSize=10**6)

    (_, result, _), printed = run(
        *arguments(ues=1, bytes=31000, interval=100), *roomy
    )  # the MTU is 30,000

    (flow,) = result.summary["flows"]
    assert flow["packets"]["delivered"] == 2 * json.loads(printed)["uplink"]["received"] > 0


def test_the_sr_period_can_be_set(run):
    rare = arguments(ues=1, interval=60, seconds=0.8)

    (_, result, _), _ = run(*rare, signalling="lte", attributes={"SrPeriod": "40ms"})

    signals = columns(result.tables["signals"])
    srs_ms = signals["made_ms"][signals["kind"] == "sr"]
    assert len(srs_ms) > 3 and len(set(srs_ms % 40)) == 1 and np.diff(srs_ms).min() >= 40


def test_a_full_rlc_buffer_is_named_with_its_size(run):
    small = attributes("LteRlcUm", MaxTxBufferSize=2000)

    (_, result, _), printed = run(*arguments(ues=1, bytes=900, interval=1), *small)

    own = json.loads(printed)["uplink"]
    (warning,) = result.summary["warnings"]
    assert f"dropped {own['sent'] - own['received']} of {own['sent']} udp-9000 packets" in warning
    assert "ns3::LteRlcUm::MaxTxBufferSize, which is 2,000 bytes" in warning


def test_a_discard_that_ns3_only_announces_is_no_drop(run):
    announced = attributes("LteRlcUm", DiscardTimerMs=1)

    (_, result, _), printed = run(*arguments(ues=1, interval=2), *announced)

    assert result.summary["packets"]["delivered"] == json.loads(printed)["uplink"]["received"]


def test_packets_of_a_ue_that_never_connects_are_dropped(run):
    (_, result, _), printed = run(
        "--ues=2", *attributes("LteEnbRrc", AdmitRrcConnectionRequest="false")
    )

    own, warnings = json.loads(printed)["uplink"], " ".join(result.summary["warnings"])
    assert result.summary["packets"]["dropped"] == own["sent"] > 0
    assert (
        "without a connection dropped" in warnings
        and "UEs 0, 1 lost the connection, or" in warnings
    )


def test_a_run_that_is_killed_keeps_what_was_measured(run, tmp_path):
    (_, whole, _), _ = run("--seconds=1")

    (outcome, cut, problem), _ = run("--seconds=1", "--crash=0.555")

    assert outcome.status == 128 + signal.SIGKILL
    assert "signal 9 (Killed) after 0.55 simulated seconds" in problem == cut.summary["incomplete"]
    kept, all_of_them = (
        sorted(
            (row["ue"], row["arrival_ms"], row["delay_ms"])
            for row in result.packets.to_pylist()
            if row["fate"] == "delivered" and row["arrival_ms"] + row["delay_ms"] < 550
        )
        for result in (cut, whole)
    )
    assert kept == all_of_them != []


def test_a_program_may_run_its_simulation_in_steps(run):
    (_, whole, _), _ = run(*AM)

    (_, stepped, _), _ = run(*AM, "--step=0.0037")

    assert stepped.packets.equals(whole.packets)
    assert stepped.tables["grants"].equals(whole.tables["grants"])


def test_the_command_keeps_standard_output_and_its_folder_serves_explain_and_check(tmp_path, capfd):
    program = programs.plain_program("wheel")
    options = ["--policy=stock", "--out", tmp_path, "--flow=up:port=9000,budget_ms=50"]

    done = programs.execute([*ULSCHED, "ns3", "run", *options, "--", program, *MOVING])

    assert done.returncode == 0, done.stderr
    assert done.stdout == programs.execute([program, *MOVING]).stdout
    assert re.search(r"^ up +\d", done.stderr, re.MULTILINE)
    for limit, status in ((100, 0), (1, 1)):
        check = [*ULSCHED, "check", tmp_path, "--expect", f"classes.up.delay_ms.p50<={limit}"]
        assert programs.execute(check).returncode == status
    explain.command(tmp_path, packets=1)
    explain.command(tmp_path, ue=1)
    assert re.search(
        r"in cell 1 as RNTI 1 from \d+ ms, in cell 0 as RNTI 2", capfd.readouterr().out
    )


def test_a_program_that_sends_nothing_is_told_so_and_keeps_its_folder(tmp_path):
    with pytest.raises(UlschedError, match=r"sent an uplink packet.*What was measured is in"):
        ns3.run([str(programs.plain_program("wheel")), "--seconds=0"], "stock", out=tmp_path)

    assert pq.read_table(tmp_path / "packets.parquet").num_rows == 0
    with pytest.raises(UlschedError, match="holds no packets"):
        explain.command(tmp_path)


def test_a_failed_run_does_not_replace_a_whole_one(tmp_path):
    command = [str(programs.plain_program("wheel"))]
    ns3.run(command, "stock", out=tmp_path)
    before = (tmp_path / "summary.json").read_bytes()

    with pytest.raises(UlschedError, match="unfinished-"):
        ns3.run([*command, "--seconds=0"], "stock", out=tmp_path, overwrite=True)

    assert (tmp_path / "summary.json").read_bytes() == before


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"settings": ["SrPeriod=20ms"]}, "Add --signalling lte"),
        ({"flow": ["video:port=1"]}, "Add --out"),
        ({"estimator": "oracle"}, "Add --out"),
    ],
)
def test_an_option_that_would_do_nothing_is_refused(options, message):
    with pytest.raises(UlschedError, match=message):
        ns3.run(["program"], **options)


def test_a_program_without_an_epc_is_told_so_and_keeps_its_grants(tmp_path):
    program = programs.plain_program("debian", "../../../examples/plain_lte")

    with pytest.raises(UlschedError, match="has no EPC"):
        ns3.run([str(program)], "stock", out=tmp_path)

    assert pq.read_table(tmp_path / "grants.parquet").num_rows > 100
