"""Runs a whole srsRAN cell without a radio, and measures its uplink."""

import json
import time
from collections.abc import Callable
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

import numpy as np

from ulsched import __version__
from ulsched.errors import UlschedError
from ulsched.hosts.agent_process import AgentProcess, private_folder
from ulsched.hosts.srsran import stack_config
from ulsched.hosts.srsran.radio import Radio
from ulsched.hosts.srsran.setup import Setup
from ulsched.hosts.srsran.stack import TRACE, Stack, check
from ulsched.hosts.srsran.summary import VERSION, Summary, scheduling_summary, traffic_summary
from ulsched.hosts.srsran.traffic import Traffic, plan_flow

_STALL_S = 120.0
_ATTACH_SUBFRAMES = 10_000
_GREETING_PERIOD_SUBFRAMES = 50
_SETTLING_SUBFRAMES = 100
_TRACE_DELAY_S = 10.0
_BUDGET = "budget_us=20000"  # waiting costs this cell nothing; the setup may override it
_CONNECTION_LINE = "Random Access Complete"


def run(
    tree: Path,
    setup: Setup,
    folder: Path,
    record: Path | None = None,
    on_attach: Callable[[int], None] = lambda ues: None,
    on_subframe: Callable[[int], None] = lambda subframe: None,
    **agent_settings: Any,
) -> Summary:
    """Run the cell, leave its files and summary.json in `folder`, and return the summary.

    The cell stands still while a callback runs. `agent_settings` are those of AgentProcess.
    """
    check(tree)
    with ExitStack() as resources:
        policy_args = setup.policy_args
        if setup.scheduler == "ulsched":
            endpoint = setup.endpoint
            if endpoint is None:
                agent = AgentProcess(setup.agent, record, **agent_settings)
                endpoint = resources.enter_context(agent).endpoint
            policy_args = ",".join(filter(None, (_BUDGET, policy_args, f"endpoint={endpoint}")))
        cell = _Cell(tree, setup, folder, policy_args, resources)
        for ue in range(len(setup.ues)):
            cell.attach(ue)
            on_attach(ue + 1)
        summary = cell.measure(on_subframe)
    (folder / "summary.json").write_text(json.dumps(summary, indent=1) + "\n")
    return summary


class _Cell:
    def __init__(
        self, tree: Path, setup: Setup, folder: Path, policy_args: str, resources: ExitStack
    ) -> None:
        self._setup, self._folder = setup, folder
        self._moved = (-1, time.monotonic())
        sockets = Path(resources.enter_context(private_folder()))
        losses_db = [ue.path_loss_db for ue in setup.ues]
        radio = Radio(sockets, setup.prbs, losses_db, setup.seed, self._require_progress)
        self._radio = resources.enter_context(closing(radio))
        stack_config.write(folder, setup, radio, policy_args)

        self._stack = resources.enter_context(Stack(tree, folder))
        receiver = self._stack.start_core()
        self._await(lambda: "SP-GW Initialized" in self._stack.output("epc"), _STALL_S, "srsepc")
        self._stack.start_enb()
        senders = [self._stack.start_ue(ue + 1) for ue in range(len(setup.ues))]
        self._flows = [
            plan_flow(ue, setup.subframes, np.random.default_rng([setup.seed, number]))
            for number, ue in enumerate(setup.ues)
        ]
        self._traffic = Traffic(self._flows, senders, receiver, stack_config.GATEWAY_ADDRESS)

    def attach(self, ue: int) -> None:
        """Let one more UE find the cell, and return once a packet of its has reached the core."""
        self._radio.admit_ue()
        for subframe in range(_ATTACH_SUBFRAMES):
            if subframe % _GREETING_PERIOD_SUBFRAMES == 0:
                self._stack.require_running()
                self._traffic.greet(ue)
            self._radio.step(in_lockstep=False)
            self._traffic.receive(0)
            if ue in self._traffic.greeted:
                return
        raise UlschedError(
            f"UE {ue + 1} did not attach within {_ATTACH_SUBFRAMES:,} subframes. Lower its path "
            f"loss, or see ue{ue + 1}.log, enb.log and epc.log in {self._folder}."
        )

    def measure(self, on_subframe: Callable[[int], None]) -> Summary:
        for _ in range(_SETTLING_SUBFRAMES):
            self._radio.step(in_lockstep=True)
        window = range(self._radio.subframe, self._radio.subframe + self._setup.subframes)
        connections = self._connections()
        started = time.monotonic()
        for subframe in range(len(window)):
            self._traffic.send(subframe)
            self._radio.step(in_lockstep=True)
            self._traffic.receive(subframe + 1)
            on_subframe(subframe + 1)
        wall_s = time.monotonic() - started
        self._stack.require_running()

        scheduling: Summary = {}

        def trace_is_whole() -> bool:
            scheduling.update(scheduling_summary(self._folder / TRACE, window))
            return bool(scheduling["subframes"]["total"] == len(window))

        self._await(trace_is_whole, _TRACE_DELAY_S, "srsenb's trace")
        return {
            "version": VERSION,
            **traffic_summary(self._flows, len(window)),
            **scheduling,
            "reconnections": self._connections() - connections,
            "first_subframe": window.start,
            "wall_seconds": wall_s,
            "wall_s": wall_s,  # its name in the first release
            "setup": self._setup.model_dump(mode="json"),
            "versions": {"ulsched": __version__},
        }

    def _connections(self) -> int:
        names = (f"ue{ue + 1}" for ue in range(len(self._setup.ues)))
        return sum(self._stack.output(name).count(_CONNECTION_LINE) for name in names)

    def _await(self, is_ready: Callable[[], bool], timeout_s: float, what: str) -> None:
        deadline = time.monotonic() + timeout_s
        while not is_ready():
            self._stack.require_running()
            if time.monotonic() > deadline:
                raise UlschedError(f"{what} was not ready in time. See the logs in {self._folder}.")
            time.sleep(0.05)

    def _require_progress(self) -> None:
        self._stack.require_running()
        subframe, since = self._moved
        if subframe != self._radio.subframe:
            self._moved = (self._radio.subframe, time.monotonic())
        elif time.monotonic() - since > _STALL_S and "lockstep" not in self._setup.policy_args:
            raise UlschedError(
                f"the cell has stood still for {_STALL_S:.0f} s. Check that srsRAN was built with "
                f"ZeroMQ, and see the logs in {self._folder}."
            )
