"""The agent on a real srsenb with real UEs. Together these take about a quarter of an hour."""

import json
import os
import random
import re
import signal
import subprocess
import sys
import threading
import time
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pyarrow.compute as pc
import pyarrow.parquet as pq
import pytest

from tests.support.hook_shell import ScriptedAgent, reply_to
from tests.support.srsran import TREE, agent_that_grants, needs_srsran, run_of
from ulsched.agent import ulsched_pb2 as pb
from ulsched.agent.config import AgentConfig
from ulsched.agent.watch.recording import open_recording
from ulsched.cli.testbed_options import UeOption as Ue
from ulsched.errors import UlschedError
from ulsched.hosts.agent_process import AgentProcess, private_folder
from ulsched.hosts.srsran import host
from ulsched.hosts.srsran.radio import Radio
from ulsched.hosts.srsran.stack import TRACE
from ulsched.hosts.srsran.trace import read_trace
from ulsched.results.result import load_run

pytestmark = [needs_srsran, pytest.mark.timeout(3600)]

ULSCHED = [sys.executable, "-m", "ulsched"]
PATIENT = "budget_us=200000"  # so that a loaded machine changes no verdict
LIGHT_UES = [Ue(), Ue(name="am", qci=9, kbps=1000, bytes=1000), Ue(kbps=500, bytes=600)]


def run(
    folder,
    on_subframe=lambda subframe: None,
    policy_args=PATIENT,
    *,
    ues,
    endpoint=None,
    record=None,
    **settings,
):
    """`settings` are those of a scenario, with __ for each dot."""
    folder.mkdir(exist_ok=True)
    settings = {name.replace("__", "."): value for name, value in settings.items()}
    built = run_of(ues, settings | {"testbed.enb.scheduler.policy_args": policy_args})
    result = host.Testbed(TREE, endpoint).run(built, folder, on_subframe, record=record)
    result.save(folder)
    return result.summary


def p95(summary, name):
    return summary["classes"][name]["delay_ms"]["p95"]


def test_three_ues_carry_traffic_on_um_and_am_across_three_tti_wraps(tmp_path):
    summary = run(tmp_path, ues=LIGHT_UES, seconds=31)
    assert summary["subframes"]["agent"] >= 0.99 * 31_000
    assert summary["reconnections"] == 0
    assert all(flow["delivered_share"] > 0.99 for flow in summary["flows"])
    assert summary["grants"]["issued"] > 20 * summary["grants"]["host"]


def both(folder, **settings):
    """Return the summaries of the agent with its defaults, and of time_pf."""
    stock = run(folder / "stock", agent__policy="stock", **settings)
    return run(folder / "ours", **settings), stock


SATURATING = [Ue(name="bulk", kbps=7000, bytes=1400, path_loss_db=loss) for loss in (97, 103)]


@pytest.mark.parametrize(
    ("light", "most"),
    [
        (Ue(), 1.1),  # the SR period sets both p95s, and a run's moves by a millisecond or two
        (Ue(kbps=30, bytes=80, arrivals="periodic"), 0.5),  # 21.3 ms meets the SR at every phase
    ],
)
def test_a_light_flow_on_the_bearer_of_two_uploads_keeps_up_with_time_pf(tmp_path, light, most):
    ours, stock = both(tmp_path, ues=[light, *SATURATING], seconds=6)
    assert p95(ours, "live") <= most * p95(stock, "live")
    assert ours["throughput_kbps"] >= 0.95 * stock["throughput_kbps"]


def test_an_upload_resumes_after_outages_as_under_time_pf(tmp_path):
    outages = [(0.5, 0.7), (1.3, 2.0), (2.6, 4.6)]
    ue = Ue(name="bulk", kbps=13_000, bytes=1400, outages=outages)
    both(tmp_path, ues=[ue], seconds=5.5, testbed__power_control=True)

    def pauses_ms(name):
        packets = pq.read_table(tmp_path / name / "packets.parquet").to_pylist()
        came = [p["arrival_ms"] + p["delay_ms"] for p in packets if p["fate"] == "delivered"]
        return [min(ms for ms in came if ms > 1000 * end + 1) - 1000 * end for _, end in outages]

    assert all(a <= b + 100 for a, b in zip(pauses_ms("ours"), pauses_ms("stock"), strict=True))


def test_a_ue_is_handed_over_at_its_first_attempt(tmp_path):
    ue = Ue(path_loss_db=97, walk_db=[107], second_cell_db=[103, 93])
    summary = run(tmp_path, ues=[ue], seconds=3.5)
    assert (summary["handovers"], summary["reconnections"]) == (1, 0)
    assert (tmp_path / "ue1.log").read_text().count("Random Access Transmission") == 2
    assert summary["delivered_share"] > 0.97
    assert all(cell["packets"]["delivered"] > 20 for cell in summary["cells"])


def test_two_cells_both_report_before_either_waits(tmp_path):
    def answer_only_pairs():
        waiting = {}
        while not done.is_set():
            if agent.socket.poll(50):
                cell, frame = agent.socket.recv_multipart()
                waiting[cell] = pb.Report.FromString(frame)
            if len(waiting) == 2 and len({report.subframe for report in waiting.values()}) == 1:
                for cell, report in waiting.items():
                    agent.socket.send_multipart([cell, reply_to(report)])
                waiting.clear()

    done = threading.Event()
    with private_folder() as folder, ScriptedAgent(f"ipc://{folder}/agent.sock") as agent:
        (thread := threading.Thread(target=answer_only_pairs)).start()
        try:
            summary = run(
                tmp_path,
                policy_args="timing=lockstep",
                ues=[Ue(second_cell_db=[130])],
                seconds=0.2,
                endpoint=agent.endpoint,
                testbed__enb__expert__nof_phy_threads=1,  # an overtaken subframe makes no report
            )
        finally:
            done.set()
            thread.join()
    assert summary["subframes"]["agent"] == 400


def test_tcp_from_a_category_1_ue_fills_the_cell_up_to_its_limit(tmp_path):
    summary = run(tmp_path, ues=[Ue(qci=8, arrivals="tcp", category=1)], seconds=2)
    assert 4000 < summary["throughput_kbps"] < 5160


def test_srsrans_example_files_work_unchanged_and_leave_no_key(tmp_path):
    user_db = TREE / "srsepc/user_db.csv.example"
    files = [f"--{name}-conf={TREE}/srsenb/{name}.conf.example" for name in ("enb", "rr", "rb")]
    options = ["--ues=2", "--seconds=1", "--prbs=15", f"--user-db={user_db}", f"--out={tmp_path}"]
    subprocess.run([*ULSCHED, "srsran", "testbed", TREE, *files, *options], check=True)
    assert load_run(tmp_path).summary["classes"]["live"]["delivered_share"] > 0.9
    for file in (*tmp_path.glob("*.conf"), *tmp_path.glob("*.log"), *tmp_path.glob("*.csv")):
        assert not re.search(r"\b[0-9a-f]{32}\b", file.read_text(errors="replace")), file
    for options in ([], ["--ue=0"]):
        subprocess.run([*ULSCHED, "explain", tmp_path, *options], check=True)


@pytest.mark.parametrize("period_ms", [5, 10, 40, 80])
def test_srs_come_at_the_period_that_is_asked_for(tmp_path, period_ms):
    ue = Ue(kbps=10, bytes=100)
    settings = {"signalling__sr_period_ms": period_ms, "agent__predict": False, "cell__prbs": 15}
    summary = run(tmp_path, ues=[ue], seconds=1.5, **settings)
    signals = load_run(tmp_path).tables["signals"]
    srs_ms = signals.filter(pc.field("kind") == "sr")["received_ms"].to_numpy()
    assert np.gcd.reduce(np.diff(srs_ms).astype(int)) == period_ms
    assert summary["delivered_share"] == 1 and summary["delay_ms"]["p50"] < period_ms + 15


def test_what_srsue_drops_is_lost_and_the_grants_account_for_the_rest(tmp_path):
    """srsue holds 256 packets, so the newest are dropped with no later delivery to show it."""
    ue = Ue(kbps=20_000, bytes=1000, arrivals="periodic")
    summary = run(tmp_path, ues=[ue], seconds=1, agent__policy="stock", cell__prbs=15)
    assert 200 < summary["packets"]["waiting"] < 270 and summary["packets"]["lost"] > 1000
    grants = load_run(tmp_path).tables["grants"]
    carried_kbps = 8 * pc.sum(grants["data_bytes"]).as_py() / 1000
    assert summary["throughput_kbps"] == pytest.approx(carried_kbps, rel=0.03)


def test_gaps_reconfigurations_a_download_and_an_idle_phone_leave_true_reports(tmp_path):
    ues = [
        Ue(kbps=20, bytes=60, path_loss_db=120, download=True, outages=[(2.5, 2.6)]),
        Ue(name="bulk", qci=8, kbps=12_000, bytes=1400, path_loss_db=95),
        Ue(name="rare", kbps=1.2, arrivals="periodic"),
    ]
    summary = run(
        tmp_path,
        policy_args="timing=ahead",
        record=tmp_path / "trial.rec",
        ues=ues,
        seconds=3,
        testbed__power_control=True,
        testbed__gap_period_ms=40,
        testbed__enb__expert__rrc_inactivity_timer=600,
        testbed__reconfigure_at=[0.5, 1, 1.5],
    )
    assert summary["downloads"]["throughput_kbps"] > 5000
    assert summary["reconfigurations"] >= 6
    assert summary["returns_from_idle"] > summary["reconnections"] == 0
    assert summary["prbs"]["held_up"] > 0.15  # the upload's gaps
    assert summary["grants"]["refused"] < 0.02 * summary["grants"]["issued"]

    with open_recording(tmp_path / "trial.rec") as recording:
        reports = [pb.Report.FromString(record.report) for record in recording]
    grants = [grant for r in reports for grant in zip(r.applied_prbs, r.applied_mcs, strict=True)]
    assert (1, 6) not in grants
    bulk = [ue for report in reports for ue in report.ues if ue.serial == 2]
    assert all((ue.bearers[3].lcg, ue.bearers[3].priority) == (3, 11) for ue in bulk)
    assert [len(ue.bearers) for ue in (bulk[0], bulk[-1])] == [4, 7]
    report = tmp_path / "report"
    subprocess.run([*ULSCHED, "report", tmp_path / "trial.rec", "--out", report], check=True)
    [cell] = json.loads((report / "report.json").read_text())["cells"]
    assert [len(ue["rntis"]) > 1 for ue in cell["ues"]] == [False, False, True]


@pytest.mark.parametrize("timing", ["deadline", "ahead,ahead_subframes=6"])
def test_an_overtaken_subframe_costs_at_most_itself(tmp_path, monkeypatch, timing):
    """srsenb gets its subframes in pairs, and one PHY thread gives way to a busy loop."""
    held, traffic, give = [], [], Radio._give

    def give_in_pairs(radio, port, samples):
        if port not in radio._cells:
            return give(radio, port, samples)
        held.append(samples)
        while held and (len(traffic) % 2 or len(traffic) in (0, 500)):  # or before or after it
            give(radio, port, held.pop(0))

    def on_subframe(subframe):
        traffic.append(subframe)
        if subframe == 1:
            [enb] = [p for p in programs_in(tmp_path) if (p / "comm").read_text() == "srsenb\n"]
            threads = (enb / "task").iterdir()
            slow = [int(t.name) for t in threads if (t / "comm").read_text() == "WORKER0\n"]
            loop = ["sh", "-c", "while :; do :; done"]
            hog = stack.enter_context(subprocess.Popen(loop, start_new_session=True))
            stack.callback(hog.kill)
            for thread in (*slow, hog.pid):
                os.sched_setscheduler(thread, os.SCHED_BATCH, os.sched_param(0))
                os.sched_setaffinity(thread, [min(os.sched_getaffinity(0))])

    monkeypatch.setattr(Radio, "_give", give_in_pairs)
    ues = [Ue(kbps=5000, bytes=1400, arrivals="periodic")]
    with ExitStack() as stack:
        summary = run(tmp_path, on_subframe, f"{PATIENT},timing={timing}", ues=ues, seconds=0.5)
    counts = summary["subframes"]
    assert summary["throughput_kbps"] > 4000
    if counts["overtaken"] < 3:
        pytest.skip("the kernel let no PHY thread fall behind in this run")
    assert counts["fallback"] <= counts["overtaken"] * (1 if timing == "deadline" else 0.5)


def test_the_turns_are_those_that_srsenb_saw(tmp_path):
    settings = {"agent__alternate": ["auto", "stock"], "agent__slice_ms": 200, "cell__prbs": 15}
    summary = run(tmp_path, ues=[Ue(arrivals="tcp")], seconds=1, **settings)
    tables = load_run(tmp_path).tables
    agents_ms = tables["grants"].filter(pc.field("reason") == "agent")["subframe"].to_numpy()
    for turn in tables["turns"].to_pylist()[1:-1]:
        count = np.count_nonzero((agents_ms > turn["from_ms"]) & (agents_ms < turn["to_ms"]))
        assert count == 0 if turn["policy"] == "stock" else count > 100
    assert set(summary["policies"]) == {"auto", "stock"}


def test_a_class_weight_changes_its_delay(tmp_path):
    ues = [Ue(name=f"qci{qci}", qci=qci, kbps=6500, bytes=1400) for qci in (8, 6)]

    def weighted(weight):
        agent = {"policy": "delay", "classes": {"chosen": {"qci": [8], "weight": weight}}}
        return run(tmp_path / str(weight), ues=ues, seconds=2, agent=agent)

    assert p95(weighted(8), "qci8") < 0.5 * p95(weighted(1), "qci8")


def test_ues_attach_and_send_with_no_agent(tmp_path):
    with private_folder() as folder:
        summary = run(tmp_path, ues=LIGHT_UES, seconds=1, endpoint=f"ipc://{folder}/none")
    assert summary["subframes"]["absent"] == 1000
    assert summary["delivered_share"] > 0.9


def test_ues_attach_and_stay_with_an_agent_that_grants_nothing(tmp_path):
    with agent_that_grants(lambda report: []) as endpoint:
        summary = run(tmp_path, ues=LIGHT_UES, seconds=3, endpoint=endpoint)
    assert summary["subframes"]["agent"] >= 2970
    assert (summary["grants"]["issued"], summary["reconnections"]) == (0, 0)


class Faults(ExitStack):
    """Each round freezes, thaws, kills (in odd rounds while frozen) and starts the agent."""

    ROUND = 450

    def __init__(self):
        super().__init__()
        self.endpoint = f"ipc://{self.enter_context(private_folder())}/agent.sock"
        self.random = random.Random(1)
        self.ready_at, self.clock = [], [time.monotonic()]
        self.start()

    def start(self):
        self.agent = self.enter_context(AgentProcess(AgentConfig(), endpoint=self.endpoint)).process

    def soon(self, number):
        """Strike while the cell is moving."""
        threading.Timer(self.random.uniform(0, 0.005), self.agent.send_signal, [number]).start()

    def __call__(self, subframe):
        round_, at = divmod(subframe, self.ROUND)
        if at == 50 or (at == 240 and round_ % 2):
            self.soon(signal.SIGSTOP)
        elif at == 150:
            self.agent.send_signal(signal.SIGCONT)
            self.ready_at.append(subframe)
        elif at == 250:
            self.soon(signal.SIGKILL)
        elif at == 350:
            self.agent.wait()
            self.start()
            self.ready_at.append(subframe)
        self.clock.append(time.monotonic())


def test_twenty_freezes_kills_and_restarts_detach_no_ue(tmp_path):
    with Faults() as faults:
        summary = run(
            tmp_path,
            faults,
            policy_args="",
            ues=LIGHT_UES,
            seconds=20 * Faults.ROUND / 1000,
            endpoint=faults.endpoint,
        )
    verdicts = [row["verdict"] for _, row in read_trace(tmp_path / TRACE) if "verdict" in row]
    verdicts = verdicts[summary["first_subframe"] :]
    regained = {ready: verdicts.index("agent", ready) for ready in faults.ready_at}
    subframes = max(at - ready for ready, at in regained.items())
    seconds = max(faults.clock[at + 1] - faults.clock[ready] for ready, at in regained.items())
    print(f"in charge again within {subframes} subframes and {seconds:.3f} s", summary)
    assert len(regained) == 40
    assert all("agent" not in verdicts[ready - 50 : ready - 5] for ready in regained)
    assert subframes < 90  # before the next fault
    assert summary["reconnections"] == 0
    assert all(flow["delivered_share"] > 0.98 for flow in summary["flows"])


def test_bad_policy_args_stop_srsenb_with_the_fix(tmp_path):
    with pytest.raises(UlschedError, match="Use time_pf or time_rr"):
        run(tmp_path, policy_args="fallback=none", ues=[Ue()], endpoint="ipc:///unused")


def programs_in(folder):
    def is_there(process):
        try:
            return (process / "cwd").readlink() == folder
        except OSError:
            return False

    return [process for process in Path("/proc").glob("[0-9]*") if is_there(process)]


@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_an_interrupted_testbed_leaves_nothing_running(tmp_path, ending):
    out = tmp_path / "with space"
    command = [*ULSCHED, "srsran", "testbed", TREE, "--out", out]
    with private_folder() as scratch:
        options = ["--ues", "1", "--policy", "stock", "--seconds", "3000"]
        process = subprocess.Popen([*command, *options], env=os.environ | {"TMPDIR": scratch})
        while not (out / "ue1.log").exists() or "IP:" not in (out / "ue1.log").read_text():
            assert process.poll() is None
            time.sleep(0.1)
        assert len(programs_in(out)) == 3
        process.send_signal(ending)
        assert process.wait() != 0
        if ending == signal.SIGKILL:
            while programs_in(out):
                time.sleep(0.1)
        else:
            assert not list(Path(scratch).iterdir())
    assert not programs_in(out)
    assert not (out / "summary.json").exists()


def test_a_real_upload_is_managed_and_its_call_spared(tmp_path):
    (scenario := tmp_path / "cell.toml").write_text(
        """
        seconds = 4
        warmup_seconds = 2
        cell = { prbs = 15, rlc = "am" }
        fading.profile = "none"
        agent.aqm = "drop"
        [[ues]]
        path_loss_db = 105
        flows = [{ name = "phone", traffic = "live" }]
        """
    )
    lines = "server=iperf3 -s", "phone=iperf3 -c $SERVER -C reno -t 0", "phone=ping -i 0.1 $SERVER"
    options = ["--scenario", scenario, "--policy-args", PATIENT, "--out", tmp_path / "out"]
    command = [*ULSCHED, "srsran", "testbed", TREE, *options, *(f"--run={line}" for line in lines)]
    subprocess.run(command, check=True)
    summary = load_run(tmp_path / "out").summary
    ping, upload = sorted(summary["flows"], key=lambda flow: flow["protocol"])
    assert ping["delay_ms"]["p95"] < 100 and ping["lost_share"] == 0
    assert upload["throughput_kbps"] > 2500 and upload["packets"]["lost"] == 0
    assert upload["aqm_packets"]["dropped"] > 0 and "not the wall's" in summary["warnings"][0]
