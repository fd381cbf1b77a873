"""Runs a user's own ns-3 program, and measures it."""

import contextlib
import json
import os
import re
import shutil
import signal
import tempfile
import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ulsched.errors import UlschedError
from ulsched.experiments.program import Program, ProgramRun
from ulsched.hosts import identity
from ulsched.hosts.agent_process import LONGEST_TIMEOUT, AgentProcess, OwnRun
from ulsched.hosts.host import OnProgress
from ulsched.hosts.ns3 import preload
from ulsched.hosts.ns3.collect import about_of, tables_of
from ulsched.hosts.ns3.cores import one_core
from ulsched.hosts.ns3.ip_flows import label_flows, read_flows, rule_lines
from ulsched.hosts.ns3.program_warnings import program_warnings
from ulsched.hosts.ns3.records import Records, read_records
from ulsched.policies.table import POLICIES
from ulsched.progress import Progress
from ulsched.results.layout import Layout
from ulsched.results.portable import portable
from ulsched.results.result import Result

SEED = "{seed}"  # in an argument, for a program that sets its own run number
_RNG_RUN = re.compile(r"--?RngRun=(\d+)")


@dataclass(frozen=True)
class ProgramHost:
    """Runs a program apart from the user's files, in the folder work/ of its result. See Host."""

    library: preload.Library

    def check(self, run: ProgramRun) -> None:
        for path in run.scenario.inputs:
            if not path.exists():
                raise UlschedError(f"--input {path} was not found. Give its path from here.")
            if ".." in path.parts and not path.is_absolute():
                raise UlschedError(
                    f"each run has a folder of its own, from which {path} leads nowhere. Give the "
                    "program the file's absolute path."
                )

    def software(self) -> dict[str, str]:
        return identity.versions(self.library.ns3)

    def prepare(self, runs: Sequence[ProgramRun], progress: Progress) -> None:
        """The library was built to find the program's ns-3."""

    def run(
        self, run: ProgramRun, folder: Path, on_progress: OnProgress, **agent_settings: Any
    ) -> Result:
        program = run.scenario
        work = _with_copies(program.inputs, folder / "work")
        arguments = [word.replace(SEED, str(run.seed)) for word in program.command[1:]]
        command = [str(preload.executable(program.command[0])), *arguments]
        with contextlib.ExitStack() as stack:
            if program.agent.policy in POLICIES:  # a user's may want threads of its own
                stack.enter_context(one_core())
            _, result, problem = measure(
                program.model_copy(update={"command": command}),
                self.library,
                surroundings=preload.Surroundings(work, run.seed, lambda: on_progress(0)),
                out=folder,
                **agent_settings,
            )
        if result and not problem and arguments == program.command[1:]:
            problem = _ignored_seed(result.summary["run"]["seed"], run.seed)
        if problem or not result:
            if result:
                result.save(work)
            said = (work / "stderr.txt").read_text(encoding="utf-8", errors="replace").splitlines()
            raise UlschedError("\n".join([f"{problem} What it left is in {work}", *said[-3:]]))
        result.summary["run"] = portable(run.model_dump(mode="json"))
        return result


def inputs_digest(program: Program) -> str:
    """Return a digest of the program, its libraries and its inputs as they are now."""
    executable = preload.executable(program.command[0])
    files = [executable, *preload.linked_libraries(executable)]
    for path in program.inputs:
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
    out: Path | None = None,
    **agent_settings: Any,
) -> Measurement:
    """Run it, under an agent of its own unless one listens at `endpoint` or none is needed."""
    with contextlib.ExitStack() as stack:
        scratch = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="ulsched-")))
        agent = None
        attributes = dict(program.attributes)
        if not endpoint and preload.needs_agent(program.agent, library, attributes, record):
            seed = surroundings.rng_run if surroundings else None
            agent = stack.enter_context(agent_for(program, record, seed, out, **agent_settings))
            endpoint, attributes = agent.endpoint, patience_with(agent) | attributes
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
            flow_rules=rule_lines(program.flows),
            surroundings=surroundings,
        )
        wall_seconds = time.monotonic() - started
        accounts = agent.cells() if agent else []
        folder = scratch / "records"
        if not (folder / "totals.txt").is_file() or not (folder / "totals.txt").stat().st_size:
            return Measurement(outcome, None, _problem(program, outcome, None))
        records = read_records(folder)
        result = _result(program, folder, records, library, wall_seconds)
    by_name = {account["name"]: account for account in accounts}
    names = [f"ns-3 cell {cell_id}" for cell_id in records.cells["id"]]
    for cell, row, name in zip(result.summary["cells"], records.cells, names, strict=True):
        cell["cell_id"], cell["agent"] = int(row["id"]), by_name.get(name)
    if agent:
        agent.add_log(result, names)
    if problem := _problem(program, outcome, records) or (agent and agent.problem):
        result.summary["incomplete"] = problem
    return Measurement(outcome, result, problem or None)


def agent_for(
    program: Program,
    record: Path | None,
    seed: int | None = None,
    out: Path | None = None,
    **agent_settings: Any,
) -> AgentProcess:
    """Return the program's own agent. Without a seed, a user's policy gets that of --RngRun."""
    if seed is None:
        stated = [match[1] for word in program.command if (match := _RNG_RUN.fullmatch(word))]
        seed = int(stated[-1]) if stated else program.agent.policy_seed
    own_run = OwnRun(seed, program.agent.groups, out)
    return AgentProcess(program.agent, record, own_run, **agent_settings)


def patience_with(agent: AgentProcess | None) -> dict[str, str]:
    """Return the scheduler's attributes that let a policy stop in a debugger."""
    return {"AgentTimeout": LONGEST_TIMEOUT} if agent and agent.may_pause else {}


def _result(
    program: Program, folder: Path, records: Records, library: preload.Library, wall_seconds: float
) -> Result:
    ip_flows = read_flows(folder, records)
    flows = label_flows(ip_flows, program.flows, records, program.agent)
    subframes = max(-(-records.totals["end_ns"] // 10**6), 1)
    warnings = []
    warmup = int(records.sdus["arrival_ns"].min()) // 10**6 if flows else 0
    if (asked := round(1e3 * (program.warmup_seconds or 0))) < subframes:
        warmup = min(max(warmup, asked), subframes - 1)
    else:
        warnings.append("The run ended within --warmup-seconds, so its figures cover all of it.")
    layout = Layout(warmup, subframes, records.cells["prbs"].tolist(), flows, program.agent.groups)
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
    about = about_of(records, run, library.ns3, wall_seconds)
    about["ues"], about["warnings"] = _ues(records), warnings
    return Result.measured(layout, tables_of(records, layout, np.arange(len(records.sdus))), about)


def _ues(records: Records) -> list[dict[str, Any]]:
    def links(ue: int) -> list[dict[str, Any]]:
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


def _with_copies(inputs: Sequence[Path], work: Path) -> Path:
    """Return a new folder with copies of the inputs, since a program may also write to them."""
    try:
        shutil.rmtree(work, ignore_errors=True)
        work.mkdir(parents=True)
        for path in (path for path in inputs if not path.is_absolute()):
            if path.is_dir():
                shutil.copytree(path, work / path, dirs_exist_ok=True)
            else:
                (work / path).parent.mkdir(parents=True, exist_ok=True)
                shutil.copy(path, work / path)
    except OSError as error:
        raise UlschedError(f"cannot make a run's folder {work}: {error}") from None
    return work.absolute()


def _ignored_seed(rng_run: int, seed: int) -> str | None:
    if rng_run == seed:
        return None
    return (
        f"the program set its own RngRun, {rng_run}, in place of {seed}. Leave --RngRun out, or "
        f"pass the seed to its own option, as in --run={SEED}."
    )
