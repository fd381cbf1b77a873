"""The environment on a host that someone else runs, and that never waits for the learner."""

import socket
import time
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ulsched.agent.config import AgentConfig
from ulsched.agent.serve.endpoint import default_endpoint
from ulsched.errors import UlschedError
from ulsched.learning.cell_env import CellEnv, Config, Info, Observation, Step, agent_settings
from ulsched.learning.steered_agent import KeepWaiting
from ulsched.learning.steering import Order, Sighting

_LOOK = Order(1, np.zeros(0), np.zeros(0))


class LiveEnv(CellEnv):
    """Takes the place of `ulsched agent` at `bind`, and steers the cell named `cell`, or any.

    An episode ends when the host disconnects, or takes `timeout_s` longer than it should.
    """

    def __init__(
        self,
        bind: str | None = None,
        *,
        max_ues: int = 16,
        hold_subframes: int = 10,
        observation: str = "dict",
        reward: str = "delay",
        config: Config = None,
        cell: str | None = None,
        timeout_s: float = 60.0,
        key_file: str | Path | None = None,
        insecure: bool = False,
        cpu: int | None = None,
        render_mode: None = None,  # learning libraries pass it; nothing is drawn
    ) -> None:
        if not timeout_s > 0:
            raise UlschedError(f"timeout_s is {timeout_s}. Give more than 0, or math.inf.")
        self._endpoint = bind or default_endpoint()
        settings = dict(endpoint=self._endpoint, key_file=key_file, insecure=insecure, cpu=cpu)
        agent = agent_settings(config, AgentConfig())
        super().__init__(max_ues, hold_subframes, observation, reward, agent, False, **settings)
        self._cell_name, self._timeout_s = cell, timeout_s
        self._link: socket.socket | None = None

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, Info]:
        """Wait for the cell and observe it. Its queues stay as they are."""
        super().reset(seed=seed)
        self._latest = None
        in_time = _within(self._timeout_s)
        with self._closing_on_failure():
            sighting = self._look(in_time)
        if sighting is None:
            wanted = "no cell" if self._cell_name is None else f"no cell named {self._cell_name!r}"
            names = sorted(set(self.start().cells.values()))
            raise UlschedError(
                f"{wanted} reported at {self._endpoint} within {self._timeout_s:g} s. "
                + (f"Connected: {', '.join(map(repr, names))}. " if names else "")
                + "Start the host with that endpoint, or raise timeout_s."
            )
        return self._begin(sighting)

    def step(self, action: ArrayLike) -> Step:
        """Apply one weight per row from now on, and observe after `hold_subframes`."""
        order = self._order(action)
        assert self._latest and self._link
        previous = self._latest.subframe
        with self._closing_on_failure():
            in_time = _within(self._timeout_s + order.subframes / 1000)
            step = self._advance(self.start().follow(self._link, order, in_time))
        info = step[-1]
        info["thinking_subframes"] = info["subframe"] - previous - info["subframes"]
        return step

    def _look(self, in_time: KeepWaiting) -> Sighting | None:
        agent = self.start()
        while link := agent.find(self._cell_name, in_time):
            self._link = link
            if sighting := agent.follow(link, _LOOK, in_time):
                return sighting
            if not in_time():
                break
        return None


def _within(seconds: float) -> KeepWaiting:
    deadline_s = time.monotonic() + seconds
    return lambda: time.monotonic() < deadline_s
