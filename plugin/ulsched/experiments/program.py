"""Measures a user's own ns-3 program, as `simulation` does a scenario."""

import contextlib
import json
import os
import signal
import tempfile
import time
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from pydantic import Field

from ulsched.agent.config import AgentConfig
from ulsched.experiments.flow import Name, Table
from ulsched.experiments.layout import Layout
from ulsched.hosts import identity
from ulsched.hosts.agent_process import AgentProcess
from ulsched.hosts.ns3 import preload
from ulsched.hosts.ns3.collect import measured
from ulsched.hosts.ns3.ip_flows import FlowRule, label_flows, read_flows
from ulsched.hosts.ns3.program_warnings import program_warnings
from ulsched.hosts.ns3.records import Records, read_records
from ulsched.results.stored import Result
from ulsched.traffic.statistics import Summary


class Program(Table):
    """A program and how it is run and judged. It stands where a scenario does in a summary."""

    name: Name
    command: list[str] = Field(min_length=1)
    agent: AgentConfig = AgentConfig()
    signalling: str = "stock"
    attributes: dict[str, str] = Field(default={})
    flows: list[FlowRule] = Field(default=[])
    warmup_seconds: float | None = Field(default=None, ge=0)
    inputs: list[Path] = Field(default=[], description="Files that it reads.")


class ProgramRun(Table):
    """One run of it."""

    scenario: Program
    seed: int = Field(default=1, ge=0, description="ns-3's RngRun.")
    load: float = 1

    def inputs_digest(self) -> str:
        """Return a digest of the program, its libraries and its inputs as they are now."""
        program = preload.executable(self.scenario.command[0])
        files = [program, *preload.linked_libraries(program)]
        for path in self.scenario.inputs:
            files += sorted(filter(Path.is_file, path.rglob("*"))) if path.is_dir() else [path]
        settings = [os.environ.get(name) for name in ("NS_ATTRIBUTE_DEFAULT", "NS_GLOBAL_VALUE")]
        return identity.digest([[identity.files_digest([file]) for file in files], settings])


class Measurement(NamedTuple):
    """How the program ended, and what it left."""

    outcome: preload.Outcome
    result: Result | None  # None if it ran no LTE
    problem: str | None  # why that is not a whole run with packets


def measure(
    program: Program,
    library: preload.Library,
    endpoint: str | None = None,
    record: Path | None = None,
    surroundings: preload.Surroundings | None = None,
    **agent_settings: Any,
) -> Measurement:
    """Run it, under an agent of its own unless one listens at `endpoint` or none is needed."""
    with contextlib.ExitStack() as stack:
        scratch = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="ulsched-")))
        agent = None
        attributes = dict(program.attributes)
        if not endpoint and preload.needs_agent(program.agent, library, attributes, record):
            agent = stack.enter_context(AgentProcess(program.agent, record, **agent_settings))
            endpoint = agent.endpoint
        if endpoint:
            truth = json.dumps(program.agent.estimator == "oracle")
            attributes = {"WantEstimates": "true", "SendTruth": truth} | attributes
        started = time.monotonic()
        outcome = preload.run(
            program.command,
            library,
            endpoint,
            attributes,
            lte_signalling=program.signalling == "lte",
            records_in=scratch,
            surroundings=surroundings,
        )
        wall_seconds = time.monotonic() - started
        accounts = agent.cells() if agent else []
        folder = scratch / "records"
        if not (folder / "totals.txt").is_file() or not (folder / "totals.txt").stat().st_size:
            return Measurement(outcome, None, _problem(program, outcome, None))
        records = read_records(folder)
        result = _result(program, folder, records, accounts)
    result.summary.update(wall_seconds=wall_seconds, versions=identity.versions(library.ns3))
    if problem := _problem(program, outcome, records):
        result.summary["incomplete"] = problem
    return Measurement(outcome, result, problem)


def _result(program: Program, folder: Path, records: Records, accounts: list[Summary]) -> Result:
    ip_flows = read_flows(folder, records)
    flows = label_flows(ip_flows, program.flows, records, program.agent)
    subframes = max(-(-records.totals["end_ns"] // 10**6), 1)
    warnings = []
    # Rates are over the time in which there was traffic.
    warmup = int(records.sdus["arrival_ns"].min()) // 10**6 if flows else 0
    if (asked := round(1e3 * (program.warmup_seconds or 0))) < subframes:
        warmup = min(max(warmup, asked), subframes - 1)
    else:
        warnings.append("The run ended within --warmup-seconds, so its figures cover all of it.")
    layout = Layout(subframes, warmup, len(records.cells), flows)
    result = measured(records, layout, np.arange(len(records.sdus)))

    warnings += program_warnings(records, flows, warmup, program.signalling == "lte")
    used = {flow.class_name for flow in flows}
    warnings += [
        f"--flow {name} matches no flow that an earlier one left. summary.json lists the flows."
        for name in dict.fromkeys(rule.name for rule in program.flows)
        if name not in used
    ]
    if (folder / "not-the-only-simulation").exists():
        warnings.append("The command ran several simulations, and only the first was measured.")
    run = ProgramRun(scenario=program, seed=records.totals["rng_run"])
    result.summary.update(
        ues=_ues(records),
        measured_ms={"from": warmup, "to": subframes},
        warnings=warnings,
        run=run.model_dump(mode="json"),
    )
    by_name = {account["name"]: account for account in accounts}
    for cell, row in zip(result.summary["cells"], records.cells, strict=True):
        cell.update(cell_id=int(row["id"]), agent=by_name.get(f"ns-3 cell {row['id']}"))
    return result


def _ues(records: Records) -> list[Summary]:
    def links(ue: int) -> list[Summary]:
        rows = records.links[records.links["ue"] == ue][["from_ns", "cell", "rnti"]].tolist()
        return [
            {"from_ms": ns / 1e6, "cell": cell if rnti else None, "rnti": rnti or None}
            for ns, cell, rnti in rows
        ]

    return [
        {"ue": ue, "imsi": int(row["imsi"]), "node": int(row["node"]), "links": links(ue)}
        for ue, row in enumerate(records.ues)
    ]


def _problem(program: Program, outcome: preload.Outcome, records: Records | None) -> str | None:
    name = program.command[0]
    if outcome.status:
        how = f"ended with status {outcome.status}"
        if outcome.signal:
            how = f"was ended by signal {outcome.signal} ({signal.strsignal(outcome.signal)})"
        if records is None:
            return f"{name} {how} before it ran an LTE eNB."
        return f"{name} {how} after {records.totals['end_ns'] / 1e9:g} simulated seconds."
    if records is None:
        return preload.NEVER_ENGAGED.format(name)
    if len(records.sdus):
        return outcome.problem
    if not records.totals["has_epc"]:
        return (
            f"{name} has no EPC, so its UEs send no packets that could be timed. Give its "
            "LteHelper one with SetEpcHelper."
        )
    return (
        f"no UE of {name} sent an uplink packet. Check that its applications start before it "
        "stops, and that each UE has a default route."
    )
