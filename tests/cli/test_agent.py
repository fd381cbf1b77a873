"""`ulsched agent` and `ulsched replay`, as a user runs them."""

import os
import re
import signal
import socket
import subprocess
import sys
from contextlib import ExitStack
from http.client import HTTPConnection
from pathlib import Path

import pyarrow.parquet as pq
import pytest
from prometheus_client.parser import text_string_to_metric_families

from tests.support.cells import busy_cell, private_endpoint, wait_until
from tests.support.scripted_host import ScriptedHost
from ulsched.agent.config import AgentConfig
from ulsched.agent.protocol.session import CellSession
from ulsched.agent.ulsched_pb2 import VERDICT_AGENT
from ulsched.agent.watch.monitor import monitoring
from ulsched.agent.watch.recording import Recorder
from ulsched.cli import replay
from ulsched.cli.agent import command as agent_command
from ulsched.errors import UlschedError


def scrape(port):
    connection = HTTPConnection("127.0.0.1", port)
    connection.request("GET", "/metrics")
    families = text_string_to_metric_families(connection.getresponse().read().decode())
    connection.close()
    return {(s.name, *s.labels.values()): s.value for f in families for s in f.samples}


def test_a_trial_is_watched_scraped_recorded_ended_with_ctrl_c_and_replayed(tmp_path, capsys):
    record = tmp_path / "a trial.rec"
    with private_endpoint() as endpoint:
        command = [sys.executable, "-m", "ulsched", "agent", "--bind", endpoint, "--policy", "PF"]
        command += ["--live", "--metrics", "0", "--record", record]
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as agent:
            try:
                port = int(re.search(r"http://127.0.0.1:(\d+)/", agent.stdout.readline())[1])
                assert any(f"ready at {endpoint}" in line for line in agent.stdout)
                with busy_cell(endpoint, "timing=lockstep") as hook:
                    for _ in range(51):
                        hook.decide()
                    served = "ulsched_subframes_total", "1", "shell", "agent"
                    wait_until(lambda: scrape(port).get(served) == 50)
                    assert scrape(port)["ulsched_ue_queue_bytes", "1", "shell", "70"] > 90_000
                    agent.send_signal(signal.SIGINT)
                    screen = agent.communicate(timeout=60)[0]
            finally:
                agent.kill()
        assert agent.returncode == 0 and re.search(r"shell +pf +51 +1 ", screen)
        assert not Path(endpoint.removeprefix("ipc://")).exists()
    replay.command(record)
    assert "the same in all 51 subframes" in capsys.readouterr().out


def test_workers_share_the_live_cells_and_all_end_together():
    with private_endpoint() as endpoint, ExitStack() as stack:
        command = [sys.executable, "-m", "ulsched", "agent", "--bind", endpoint, "--workers", "2"]
        agent = stack.enter_context(subprocess.Popen(command, stdout=subprocess.PIPE, text=True))
        stack.callback(agent.kill)
        assert "ready" in agent.stdout.readline()
        hooks = [stack.enter_context(busy_cell(endpoint, "budget_us=200000")) for _ in range(4)]
        for hook in hooks:
            hook.decide_until(VERDICT_AGENT)

        (worker,) = Path(f"/proc/{agent.pid}/task/{agent.pid}/children").read_text().split()
        os.kill(int(worker), signal.SIGSTOP)
        served = [[hook.decide().verdict for _ in range(3)].count(VERDICT_AGENT) for hook in hooks]
        os.kill(int(worker), signal.SIGCONT)
        assert sorted(map(bool, served)) == [False, False, True, True]

        for _ in range(2):  # a simulation stays, whichever worker's turn it is
            with busy_cell(endpoint, "timing=lockstep") as simulation:
                assert simulation.decide().verdict == VERDICT_AGENT
        agent.terminate()
        assert agent.wait(60) == 0 and not list(Path(endpoint[len("ipc://") :]).parent.iterdir())


@pytest.mark.parametrize(
    ("options", "message"),
    [({"live": True}, "one worker's cells"), ({"bind": "tcp://127.0.0.1:1"}, "needs an ipc")],
)
def test_what_workers_cannot_do_is_refused(options, message):
    with pytest.raises(UlschedError, match=message):
        agent_command(workers=2, **options)


def test_a_metrics_port_in_use_is_an_error_that_names_it():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = str(taken.getsockname()[1])
        with pytest.raises(UlschedError, match=f"{port}.*in use"), monitoring(False, port):
            pass


def record_two_cells(path, stated, real):
    with Recorder(path, stated) as recorder:
        for cell in 1, 2:
            host, session = ScriptedHost(seed=cell), CellSession(real)
            for rnti in 70, 71, 72:
                host.add_ue(rnti)
                host.arrive(rnti, 9000 * (rnti - 69))
            for _ in range(100):
                reply = session.handle(report := host.report())
                host.apply(reply)
                recorder.add(cell, report, reply)
    return path


def test_replay_shows_what_another_policy_would_have_granted(tmp_path, capsys):
    path = record_two_cells(tmp_path / "r", AgentConfig(), AgentConfig())
    replay.command(path, policy="rr", show=2)
    shown = capsys.readouterr().out
    assert re.search(r"differ in \d+ of 200 subframes of 2 cells", shown)
    assert shown.count("recorded: RNTI") == 2 and re.search(r"\n +2 +72( +\d+){4}", shown)


def test_replay_gives_another_policy_none_of_the_recorded_ones_parameters(tmp_path, capsys):
    stated = AgentConfig(policy="mine.py:Mine", params={"power": 2})
    replay.command(record_two_cells(tmp_path / "r", stated, AgentConfig()), policy="rr")
    assert "of 200 subframes" in capsys.readouterr().out


def test_replay_fails_if_the_same_settings_give_other_grants(tmp_path):
    path = record_two_cells(tmp_path / "r", AgentConfig(), AgentConfig(policy="rr"))
    with pytest.raises(UlschedError, match="gave other grants"):
        replay.command(path)


def test_replay_says_where_a_recording_was_cut_off(tmp_path, capsys):
    path = record_two_cells(tmp_path / "r", AgentConfig(), AgentConfig())
    path.write_bytes(path.read_bytes()[:-1])
    replay.command(path)
    assert "cut off after 199 whole reports" in capsys.readouterr().out


def test_replay_never_runs_a_file_that_only_the_recording_names(tmp_path):
    (tmp_path / "policy.py").write_text(f"open({str(tmp_path / 'ran')!r}, 'w')")
    stated = AgentConfig(policy=f"{tmp_path}/policy.py:Policy")
    with pytest.raises(UlschedError, match="--policy"):
        replay.command(record_two_cells(tmp_path / "r", stated, AgentConfig()))
    assert not (tmp_path / "ran").exists()


def test_a_replay_gives_each_grant_of_a_live_recording_its_reason(tmp_path):
    path, out = record_two_cells(tmp_path / "r", AgentConfig(), AgentConfig()), tmp_path / "out"
    replay.command(path, out=out)
    grants = pq.read_table(out / "grants.parquet").to_pylist()
    assert {"data", "retransmission"} <= {grant["reason"] for grant in grants}
    assert {(grant["cell"], grant["rnti"]) for grant in grants} == {
        (cell, rnti) for cell in (0, 1) for rnti in (70, 71, 72)
    }
    command = [sys.executable, "-m", "ulsched", "explain", out, "--ue", "0"]
    assert re.search(r"\d+ data|data +\d+", subprocess.check_output(command, text=True))
