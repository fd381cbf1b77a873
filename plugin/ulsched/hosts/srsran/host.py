"""Runs a scenario on srsenb and srsue, with the UEs, packets and fading that it has on ns-3."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from ulsched.agent.config import AgentConfig, TrafficClass
from ulsched.errors import UlschedError
from ulsched.experiments.layout import scenario_layout
from ulsched.experiments.population import UeFlow, draw_flows
from ulsched.experiments.replayed import check_files
from ulsched.experiments.scenario import Run, Scenario, changed
from ulsched.hosts.agent_process import AgentProcess, OwnRun
from ulsched.hosts.commands import Command, with_services
from ulsched.hosts.host import OnProgress
from ulsched.hosts.identity import own_versions
from ulsched.hosts.limits import check_size
from ulsched.hosts.ns3.best_effort import CLASSIC_RULES
from ulsched.hosts.ns3.build import find_ns3
from ulsched.hosts.ns3.scenario_host import calibrated_flows
from ulsched.hosts.srsran import cell, stack, trace, traffic
from ulsched.hosts.srsran.cell_config import PCIS
from ulsched.hosts.srsran.refusals import check_scenario
from ulsched.hosts.srsran.setup import Setup
from ulsched.hosts.srsran.signalled import note_signalled
from ulsched.progress import Progress
from ulsched.results.columns import Rows
from ulsched.results.layout import FlowLabel
from ulsched.results.portable import portable
from ulsched.results.result import Result
from ulsched.results.turns import figures_by_policy


@dataclass(frozen=True)
class Testbed:
    """The srsRAN that is built in `tree`. See Host. The policy `stock` is srsenb's own.

    Give it one run at a time, since a busy machine makes the agent's replies late.
    """

    tree: Path
    endpoint: str | None = None  # of the user's own agent; else each run starts one
    commands: Sequence[Command] = ()

    def check(self, run: Run) -> None:
        if self.endpoint is not None and not self.endpoint.startswith("ipc:///"):
            raise UlschedError(
                "srsenb runs in a network namespace of its own, so the agent's endpoint must be "
                "ipc:// with an absolute path."
            )
        check_scenario(run.scenario)
        check_files(run)
        check_size(run)
        stack.check(self.tree, run.scenario.testbed.enb_settings, run.scenario.agent.aqm != "off")

    def software(self) -> dict[str, str]:
        return own_versions() | stack.digests(self.tree)

    def prepare(self, runs: Sequence[Run], progress: Progress) -> None:
        """Each run builds what it needs while its cell stands still, so no figure suffers."""

    def run(self, run: Run, folder: Path, on_progress: OnProgress, **agent_settings: Any) -> Result:
        self.check(run)
        scenario, versions, flows = run.scenario, self.software(), _flows(run)
        setup, sources = Setup.of(run, flows), traffic.sources_of(run, flows)
        own_classes = _classes_of_ues(scenario)
        agent, endpoint = None, self.endpoint
        with ExitStack() as resources:
            if scenario.agent.uses_agent and not endpoint:
                config = changed(scenario.agent, classes=own_classes | scenario.agent.classes)
                own_run = OwnRun(run.seed, scenario.groups, folder)
                agent = AgentProcess(config, run=own_run, **agent_settings)
                endpoint = resources.enter_context(agent).endpoint
            carried = cell.carry(
                self.tree, setup, sources, self.commands, folder, endpoint, on_progress
            )

        file, window = folder / stack.TRACE, carried.window
        layout = scenario_layout(run, flows, carried.first_rntis, setup.cells)
        layout = with_services(layout, scenario, carried.services)
        packets = traffic.packets_of(sources, run.subframes)
        tables = trace.tables_of(file, window, carried.ue_of_rnti)
        _note_cells(packets, layout.flows, tables["grants"])
        signalled = trace.signalled_packets(file, window, carried.ue_of_rnti)
        tables |= note_signalled(signalled, packets, layout)
        tables |= layout.packet_tables(packets) | traffic.download_table(sources, run.subframes)
        about: Any = {
            "run": portable(run.model_dump(mode="json")),
            "host": "srsenb",
            "harq_round_trip_ms": trace.HARQ_ROUND_TRIP_MS,
            "versions": versions,
            "wall_seconds": carried.wall_seconds,
            "first_subframe": window.start,
            **trace.scheduling_summary(file, window[run.warmup_subframes :], scenario.cell.prbs),
            **carried.events,
            "warnings": list(self._warnings(scenario, carried, bool(endpoint and own_classes))),
        }
        if self.commands:
            about["commands"] = carried.commands
        if agent and len(scenario.agent.policies) > 1:
            tables["turns"] = _turns(scenario.agent, carried.adapters_subframe - 1, run.subframes)
            about["policies"] = figures_by_policy(layout, packets, tables)
        if agent and agent.problem:
            about["incomplete"] = agent.problem
        result = Result.measured(layout, tables, about)
        accounts = {account["name"]: account for account in agent.cells()} if agent else {}
        names = [f"srsenb PCI {pci}" for pci in PCIS]
        for figures, name in zip(result.summary["cells"], names, strict=False):
            figures["agent"] = accounts.get(name)
        if agent:  # the tables date a subframe's grants by its end
            agent.add_log(result, names, carried.adapters_subframe - 1)
        return result

    def _warnings(
        self, scenario: Scenario, carried: cell.Carried, tells_classes: bool
    ) -> Iterator[str]:
        if len(scenario.agent.policies) > 1:
            yield "Policies took turns. The summary's `policies` has each one's own figures."
        if tells_classes and self.endpoint:
            yield "Your own agent was not told the flows' budgets. Give it classes for them."
        elif tells_classes and carried.attachments > scenario.ue_count:
            yield "A UE attached twice, after which the agent did not know its flows' budgets."
        if self.commands:
            subframe_ms = 1000 * carried.wall_seconds / len(carried.window)
            yield (
                f"The testbed's clock is not the wall's: a subframe lasted {subframe_ms:.1f} ms. "
                "Your programs' own times and rates are off by that factor, and so are their "
                "timers. The figures here count subframes."
            )
        for ue in carried.undrained_ues:
            yield (
                f"UE {ue} had not emptied its queue {cell.DRAIN_SUBFRAMES:,} ms after the run. "
                "What it still held counts as lost."
            )


def _flows(run: Run) -> list[UeFlow]:
    """A `full_buffer_share` is a share of what the plain cell carries on ns-3."""
    if not any(flow.full_buffer_share for flow in run.scenario.flows):
        return draw_flows(run)
    groups = [changed(group, testbed={}) for group in run.scenario.ues]
    plain = changed(run.scenario, ues=groups, testbed={})
    return calibrated_flows(changed(run, scenario=plain), find_ns3())


def _classes_of_ues(scenario: Scenario) -> dict[str, TrafficClass]:
    """Return what the agent is told of single UEs. Their serials count in order of attaching.

    As on ns-3, it learns the budgets that flows state, and a classic rule learns of uploads.
    """
    classes = {}
    for ue, group in enumerate(scenario.ue_groups):
        usual = scenario.agent_class(group.flows[0], ue)
        timed = [flow for flow in group.flows if not flow.is_upload]
        told: dict[str, Any] = {}
        if any(flow.budget_ms or flow.reliability for flow in timed):
            told["budget_ms"] = min(scenario.budget_ms(flow, ue) for flow in timed)
            told["reliability"] = max(scenario.reliability(flow, ue) for flow in timed)
        elif not timed and not usual and set(scenario.agent.policies) <= set(CLASSIC_RULES):
            told["reward"] = "utility"
        if told:
            settings = dict(usual or {}) | told | {"qci": [], "lcg": [], "serial": [ue + 1]}
            classes[f"UE {ue}"] = TrafficClass.model_validate(settings)
    return classes


def _note_cells(packets: Rows, flows: Sequence[FlowLabel], grants: pa.Table) -> None:
    """A packet belongs to the cell that had last granted to its UE."""
    ues, subframes, cells = (grants[name].to_numpy() for name in ("ue", "subframe", "cell"))
    for number, flow in enumerate(flows):
        own, is_granted = packets["flow"] == number, ues == flow.ue
        earlier = np.searchsorted(subframes[is_granted], packets["arrival_ms"][own])
        packets["cell"][own] = np.append(cells[is_granted][:1].sum(), cells[is_granted])[earlier]


def _turns(config: AgentConfig, first_subframe: int, subframes: int) -> pa.Table:
    turns = []
    for policy, group in groupby(
        range(subframes), lambda ms: config.policy_at(first_subframe + ms)
    ):
        times_ms = list(group)
        turns.append({"policy": policy, "from_ms": times_ms[0], "to_ms": times_ms[-1] + 1})
    return pa.Table.from_pylist(turns)
