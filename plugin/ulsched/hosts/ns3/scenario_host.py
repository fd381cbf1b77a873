"""Runs a scenario on ns-3: calibration, the agent, the cell, and a record of what ran."""

import contextlib
import json
import tempfile
import threading
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from ulsched.agent.config import AgentConfig
from ulsched.errors import UlschedError
from ulsched.experiments.flow import Flow
from ulsched.experiments.population import UeFlow, draw_flows
from ulsched.experiments.replayed import check_files
from ulsched.experiments.scenario import Run, Scenario, changed
from ulsched.hosts import toolchain
from ulsched.hosts.agent_process import LONGEST_TIMEOUT, AgentProcess, OwnRun
from ulsched.hosts.host import OnProgress
from ulsched.hosts.identity import input_files, ns3_identity, source_digest, versions
from ulsched.hosts.limits import check_size, check_temporary_room
from ulsched.hosts.ns3.best_effort import class_notes, with_best_effort
from ulsched.hosts.ns3.build import Ns3, find_ns3
from ulsched.hosts.ns3.cell_process import CellProcess, build_scenario_program
from ulsched.hosts.ns3.cores import one_core
from ulsched.hosts.ns3.ns3_table import check_ns3_table
from ulsched.policies.table import POLICIES
from ulsched.progress import Progress
from ulsched.results.portable import portable
from ulsched.results.result import Result


@dataclass(frozen=True)
class ScenarioHost:
    """Runs scenarios on an ns-3. See Host."""

    ns3: Ns3
    two_cores: bool = False  # see `simulate`

    def check(self, run: Run) -> None:
        check_inputs(run)

    def software(self) -> dict[str, str]:
        return ns3_identity(self.ns3)

    def prepare(self, runs: Sequence[Run], progress: Progress) -> None:
        agents = [run.scenario.agent for run in runs if run.scenario.agent.uses_agent]
        key = [json.dumps(versions(self.ns3)), self.ns3.stamp]
        for allocator in sorted({str(agent.allocator) for agent in agents}) or [""]:
            build = partial(self._build, allocator, progress)
            toolchain.cached("prepared", [*key, allocator], build)

    def run(self, run: Run, folder: Path, on_progress: OnProgress, **agent_settings: Any) -> Result:
        choices: Any = {"folder": folder, "on_progress": on_progress, "two_cores": self.two_cores}
        return simulate(run, self.ns3, **choices, **agent_settings)

    def _build(self, allocator: Any, progress: Progress, mark: Path) -> None:
        """Compile the C++ and the allocator's kernels side by side."""

        def warm_up() -> None:
            # A run reports its own agent's failure.
            with contextlib.suppress(UlschedError), AgentProcess(AgentConfig(allocator=allocator)):
                pass

        what = f"ns-{self.ns3.version}" + (f" and the {allocator} allocator" if allocator else "")
        with progress.step(f"Preparing {what} (a few minutes at most, the first time)"):
            warming = threading.Thread(target=warm_up, daemon=True)
            if allocator:
                warming.start()  # as a daemon, so that Ctrl-C does not wait for it
            build_scenario_program(self.ns3)
            if allocator:
                warming.join()
        mark.touch()


def simulate(
    run: Run,
    ns3: Ns3 | None = None,
    *,
    record: Path | None = None,
    folder: Path | None = None,
    on_progress: OnProgress | None = None,
    two_cores: bool = False,
    **agent_settings: Any,
) -> Result:
    """Run it under an agent of its own, which can record its messages.

    With `two_cores`, ns-3 and a built-in policy work at the same time, if no other run has the
    second core. The results are the same. `folder` is for the files of a user's policy.
    """
    check_recording(run, record)
    check_inputs(run)
    ns3 = ns3 or find_ns3()
    build_scenario_program(ns3)
    given, run = run, with_best_effort(run)
    flows = calibrated_flows(run, ns3)
    with contextlib.ExitStack() as stack:
        config, agent_cpu = run.scenario.agent, None
        if config.policy in POLICIES:  # a user's may want threads of its own
            # A recording's round trips would include ns-3's work, and stock's turns start late.
            two_cores &= config.uses_agent and not record and not config.alternate
            two_cores &= config.aqm == "off"  # its signals would come a subframe later
            agent_cpu = stack.enter_context(one_core(two_cores))
        agent = endpoint = None
        if config.uses_agent:
            placement = {"cpu": agent_cpu, "busy_poll": agent_cpu is not None}
            own_run = OwnRun(run.seed, run.scenario.groups, folder)
            agent = AgentProcess(config, record, own_run, **(placement | agent_settings))
            endpoint = stack.enter_context(agent).endpoint
            if agent.may_pause:
                run = changed(run, scenario=patient(run.scenario))
        cell_process = CellProcess(run, flows, endpoint, ns3, agent_cpu=agent_cpu)
        result = stack.enter_context(cell_process).result(on_progress)
    describe_run(result, given, agent)
    return result


def describe_run(result: Result, given: Run, agent: AgentProcess | None) -> None:
    """Add to the summary the run as the user gave it, and what its agent decided."""
    accounts = {account["name"]: account for account in agent.cells()} if agent else {}
    names = [f"ns-3 cell {cell + 1}" for cell in range(given.scenario.cell.count)]
    for cell, name in zip(result.summary["cells"], names, strict=True):
        cell["agent"] = accounts.get(name)
    if agent:
        agent.add_log(result, names)
    summary = result.summary
    summary["run"] = portable(given.model_dump(mode="json"))
    notes = class_notes(with_best_effort(given).scenario)
    summary["best_effort"], summary["class_warnings"] = (
        notes["best_effort"],
        notes["class_warnings"],
    )
    if agent and agent.problem:
        summary["incomplete"] = agent.problem


def patient(scenario: Scenario) -> Scenario:
    """Return it such that ns-3 waits as long as it can for each of the agent's replies."""
    timeout = {"ns3::UlschedFfMacScheduler::AgentTimeout": LONGEST_TIMEOUT}
    return changed(scenario, ns3=timeout | scenario.ns3)


def start(
    run: Run,
    endpoint: str,
    ns3: Ns3 | None = None,
    scratch_in: Path | None = None,
    is_watched: bool = False,
) -> CellProcess:
    """Start it against the agent at `endpoint`, and return at once."""
    check_inputs(run)
    ns3 = ns3 or find_ns3()
    flows = calibrated_flows(run, ns3)
    return CellProcess(run, flows, endpoint, ns3, scratch_in, is_watched=is_watched)


def calibrated_flows(run: Run, ns3: Ns3) -> list[UeFlow]:
    """Return the run's flows. Those with a `full_buffer_share` need one more run, which is cached.

    In that run they have full buffers, the other flows are as at load 1, and the policy is pf.
    """
    scenario = run.scenario
    if not any(flow.full_buffer_share for flow in scenario.flows):
        return draw_flows(run)
    groups = [changed(group, flows=[_filled(f) for f in group.flows]) for group in scenario.ues]
    full = changed(
        scenario,
        name="calibration",
        seconds=scenario.calibration_seconds,
        warmup_seconds=0,
        ues=groups,
        signalling=type(scenario.signalling)(),
        agent=AgentConfig(policy="pf", estimator="oracle"),
        ns3={k: v for k, v in scenario.ns3.items() if "::UlschedFfMacScheduler::" not in k},
    )
    calibration = Run(scenario=full, seed=run.seed)

    def measure(path: Path) -> None:
        flows = simulate(calibration, ns3).summary["flows"]
        path.write_text(json.dumps([flow["throughput_kbps"] for flow in flows]), encoding="ascii")

    key = [calibration.model_dump_json(), source_digest(), str(build_scenario_program(ns3))]
    rates = toolchain.cached(
        "full-buffer-kbps.json", [*key, *input_files(calibration).values()], measure
    )
    return draw_flows(run, json.loads(rates.read_text(encoding="ascii")))


def check_recording(run: Run, record: Path | None) -> None:
    """Raise if there would be no agent to record."""
    if record and not run.scenario.agent.uses_agent:
        raise UlschedError("the stock policy runs without an agent, so leave --record out.")


def check_inputs(run: Run, is_live: bool = False) -> None:
    """Raise now what the run would raise later about its files, size and [ns3] table."""
    if not is_live and any(flow.is_live for flow in run.scenario.flows):
        raise UlschedError(
            f"{run.scenario.name} has a live flow, whose programs need the wall clock. Run it with "
            "`ulsched emulate`."
        )
    check_ns3_table(run.scenario)
    check_files(run)
    check_size(run)
    check_temporary_room(run, Path(tempfile.gettempdir()))


def _filled(flow: Flow) -> Flow:
    full = Flow(traffic="full-buffer", qci=flow.qci, lcg=flow.lcg, bearer=flow.bearer)
    if flow.is_live:  # it has no program here, so the least of traffic stands in
        return changed(flow, traffic="constant-rate", rate_kbps=0.001, packet_bytes=1)
    return full if flow.full_buffer_share else flow
