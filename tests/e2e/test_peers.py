"""Faults of either peer, through the real hook and the real agent."""

import os
import random
import resource
import signal
import subprocess
import sys
import threading
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest
import zmq

from tests.support.cells import ROOMY, busy_cell, is_served, private_endpoint, serving, wait_until
from ulsched.agent import ulsched_pb2 as pb
from ulsched.agent.config import AgentConfig
from ulsched.agent.watch.recording import open_recording
from ulsched.agent.watch.replay import replay
from ulsched.bench.load_driver import Load, LoadDriver
from ulsched.errors import UlschedError
from ulsched.hosts.agent_process import AgentProcess
from ulsched.policies import Weights

TIMINGS = ROOMY, "timing=ahead,ahead_subframes=8", "timing=lockstep,lockstep_timeout_ms=500"


@pytest.fixture
def endpoint():
    with private_endpoint() as private:
        yield private


@contextmanager
def relay(agent_endpoint, tamper):
    """Yield an endpoint from which each frame, in either direction, arrives as `tamper`'s list."""
    stopping = threading.Event()

    def forward():
        poller, address = zmq.Poller(), b""
        for socket in front, back:
            poller.register(socket, zmq.POLLIN)
        while not stopping.is_set():
            for socket, _ in poller.poll(20):
                if socket is front:
                    address, report = front.recv_multipart()
                    for frame in tamper(pb.Report, report):
                        back.send(frame)
                else:
                    for frame in tamper(pb.Reply, back.recv()):
                        front.send_multipart([address, frame])

    context = zmq.Context()
    front, back = context.socket(zmq.ROUTER), context.socket(zmq.DEALER)
    front.bind(f"{agent_endpoint}.relay")
    back.connect(agent_endpoint)
    thread = threading.Thread(target=forward)
    thread.start()
    try:
        yield f"{agent_endpoint}.relay"
    finally:
        stopping.set()
        thread.join()
        context.destroy(linger=0)


@pytest.mark.parametrize("timing", TIMINGS)
def test_either_side_may_start_first_end_first_and_come_back(endpoint, timing):
    with busy_cell(endpoint, timing) as hook:
        assert endpoint in hook.decide().problem
        with serving(endpoint):
            hook.decide_until(is_served)
        hook.decide_until(pb.VERDICT_ABSENT)
        with serving(endpoint):
            hook.decide_until(is_served)
            with busy_cell(endpoint, timing, rnti=71) as other:
                assert other.decide_until(is_served).grants[0][0] == 71


def test_a_killed_host_is_forgotten_and_a_paused_one_is_not(endpoint):
    with serving(endpoint) as server, busy_cell(endpoint, "timing=lockstep") as paused:
        paused.decide_until(is_served)
        with LoadDriver(endpoint, Load(), 10**6):
            wait_until(lambda: len(server.peers) == 2)
        wait_until(lambda: len(server.peers) == 1)
        assert paused.decide().verdict == pb.VERDICT_AGENT
        assert paused.counters().snapshots == 1


def test_a_hook_at_the_wrong_endpoint_says_where_it_looked(endpoint):
    with serving(endpoint) as server, busy_cell(f"{endpoint}.wrong") as hook:
        decision = hook.decide()
        assert decision.verdict == pb.VERDICT_ABSENT and not server.peers
        assert f"no agent is at {endpoint}.wrong" in decision.problem


def test_an_agent_may_be_frozen_and_killed_and_its_socket_is_never_stolen(endpoint, tmp_path):
    record = tmp_path / "a crash.rec"
    with busy_cell(endpoint) as hook:
        with AgentProcess(AgentConfig(), record, endpoint=endpoint) as agent:
            hook.decide_until(is_served)
            agent.process.send_signal(signal.SIGSTOP)
            hook.decide_until(lambda decision: "stopped answering" in decision.problem)
            with pytest.raises(UlschedError, match="in use"), serving(endpoint):
                pass
            agent.process.send_signal(signal.SIGCONT)
            hook.decide_until(is_served)
            wait_until(lambda: record.stat().st_size > 10_000)
            agent.process.kill()
            hook.decide_until(pb.VERDICT_ABSENT)
        assert Path(endpoint.removeprefix("ipc://")).is_socket()  # what the crash left
        with serving(endpoint):
            hook.decide_until(is_served)
    with open_recording(record) as recording:
        result = replay(recording, lambda recorded: recorded)
    assert result.reports.total() > 100 and result.differing == 0


class AtABreakpoint:
    """A debugger stops the policy's thread, and leaves ZeroMQ's running."""

    def __init__(self):
        self.running = threading.Event()
        self.running.set()

    def decide(self, cell):
        self.running.wait()
        return Weights(np.ones(len(cell.rnti)))


def test_an_agent_paused_in_a_debugger_takes_over_when_it_continues(endpoint):
    policy = AtABreakpoint()
    with serving(endpoint, policy=policy), busy_cell(endpoint) as hook:
        hook.decide_until(is_served)
        policy.running.clear()
        try:
            hook.decide_until(lambda decision: "paused" in decision.problem)
            hook.call("release", 70)
            hook.backlog(71)
        finally:
            policy.running.set()
        assert hook.decide_until(is_served).grants[0][0] == 71


@pytest.mark.parametrize("newer", [pb.Report, pb.Reply])
def test_a_peer_of_another_version_is_named_and_gets_no_grant_through(endpoint, newer, caplog):
    def tamper(kind, frame):
        message = kind.FromString(frame)
        message.version += kind is newer
        return [message.SerializeToString()]

    with (
        serving(endpoint),
        relay(endpoint, tamper) as via,
        busy_cell(via, "timing=lockstep") as hook,
    ):
        for decision in (hook.decide() for _ in range(20)):
            assert "version 2" in decision.problem and not decision.grants
        if newer is pb.Report:
            wait_until(lambda: "cell 1 is refused: the hook speaks" in caplog.text)


@pytest.mark.parametrize("timing", ["budget_us=3000", "timing=ahead,ahead_subframes=4"])
def test_lost_late_repeated_and_reordered_messages_never_give_an_illegal_grant(endpoint, timing):
    dice, held, faults = random.Random(1), {pb.Report: [], pb.Reply: []}, []

    def tamper(kind, frame):
        if len(faults) < 60 and dice.random() < 0.05:
            faults.append(dice.choice(["lose", "repeat", "hold"]))
            held[kind] += [frame] * (faults[-1] == "hold")
            return [frame, frame] * (faults[-1] == "repeat")
        return [frame, held[kind].pop()] if held[kind] and dice.random() < 0.5 else [frame]

    load = Load(churn_subframes=10)
    with (
        serving(endpoint),
        relay(endpoint, tamper) as via,
        LoadDriver(via, load, 1500, timing) as driver,
    ):
        samples = driver.samples()
    assert len(faults) > 20 and not samples["illegal_grants"].any()
    assert not (samples["verdict"] == pb.VERDICT_INVALID).any()
    assert samples["grants"][750:].any()


def test_a_full_disk_ends_the_recording_and_not_the_scheduling(tmp_path, capfd):
    record = tmp_path / "full.rec"
    with AgentProcess(AgentConfig(), record) as agent:
        resource.prlimit(agent.process.pid, resource.RLIMIT_FSIZE, (5000, 5000))
        with busy_cell(agent.endpoint, "timing=lockstep") as hook:
            hook.decide_until(lambda _: "ends early" in capfd.readouterr().err)
            assert all(hook.decide().verdict == pb.VERDICT_AGENT for _ in range(100))
    assert agent.process.returncode == 1
    with open_recording(record) as recording:
        assert len(list(recording)) > 10


class FailsForOneUe:
    def decide(self, cell):
        return Weights(np.ones(len(cell.rnti)) * (1 // int(13 not in cell.rnti)))


def test_bad_cells_and_a_host_that_never_reads_do_not_disturb_another(endpoint, caplog):
    with (
        serving(endpoint, policy=FailsForOneUe()),
        busy_cell(endpoint, "timing=lockstep") as good,
        busy_cell(endpoint, "timing=lockstep", rnti=13) as failing,
        zmq.Context() as context,
        context.socket(zmq.DEALER) as deaf,
    ):
        deaf.rcvhwm, deaf.linger = 1, 0
        deaf.connect(endpoint)
        for _ in range(100):
            for _ in range(40):
                deaf.send(b"\xff")
            deaf.send_multipart([b"several", b"", b"parts"])
            assert "ZeroDivisionError" in failing.decide().problem
            assert good.decide().verdict == pb.VERDICT_AGENT
        assert good.counters().snapshots == 1
    assert caplog.text.count("Traceback") == 1 and "test_peers.py" in caplog.text


def test_an_agent_ends_with_a_parent_that_is_killed_and_leaves_nothing():
    parent = (
        "from ulsched.agent.config import AgentConfig\n"
        "from ulsched.hosts.agent_process import AgentProcess\n"
        "with AgentProcess(AgentConfig()) as agent:\n"
        "    print(agent.endpoint, flush=True)\n"
        "    input()\n"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", parent], **pipes, text=True) as process:
        socket = Path(process.stdout.readline().strip().removeprefix("ipc://"))
        assert socket.is_socket()
        os.kill(process.pid, signal.SIGKILL)
        assert process.stdout.read() == ""  # returns once the agent, which shares it, has ended
    assert not socket.parent.exists()


def test_an_agent_that_cannot_start_says_why_and_keeps_no_empty_recording(tmp_path):
    record = tmp_path / "never.rec"
    with pytest.raises(UlschedError, match="CPU 999"), AgentProcess(AgentConfig(), record, cpu=999):
        pass
    assert not record.exists()
