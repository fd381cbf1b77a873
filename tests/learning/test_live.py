import threading
from contextlib import contextmanager

import gymnasium
import numpy as np
import pytest
import zmq
from gymnasium.utils.env_checker import check_env

import ulsched.learning  # noqa: F401
from tests.support.scripted_host import ScriptedHost
from ulsched.errors import UlschedError
from ulsched.hosts.agent_process import private_folder


class Cell:
    """A scripted host on the agent's socket, whose UEs always have data."""

    def __init__(self, context, endpoint, rntis, name="scripted"):
        self.host = ScriptedHost(prbs=15, name=name)
        for rnti in rntis:
            self.host.add_ue(rnti)
        self.dealer = context.socket(zmq.DEALER)
        self.dealer.rcvtimeo, self.dealer.linger = 120_000, 0
        self.dealer.connect(endpoint)

    def handle(self, frame):
        self.dealer.send(frame)
        while not (reply := self.dealer.recv()):  # an empty frame is a ping
            pass
        return reply

    def run(self, subframes):
        """Return the bytes that each UE sent meanwhile."""
        before = {rnti: ue.sent_bytes for rnti, ue in self.host.ues.items()}
        for _ in range(subframes):
            for rnti, ue in self.host.ues.items():
                if ue.queue_bytes() < 50_000:
                    self.host.arrive(rnti, 5000)
            self.host.step(self)
        return [ue.sent_bytes - before[rnti] for rnti, ue in self.host.ues.items()]

    @contextmanager
    def running(self):
        stop = threading.Event()

        def keep_running():
            while not stop.wait(0.0002):
                self.run(1)

        thread = threading.Thread(target=keep_running)
        thread.start()
        try:
            yield self
        finally:
            stop.set()
            thread.join()


@pytest.fixture(scope="module")
def shared_env():
    with private_folder() as folder:
        endpoint = f"ipc://{folder}/agent.sock"
        with gymnasium.make("ulsched/Live-v0", bind=endpoint, max_ues=3) as made:
            made.unwrapped.start()
            yield made.unwrapped


@pytest.fixture
def env(shared_env, request, monkeypatch):
    monkeypatch.setattr(shared_env, "_cell_name", request.node.name[-60:])
    return shared_env


@pytest.fixture
def new_cell(env):
    context = zmq.Context()
    cells = []

    def make(*rntis, name=env._cell_name):
        cells.append(Cell(context, env.start().endpoint, rntis, name))
        cells[-1].run(50)
        return cells[-1]

    yield make
    context.destroy(linger=0)


def test_it_passes_gymnasiums_checker(env, new_cell):
    with new_cell(70, 71).running():
        check_env(env)


def test_the_cell_is_served_by_the_last_weights_while_the_learner_thinks(env, new_cell):
    cell = new_cell(70, 71)
    with cell.running():
        env.reset()
        env.step([1, 0.1, 0])
    favoured, other = cell.run(300)  # from the learner's own thread, so it cannot be answering
    assert favoured > 10 * other
    with cell.running():
        info = env.step([0.1, 1, 0])[4]
    assert info["thinking_subframes"] >= 300 and info["subframes"] == 10
    other, favoured = cell.run(300)
    assert favoured > 10 * other


def test_a_learner_that_stays_silent_starves_no_one_for_long(env, new_cell):
    cell = new_cell(70, 71)
    with cell.running():
        env.reset()
        env.step([1, 0, 0])
    cell.run(1500)
    first, second = cell.run(500)
    assert 0.5 < first / second < 2


def test_a_ue_keeps_its_row_while_others_come_and_go(env, new_cell):
    cell = new_cell(70, 71)
    with cell.running():
        observation, info = env.reset()
    assert info["rnti"].tolist() == [70, 71, 0]
    assert all(column[2] == 0 for column in observation.values())
    cell.host.release(70)
    for rnti in (90, 91, 92):
        cell.host.add_ue(rnti, sinr_db=rnti - 80)
    cell.run(100)
    with cell.running():
        observation, *_, info = env.step([1, 1, np.nan])  # a free row may hold anything
    assert info["rnti"].tolist() == [90, 71, 91]
    assert observation["sinr_db"][0] < observation["sinr_db"][1]
    assert cell.host.ues[92].sent_bytes > 0, "a UE without a row is still served"


def test_only_the_named_cell_is_steered(env, new_cell):
    wanted, other = new_cell(70, 71), new_cell(80, 81, name="other")
    with wanted.running(), other.running():
        assert env.reset()[1]["rnti"].tolist() == [70, 71, 0]
        env.step([1, 0, 0])
    first, second = other.run(500)
    assert 0.5 < first / second < 2


def test_an_episode_ends_when_the_host_leaves_and_the_next_finds_its_successor(env, new_cell):
    with new_cell(70).running() as cell:
        env.reset()
    cell.dealer.close()
    _, reward, terminated, truncated, info = env.step([1, 1, 1])
    assert (reward, terminated, truncated, info["subframes"]) == (0, False, True, 0)
    with new_cell(75).running():
        assert env.reset()[1]["rnti"].tolist() == [75, 0, 0]


def test_a_host_that_pauses_too_long_ends_the_episode_and_can_go_on(env, new_cell, monkeypatch):
    with new_cell(70).running() as cell:
        env.reset()
    with monkeypatch.context() as impatient:
        impatient.setattr(env, "_timeout_s", 0.05)
        assert env.step([1, 1, 1])[3]
        with pytest.raises(UlschedError, match=r"no cell named .* within 0\.05 s\. Connected: "):
            env.reset()
    with cell.running():
        env.reset()
        assert env.step([1, 1, 1])[4]["subframes"] == 10
