"""Runs many simulations into one folder, keeping each as it ends."""

import hashlib
import json
import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from ulsched.errors import UlschedError
from ulsched.experiments.campaign.executors import Executor
from ulsched.experiments.identity import input_files, source_digest
from ulsched.experiments.progress import Progress
from ulsched.experiments.report.tables import number
from ulsched.experiments.results import Result, Summary, read_summary
from ulsched.experiments.scenario import Run
from ulsched.experiments.simulation import check_inputs
from ulsched.hosts import output_dir

VERSION = 1
_INDEX = "campaign.json"


class Finished(NamedTuple):
    """A run with results."""

    run: Run
    folder: Path
    summary: Summary


class Failed(NamedTuple):
    """A run without results, and why."""

    run: Run
    cause: str


class Outcome(NamedTuple):
    """Every run of a campaign, in the order given."""

    folder: Path
    finished: list[Finished]
    failed: list[Failed]

    def raise_if_failed(self) -> None:
        """End a command that has written all it can."""
        if self.failed:
            run, cause = self.failed[0]
            raise UlschedError(
                f"{len(self.failed)} of {len(self.failed) + len(self.finished)} runs failed; the "
                f"same command retries only those. The first was {describe(run)}: {cause}"
            )


def describe(run: Run) -> str:
    """Return the run's name for people."""
    agent = run.scenario.agent
    parts = [run.scenario.name, agent.policy]
    if agent.uses_agent:
        parts += [agent.estimator, agent.allocator]
        parts += [f"poll {agent.poll_ms} ms"] if agent.poll_ms else []
        parts += ["early grants"] if agent.early_grants else []
    return ", ".join([*parts, f"load {run.load:g}", f"seed {run.seed}"])


def run_campaign(
    runs: Sequence[Run], out: Path, executor: Executor, progress: Progress, overwrite: bool = False
) -> Outcome:
    """Run those of `runs` that `out` does not yet hold. A failure ends only its own run."""
    for run in runs:
        check_inputs(run)
    named = {_folder_name(run, executor.ns3_choice): run for run in runs}
    folder = _open(out, list(named), overwrite)
    homes = {name: folder / "runs" / name for name in named}
    pending = [name for name in named if overwrite or not _is_finished(homes[name])]
    if len(pending) < len(named):
        progress.say(f"{len(named) - len(pending)} of {len(named)} runs are already in {out}")
    for name in pending:
        output_dir.prepare(homes[name], overwrite=True)
    causes: dict[str, str] = {}
    if pending:
        answers = executor.run_all([named[name] for name in pending], progress)
        for count, (index, answer) in enumerate(answers, len(named) - len(pending) + 1):
            name = pending[index]
            if isinstance(answer, Result):
                answer.save(homes[name])
                news = f"p95 {number(answer.summary['delay_ms']['p95'])} ms"
            else:
                causes[name] = answer
                news = f"failed: {answer}"
            progress.say(f"[{count}/{len(named)}] {describe(named[name])}: {news}")
    return Outcome(
        folder,
        [Finished(named[n], homes[n], read_summary(homes[n])) for n in named if n not in causes],
        [Failed(named[name], causes[name]) for name in named if name in causes],
    )


def _folder_name(run: Run, ns3_choice: str | None) -> str:
    """Return a readable name that ends in a digest of everything the results depend on."""
    settings = run.model_dump(mode="json")
    for group in settings["scenario"]["ues"]:
        for flow in group["flows"]:
            del flow["file"]  # its contents count, so that a project folder can move
    host = ns3_choice or os.environ.get("ULSCHED_NS3")
    digest = hashlib.sha256(json.dumps([settings, source_digest(), host]).encode())
    files = input_files(run)
    traces = [files[flow.file] for flow in run.scenario.flows if flow.file]
    for contents in [*traces, *files.values()]:
        digest.update(hashlib.sha256(contents).digest())
    words = re.findall(r"[a-z0-9]+(?:\.[0-9]+)?", describe(run).lower())
    return "-".join([*words, digest.hexdigest()[:10]])[-150:].lstrip("-.")


def _open(out: Path, names: list[str], overwrite: bool) -> Path:
    """Prepare the folder. It may hold finished runs only if this campaign asks for them too."""
    index = out.expanduser() / _INDEX
    resumes = not overwrite and index.is_file()
    if resumes:
        try:
            earlier = json.loads(index.read_text(encoding="utf-8"))
            others = [index.parent / "runs" / name for name in set(earlier["runs"]) - set(names)]
            fits = earlier["version"] == VERSION and not any(map(_is_finished, others))
        except (OSError, ValueError, KeyError, TypeError):
            fits = False
        if not fits:
            raise UlschedError(
                f"{out} holds a campaign with other settings, files or code. Choose another "
                "--out, or add --overwrite to replace its results."
            )
    folder = output_dir.prepare(out, overwrite or resumes)
    partial = folder / f"{_INDEX}.partial"
    partial.write_text(json.dumps({"version": VERSION, "runs": names}, indent=2), encoding="utf-8")
    partial.replace(folder / _INDEX)
    return folder


def _is_finished(folder: Path) -> bool:
    try:
        read_summary(folder)
    except UlschedError:
        return False
    return all((folder / name).is_file() for name in ("packets.parquet", "hol.parquet"))
