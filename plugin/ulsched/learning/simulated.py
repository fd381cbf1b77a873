"""The environment on ns-3, where simulated time stands still while the learner thinks."""

import math
import socket
import weakref
from contextlib import ExitStack
from os import getpid
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ulsched.errors import UlschedError
from ulsched.experiments.scenario import Run, Scenario, changed, load_scenario
from ulsched.hosts.ns3 import scenario_host
from ulsched.hosts.ns3.build import find_ns3
from ulsched.hosts.ns3.cell_process import CellProcess, build_scenario_program
from ulsched.hosts.ns3.watch import PacketWatch
from ulsched.learning.cell_env import CellEnv, Config, Info, Observation, Step, agent_settings
from ulsched.learning.rewards import TRUE_REWARD, budgets
from ulsched.learning.steered_agent import SteeredAgent
from ulsched.learning.steering import UNTIL_DATA, Order
from ulsched.results.result import Result

_SEEDS = 2**32


class Ns3Env(CellEnv):
    """Each episode is one run of a scenario, and each row one of its UEs, in their order.

    After an episode's last step, `result` holds every packet.
    """

    def __init__(
        self,
        scenario: Scenario | str | Path = "micro",
        *,
        seconds: float | None = None,
        load: float = 1.0,
        hold_subframes: int = 10,
        observation: str = "dict",
        reward: str = TRUE_REWARD,
        config: Config = None,
        ns3: str | None = None,
        render_mode: None = None,  # learning libraries pass it; nothing is drawn
    ) -> None:
        if not isinstance(scenario, Scenario):
            scenario = load_scenario(scenario)
        if scenario.cell.count > 1:
            raise UlschedError(
                f"{scenario.name} has {scenario.cell.count} cells, and a learner steers one. Set "
                "cell.count = 1, or train on one and run the result as a --policy."
            )
        agent = agent_settings(config, scenario.agent)
        scenario = scenario_host.patient(changed(scenario, seconds=seconds, agent=agent))
        super().__init__(scenario.ue_count, hold_subframes, observation, reward, agent, True)
        self._run = changed(Run(scenario=scenario), load=load)
        scenario_host.check_inputs(self._run)
        self._ns3 = find_ns3(ns3)
        self._episode = ExitStack()
        weakref.finalize(self, _close_in_owner, self._episode, getpid())
        self._cell: CellProcess
        self._link: socket.socket
        self._watch: PacketWatch
        self.result: Result | None = None

    def start(self) -> SteeredAgent:
        """Build ns-3's side and start the agent, as the first `reset` would."""
        if self._agent is None:
            build_scenario_program(self._ns3)
        return super().start()

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, Info]:
        """Start the run that `ulsched simulate --seed` would, and go on to the first data."""
        super().reset(seed=seed)
        if seed is None or seed >= _SEEDS:
            seed = int(self.np_random.integers(_SEEDS))
        self.result = None
        with self._closing_on_failure():
            self._episode.close()
            agent = self.start()
            run = changed(self._run, seed=seed)
            cell = scenario_host.start(
                run, agent.endpoint, self._ns3, agent.folder, is_watched=True
            )
            self._cell = self._episode.enter_context(cell)
            sighting = None
            if link := agent.find(None, cell.is_running):
                self._link = link
                self._episode.callback(agent.release, link)
                self._episode.callback(cell.close)  # before the policy lets it run on
                order = Order(UNTIL_DATA, np.zeros(0), np.zeros(0))
                sighting = agent.follow(link, order, cell.is_running)
            if sighting is None or not sighting.complete:
                cell.result()
                raise UlschedError("the run ended before any UE had data. Simulate more seconds.")
        # A learner could starve a stream until the agent took it for an upload: ask the scenario.
        uploads = [any(flow.is_upload for flow in group.flows) for group in run.scenario.ue_groups]
        self._uploaders = np.array(cell.rntis(), float)[uploads]
        self._watch = cell.watch()
        observation, info = self._begin(sighting, cell.rntis())
        return observation, {**info, "seed": seed}

    def step(self, action: ArrayLike) -> Step:
        """Hold one weight per row for `hold_subframes`, or until the run ends."""
        order = self._order(action)
        with self._closing_on_failure():
            sighting = self.start().follow(self._link, order, self._cell.is_running)
            observation, reward, terminated, truncated, info = self._advance(sighting)
            if truncated:
                self.result = self._cell.result()
                info |= _outcome(self.result)
            truth = self._watch.advance()
            if truncated:
                self._episode.close()
        kbps = 8 * truth.delivered_bytes / max(info["subframes"], 1)
        info["missed_packets"] = int(truth.missed_packets.sum())
        info["throughput_kbps"] = float(kbps.sum())
        info["ue_missed_packets"], info["ue_throughput_kbps"] = truth.missed_packets, kbps
        if self._reward == TRUE_REWARD:
            total = budgets(info["missed_packets"], kbps, info["subframes"])
            reward = total / self._hold_subframes
        return observation, reward, terminated, truncated, info

    def close(self) -> None:
        """End every process and remove every file. A later `reset` starts afresh."""
        self._episode.close()
        super().close()


def _outcome(result: Result) -> Info:
    summary = result.summary
    figures = {f"delay_{name}_ms": summary["delay_ms"][name] for name in ("p50", "p95", "p99")}
    figures["delivered_share"] = summary["delivered_share"]
    figures["late_share"] = summary["late_share"]
    for name, each in summary["classes"].items():
        figures[f"classes.{name}.delay_ms.p95"] = each["delay_ms"]["p95"]
        figures[f"classes.{name}.late_share"] = each["late_share"]
        figures[f"classes.{name}.throughput_kbps"] = each["throughput_kbps"]
    known = {name: math.nan if value is None else float(value) for name, value in figures.items()}
    return {**known, "fallback_subframes": summary["subframes"]["fallback"]}


def _close_in_owner(episode: ExitStack, owner_pid: int) -> None:
    if getpid() == owner_pid:
        episode.close()
