import json
import signal
import subprocess
import sys
from pathlib import Path

import pytest
import zmq

from tests.support.leftovers import yard
from ulsched.cli import gym
from ulsched.errors import UlschedError
from ulsched.learning import ns3gym_wire as wire

SCENARIO = Path(__file__).parents[2] / "examples" / "small-cell.toml"


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({}, "name a scenario"),
        ({"scenario": "micro", "live": True}, "one of the two"),
        ({"scenario": "micro", "max_ues": 4}, "--max-ues only applies with --live"),
        ({"live": True, "seed": 4}, "--seed only applies with a scenario"),
        ({"scenario": "micro", "host": "learner.invalid"}, "--insecure"),
    ],
)
def test_options_that_cannot_work_are_refused_with_the_fix(options, cause):
    with pytest.raises(UlschedError, match=cause):
        gym.command(**options)


def test_without_gymnasium_the_command_says_how_to_get_it():
    script = "import sys; sys.modules['gymnasium'] = None; import ulsched.__main__"
    done = subprocess.run([sys.executable, "-c", script, "gym", "micro"], capture_output=True)
    assert done.returncode == 1
    assert done.stderr.endswith(b"pip install gymnasium\n") and b"Traceback" not in done.stderr


def test_a_bridge_that_is_stopped_frees_its_agent_and_leaves_nothing():
    with yard() as place, zmq.Context() as context, context.socket(zmq.REP) as client:
        client.rcvtimeo, client.linger = 400_000, 0
        port = client.bind_to_random_port("tcp://127.0.0.1")
        with place.start(
            [sys.executable, "-m", "ulsched", "gym", SCENARIO, f"--port={port}"]
        ) as it:
            try:
                client.recv()
                client.send(b"")
                assert not wire._decode("State", client.recv()).over
                assert place.tcp_sockets()
            finally:
                it.send_signal(signal.SIGTERM)
        client.send(b"")  # it was still thinking
        last = wire._decode("State", client.recv())
        assert last.over and json.loads(last.info) == {"error": "the bridge was stopped"}
        assert (it.returncode, place.processes(), place.files()) == (0, [], [])
