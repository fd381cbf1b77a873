"""ULSCHED_TEST_RESETS sets how many resets to try."""

import os
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import pytest

from tests.support.leftovers import eventually, yard

RESETS = int(os.environ.get("ULSCHED_TEST_RESETS", "12"))
SCENARIO = Path(__file__).parents[2] / "examples" / "small-cell.toml"
PRELUDE = f"""
import os, threading, gymnasium, numpy as np
import ulsched.learning
settings = dict(scenario={str(SCENARIO)!r}, seconds=0.1, hold_subframes=25)
def pause(word):
    print(word, flush=True)
    input()
"""


@pytest.fixture
def place():
    with yard() as made:
        yield made


@contextmanager
def start(place, script):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with place.start([sys.executable, "-c", PRELUDE + script], **pipes) as learner:
        try:
            yield learner
            learner.wait()
        finally:
            learner.kill()


def reach(learner, word):
    assert learner.stdout.readline() == f"{word}\n"


def resume(learner):
    print(file=learner.stdin, flush=True)


def assert_only_the_learner_is_left(place, learner):
    assert place.processes() == [learner.pid]
    assert (place.files(), place.unix_sockets(), place.tcp_sockets()) == ([], [], [])


@pytest.mark.timeout(600 + 10 * RESETS)
def test_many_resets_hold_nothing_more_than_the_first_and_close_leaves_nothing(place):
    script = f"""
env = gymnasium.make("ulsched/Ns3-v0", **settings)
env.reset(seed=0)
while not env.step(env.action_space.sample())[3]:  # Arrow starts a thread for the first result
    pass
env.reset()
pause("first")
for episode in range({RESETS}):
    for _ in range(episode % 6):  # from no step to a whole episode
        if env.step(env.action_space.sample())[3]:
            break
    env.reset()
pause("last")
env.close()
pause("closed")
"""

    def held():
        descriptors, threads = (Path(f"/proc/{learner.pid}/{part}") for part in ("fd", "task"))
        folders = place.folder.rglob("ulsched-*")
        groups = place.processes(), folders, descriptors.iterdir(), threads.iterdir()
        return [len(list(group)) for group in groups]

    with start(place, script) as learner:
        reach(learner, "first")
        at_first = held()
        assert at_first[0] == 3 and place.unix_sockets() and not place.tcp_sockets()
        resume(learner)
        reach(learner, "last")
        assert held() == at_first
        resume(learner)
        reach(learner, "closed")
        assert_only_the_learner_is_left(place, learner)
        resume(learner)
    assert learner.returncode == 0


def test_four_parallel_runs_match_a_single_one_and_leave_nothing(place):
    script = """
envs = gymnasium.make_vec("ulsched/Ns3-v0", 4, vectorization_mode="async", **settings)
envs.reset(seed=[1, 2, 1, 3])
pause("running")
steps = [envs.step(np.ones((4, 4), np.float32)) for _ in range(12)]
envs.close()
rewards, ends = (np.array([step[at] for step in steps]) for at in (1, 3))
assert (ends.sum(axis=0) >= 2).all()
assert (rewards[:, 0] == rewards[:, 2]).all() and (rewards[:, 0] != rewards[:, 1]).any()
with gymnasium.make("ulsched/Ns3-v0", **settings) as env:
    env.reset(seed=3)
    assert [env.step(np.ones(4))[1] for _ in range(3)] == rewards[:3, 3].tolist()
pause("closed")
"""
    with start(place, script) as learner:
        reach(learner, "running")
        assert len(place.processes()) == 1 + 4 * 3  # each has a worker, an agent and ns-3
        resume(learner)
        reach(learner, "closed")
        assert_only_the_learner_is_left(place, learner)
        resume(learner)
    assert learner.returncode == 0


@pytest.mark.parametrize("ending", ["forgets to close", "is killed"])
def test_nothing_outlives_a_learner_that(place, ending):
    script = """
env = gymnasium.make("ulsched/Ns3-v0", **settings | {"seconds": 60})
env.reset()
pause("running")
"""
    with start(place, script) as learner:
        reach(learner, "running")
        if ending == "is killed":
            learner.kill()
        else:
            resume(learner)
    assert eventually(lambda: not place.processes())
    assert (place.files(), place.unix_sockets()) == ([], [])


def test_ns3_ends_with_its_starter_even_before_it_has_found_an_agent(place):
    script = f"""
from ulsched.experiments.scenario import Run, changed, load_scenario
from ulsched.experiments.simulation import start
patient = {{"ns3::UlschedFfMacScheduler::AgentTimeout": "1h"}}
scenario = changed(load_scenario(settings["scenario"]), seconds=0.1, ns3=patient)
cell = start(Run(scenario=scenario), "ipc://{place.folder}/absent.sock")
while len(os.listdir(f"/proc/{{cell.pid}}/task")) < 3:  # until ZeroMQ's threads have started
    threading.Event().wait(0.01)
pause("waiting")
"""
    with start(place, script) as learner:
        reach(learner, "waiting")
        assert len(place.processes()) == 2
        learner.kill()
    assert eventually(lambda: not place.processes())
