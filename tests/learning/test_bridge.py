"""The bytes below were exchanged with ns3gym 0.1.0. The last test checks them against yours."""

import json
import threading
from concurrent.futures import Future
from contextlib import contextmanager

import gymnasium
import numpy as np
import pytest
import zmq
from gymnasium import spaces
from hypothesis import given
from hypothesis import strategies as st

from tests.support import ns3gym_client
from ulsched.errors import UlschedError
from ulsched.learning import ns3gym_wire as wire
from ulsched.learning.bridge import Episode, agent_address, serve_episode

URL = b"type.googleapis.com/ns3opengym."
VECTOR = b"\x08\x02\x12B\n/" + URL + b"BoxDataContainer\x12\x0f\x08\x03\x12\x01\x02*\x08"
BOUNDS = b"\x08\x02\x125\n'" + URL + b"BoxSpace\x12\n\x15"
STATE = b"\n\x89\x01\x08\x04\x12\x84\x01\n0" + URL + b"DictDataContainer\x12P\nN" + VECTOR
KEY = b"\x1a\x06hol_ms"
HELLO = b"".join(
    [
        b"\x1as\x08\x04\x12o\n(" + URL + b"DictSpace\x12C\nA",
        BOUNDS + b'\x00\x00\xc8B\x18\x03"\x01\x02' + KEY,
        b'"9' + BOUNDS + b'\x00\x00\x80?\x18\x03"\x01\x02',
    ]
)
WELCOME, STOP = b"\x08\x01", b"\x10\x01"
EXCHANGE = [  # ours, and the client's answer
    (HELLO, WELCOME),
    (
        STATE + b"\x00\x00\x00\x00\x00\x00\xc0?" + KEY + b'*\x0b{"seed": 7}',
        b"\nF" + VECTOR + b"\x00\x00\x80>\x00\x00\x80?",
    ),
    (
        STATE + b"\x00\x00\x80>\x00\x00\x80?" + KEY + b"\x15\x00\x00\xa0\xbf*\x02{}",
        b"\nF" + VECTOR + b"\x00\x00\x80?\x00\x00\x00\x00",
    ),
    (STATE + b"\x00\x00\x80?\x00\x00\x00\x00" + KEY + b"\x15\x00\x00\x80\xbf\x18\x01*\x02{}", STOP),
]


class Echo(gymnasium.Env):
    """Observes its last action, and pays minus its sum, for two steps."""

    observation_space = spaces.Dict(hol_ms=spaces.Box(0, 100, (2,), np.float32))
    action_space = spaces.Box(0, 1, (2,), np.float32)

    def reset(self, *, seed=None, options=None):
        self.steps = 0
        return {"hol_ms": np.array([0, 1.5])}, {"seed": np.int64(seed)}

    def step(self, action):
        self.steps += 1
        return {"hol_ms": action}, -action.sum(), False, self.steps == 2, {}


@pytest.fixture
def port():
    return ns3gym_client.free_port()


def serving(port, episodes=1):
    future = Future()

    def serve():
        try:
            address = f"tcp://127.0.0.1:{port}"
            future.set_result([serve_episode(Echo(), address, 7) for _ in range(episodes)])
        except UlschedError as error:
            future.set_exception(error)

    threading.Thread(target=serve, daemon=True).start()
    return future


@contextmanager
def listening(port):
    with zmq.Context() as context, context.socket(zmq.REP) as client:
        client.rcvtimeo, client.linger = 60_000, 1000
        client.bind(f"tcp://127.0.0.1:{port}")
        yield client


def replay(client, exchange):
    for ours, answer in exchange:
        assert client.recv() == ours
        client.send(answer)


def test_an_episode_exchanges_the_recorded_bytes(port):
    served = serving(port)
    with listening(port) as client:
        replay(client, EXCHANGE)
        assert served.result(60) == [Episode(2, -2.25, True)]


def test_a_greeting_lost_in_the_last_episodes_socket_is_sent_again(port):
    served = serving(port, 2)
    with listening(port) as client:
        replay(client, EXCHANGE)
        assert client.poll(60_000)
    with listening(port) as client:
        replay(client, EXCHANGE)
        assert len(served.result(60)) == 2


@pytest.mark.parametrize("last_word", [STOP, None])
def test_an_agent_may_stop_or_vanish_in_mid_episode(port, last_word):
    served = serving(port)
    with listening(port) as client:
        replay(client, EXCHANGE[:2])
        client.recv()
        if last_word:
            client.send(last_word)
    assert served.result(60) == [Episode(1, -1.25, False)]


@pytest.mark.parametrize(("answer", "cause"), [(b"", "no Box action"), (b"\xff", "protocol")])
def test_after_an_error_the_agent_hears_why_and_does_not_hang(port, answer, cause):
    served = serving(port)
    with listening(port) as client:
        replay(client, [EXCHANGE[0], (EXCHANGE[1][0], answer)])
        state = wire._decode("State", client.recv())
        client.send(STOP)
    assert state.over and cause in json.loads(state.info)["error"]
    with pytest.raises(UlschedError, match=cause):
        served.result(60)


@given(st.integers(0, len(EXCHANGE[1][1])), st.binary(max_size=8), st.integers(0, 8))
def test_a_damaged_answer_is_a_vector_a_stop_or_a_clear_error(at, inserted, removed):
    frame = EXCHANGE[1][1]
    try:
        action = wire.action(frame[:at] + inserted + frame[at + removed :])
    except UlschedError as error:
        assert "ns3-gym" in str(error)
    else:
        assert action is None or (action.ndim, action.dtype) == (1, np.float64)


def test_only_loopback_is_reached_without_an_opt_out():
    assert agent_address("localhost", 1, False) == "tcp://127.0.0.1:1"
    assert agent_address("::1", 1, False) == "tcp://[::1]:1"
    with pytest.raises(UlschedError, match="--insecure"):
        agent_address("learner.invalid", 1, False)
    assert agent_address("learner.invalid", 1, True) == "tcp://learner.invalid:1"


REAL_AGENT = """
import sys
import numpy as np
from ns3gym.ns3env import Ns3Env
env = Ns3Env(port=int(sys.argv[1]), startSim=False)
for episode in range(int(sys.argv[2])):
    assert env.reset()["hol_ms"].tolist() == [0, 1.5]
    assert (env.observation_space["hol_ms"].high == 100).all() and env.action_space.shape == (2,)
    seen, *rest = env.step(np.array([0.25, 1.0]))
    assert (seen["hol_ms"].tolist(), rest) == ([0.25, 1], [-1.25, False, "{}"])
    if episode % 2 == 0:
        assert env.step([1, 0])[1:3] == (-1, True)
env.close()
"""


def test_the_real_client_resets_again_and_again_after_or_within_an_episode(port):
    with ns3gym_client.running(*ns3gym_client.command(), "-c", REAL_AGENT, port, 20) as client:
        episodes = serving(port, 20).result(120)
        assert client.wait(60) == 0
    assert episodes == [Episode(2, -2.25, True), Episode(1, -1.25, False)] * 10


def test_the_real_client_reads_and_writes_the_recorded_bytes(port):
    with (
        ns3gym_client.running(*ns3gym_client.command(), "-c", REAL_AGENT, port, 1) as client,
        zmq.Context() as context,
        context.socket(zmq.REQ) as request,
    ):
        request.rcvtimeo, request.linger = 60_000, 0
        request.connect(f"tcp://127.0.0.1:{port}")
        for ours, answer in EXCHANGE:
            request.send(ours)
            assert request.recv() == answer
        assert client.wait(60) == 0
