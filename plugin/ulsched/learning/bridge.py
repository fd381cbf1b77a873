"""Serves an environment to an ns3-gym agent, which listens while the simulator connects."""

import json
import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import gymnasium
import numpy as np
import zmq
from gymnasium import spaces

from ulsched.agent.serve.endpoint import is_loopback
from ulsched.errors import UlschedError
from ulsched.learning import ns3gym_wire as wire

_MAX_ANSWER_BYTES = 1 << 20
_RECONNECT_MS = 50
_LAST_WORD_MS = 1000
_SIGNAL_CHECK_MS = 200

Ask = Callable[..., bytes | None]


class Episode(NamedTuple):
    """How an episode went. It is not `finished` if the agent stopped it, or went away."""

    steps: int
    total_reward: float
    finished: bool


def agent_address(host: str, port: int, insecure: bool) -> str:
    """Return the endpoint of an ns3-gym agent. Its protocol has no authentication."""
    if not insecure and not is_loopback(host):
        raise UlschedError(
            f"whoever listens at {host} would control the cell, as ns3-gym has no keys. "
            "Forward the port over SSH, or pass --insecure on a network that you trust."
        )
    host = "127.0.0.1" if host == "localhost" else host.strip("[]")
    return f"tcp://[{host}]:{port}" if ":" in host else f"tcp://{host}:{port}"


def serve_episode(env: gymnasium.Env[Any, Any], address: str, seed: int | None = None) -> Episode:
    """Wait for the agent at `address`, and let it play one episode."""
    hello = wire.hello(env.observation_space, env.action_space)
    while True:
        # An agent keeps its last episode's socket, unread, until it resets. Then greet it anew.
        with _connection(address) as ask:
            if (answer := ask(hello)) is not None:
                return _play(env, ask, seed) if wire.is_welcome(answer) else Episode(0, 0.0, False)


def _play(env: gymnasium.Env[Any, Any], ask: Ask, seed: int | None) -> Episode:
    space: Any = env.observation_space
    observation = spaces.unflatten(space, np.zeros(spaces.flatdim(space)))
    steps, reward, total_reward, over = 0, 0.0, 0.0, False
    try:
        observation, info = env.reset(seed=seed)
        while not over:
            answer = ask(wire.state(observation, reward, False, _as_json(info)))
            if answer is None or (action := wire.action(answer)) is None:
                return Episode(steps, total_reward, False)
            observation, gain, terminated, truncated, info = env.step(action)
            reward, over = float(gain), terminated or truncated
            steps, total_reward = steps + 1, total_reward + reward
    except (UlschedError, KeyboardInterrupt) as error:
        # The agent has no timeout: unless it hears that the game is over, it hangs.
        cause = _as_json({"error": str(error) or "the bridge was stopped"})
        ask(wire.state(observation, 0.0, True, cause), _LAST_WORD_MS)
        raise
    ask(wire.state(observation, reward, True, _as_json(info)))
    return Episode(steps, total_reward, True)


@contextmanager
def _connection(address: str) -> Iterator[Ask]:
    """Yield a function that sends a frame and returns the answer, or None if the agent has gone."""
    context: zmq.Context[zmq.Socket[bytes]] = zmq.Context()
    try:
        request = context.socket(zmq.REQ)
        request.req_relaxed = True  # after Ctrl-C, the last word may follow an unanswered frame
        request.ipv6 = "[" in address
        request.maxmsgsize, request.reconnect_ivl = _MAX_ANSWER_BYTES, _RECONNECT_MS
        hang_ups = request.get_monitor_socket(zmq.EVENT_DISCONNECTED)
        try:
            request.connect(address)
        except zmq.ZMQError:
            raise UlschedError(f"{address} is not an address. Check --host and --port.") from None
        poller = zmq.Poller()
        poller.register(request, zmq.POLLIN)
        poller.register(hang_ups, zmq.POLLIN)

        def ask(frame: bytes, timeout_ms: int | None = None) -> bytes | None:
            request.send(frame)
            # A signal may reach another thread, and then does not end a wait.
            while not poller.poll(timeout_ms or _SIGNAL_CHECK_MS) and timeout_ms is None:
                pass
            return request.recv_multipart()[0] if request.poll(0) else None

        yield ask
    finally:
        context.destroy(linger=0)


def _as_json(info: dict[str, Any]) -> str:
    def plain(value: Any) -> Any:
        value = value.tolist() if isinstance(value, np.ndarray | np.generic) else value
        return None if isinstance(value, float) and math.isnan(value) else value

    return json.dumps({key: plain(value) for key, value in info.items()})
