"""`ulsched agent` and `ulsched replay`, as a user runs them."""

import re
import signal
import socket
import subprocess
import sys
from http.client import HTTPConnection
from pathlib import Path

import pyarrow.parquet as pq
import pytest
from prometheus_client.parser import text_string_to_metric_families

from tests.support.cells import busy_cell, private_endpoint, wait_until
from tests.support.scripted_host import ScriptedHost
from ulsched.agent.config import AgentConfig
from ulsched.agent.protocol.session import CellSession
from ulsched.agent.watch.monitor import monitoring
from ulsched.agent.watch.recording import Recorder
from ulsched.cli import replay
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
