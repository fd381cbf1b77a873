"""Runs a scenario on ns-3 against the wall clock, with real programs on its live flows."""

import os
import signal
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from ulsched.agent.serve.realtime import place_this_thread
from ulsched.arrays import record_type
from ulsched.errors import UlschedError
from ulsched.experiments.scenario import Run, changed
from ulsched.hosts.agent_process import AgentProcess, OwnRun
from ulsched.hosts.commands import SERVER, Command, Commands, Service, phones_of, with_services
from ulsched.hosts.host import OnProgress
from ulsched.hosts.namespace import Namespace
from ulsched.hosts.ns3.best_effort import with_best_effort
from ulsched.hosts.ns3.build import Ns3
from ulsched.hosts.ns3.cell_process import CellProcess
from ulsched.hosts.ns3.records import Records, read_rows
from ulsched.hosts.ns3.scenario_host import (
    calibrated_flows,
    check_inputs,
    check_recording,
    describe_run,
)
from ulsched.results.layout import Layout
from ulsched.results.result import Result

# ns3_patches/scenario/live.h is the other side of these.
_ADDRESS = "10.45.0.{}"  # the server has 1, and the phones follow
_SERVICE = record_type(flow="i4", planned_flow="i4", protocol="i4", port="i4")

_NICER = 15
_UNDER_AN_AGENT = {
    "ns3::UlschedFfMacScheduler::Timing": "adaptive",
    "ns3::UlschedFfMacScheduler::WallClock": True,
    "ns3::UlschedFfMacScheduler::FallBack": True,
    # CQIs are slow to simulate, and the downlink does not fade. Only stock needs them more often.
    "ns3::LteUePhy::DownlinkCqiPeriodicity": "80ms",
}


def check_emulation(run: Run, record: Path | None = None) -> None:
    """Raise now what the run would raise later about its settings and files."""
    if not phones_of(run.scenario):
        raise UlschedError(
            f"{run.scenario.name} has no live flow. Add a phone to a copy of it:\n"
            "    [[ues]]\n    path_loss_db = 105\n"
            '    flows = [{ name = "phone", traffic = "live" }]'
        )
    check_recording(run, record)
    check_inputs(run, is_live=True)


def emulate(
    run: Run,
    ns3: Ns3,
    commands: Sequence[Command],
    folder: Path,
    on_progress: OnProgress | None = None,
    on_networks: Callable[[dict[str, Namespace]], None] = lambda _: None,
    **agent_settings: Any,
) -> Result:
    """Run it, with the commands' output in `folder`. Call it from the main thread.

    Once the cell runs, Ctrl-C ends it early, and gives an incomplete result.
    """
    check_emulation(run)
    given, run = run, with_best_effort(run)
    scenario, flows = run.scenario, calibrated_flows(run, ns3)
    if scenario.agent.uses_agent:
        run = changed(run, scenario=changed(scenario, ns3=_UNDER_AN_AGENT | scenario.ns3))
    programs = Commands(commands, folder, _ADDRESS.format(1))
    with ExitStack() as stack:
        names = [SERVER, *(phone.name for phone in phones_of(scenario))]
        networks = {name: stack.enter_context(closing(Namespace())) for name in names}
        tunnels = []
        for number, network in enumerate(networks.values(), 1):
            tunnels.append(network.open_tunnel(_ADDRESS.format(number)))
            if scenario.agent.aqm == "mark":
                network.ask_for_ecn()
        on_networks(networks)
        agent = endpoint = None
        if scenario.agent.uses_agent:
            own_run = OwnRun(run.seed, scenario.groups, folder)
            agent = stack.enter_context(AgentProcess(scenario.agent, run=own_run, **agent_settings))
            endpoint = agent.endpoint
        programs.start({SERVER: networks.pop(SERVER)})
        place_this_thread(None, 0)  # so that ns-3 goes before busy processes when it wakes
        cell = stack.enter_context(_LiveCell(run, flows, endpoint, ns3, tunnels=tunnels))
        cell.put_simulation_first()
        if cell.rntis():
            programs.start(networks)
        with _on_ctrl_c(cell.interrupt):
            cell.wait(on_progress)
        entries = programs.finish()
        result = cell.result()
    describe_run(result, given, agent)
    result.summary["commands"] = entries
    if (end_ms := result.summary["measured_ms"]["to"]) < run.subframes:
        result.summary["incomplete"] = f"it was interrupted after {end_ms / 1e3:.1f} s."
    return result


class _LiveCell(CellProcess):
    def put_simulation_first(self) -> None:
        """The thread that computes fading would otherwise take ns-3's core for milliseconds."""
        for thread in self._threads:
            with suppress(ProcessLookupError):  # ns-3 has failed, and `wait` will say why
                os.setpriority(os.PRIO_PROCESS, thread.native_id or 0, os.nice(0) + _NICER)

    def interrupt(self) -> None:
        self._process.send_signal(signal.SIGINT)

    def _layout(self, records: Records) -> Layout:
        planned, end_ms = super()._layout(records), records.totals["end_ns"] // 10**6
        if end_ms <= planned.from_ms:
            raise UlschedError("the run was interrupted in its warm-up, so nothing was measured.")
        services = map(Service._make, read_rows(self._scratch / "services.bin", _SERVICE).tolist())
        return with_services(replace(planned, to_ms=end_ms), self._run.scenario, services)

    def _own_tables(self) -> dict[str, pa.Table]:
        behind_ms = np.fromfile(self._scratch / "clock.bin", np.int64) / 1e6
        subframes = np.arange(len(behind_ms), dtype=np.int32)
        clock = pa.table({"subframe": subframes, "behind_ms": behind_ms.astype(np.float32)})
        return super()._own_tables() | {"clock": clock}


@contextmanager
def _on_ctrl_c(action: Callable[[], None]) -> Iterator[None]:
    """A second Ctrl-C has its usual effect."""

    def handle(*_: object) -> None:
        signal.signal(signal.SIGINT, usual)
        action()

    usual = signal.signal(signal.SIGINT, handle)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, usual)
