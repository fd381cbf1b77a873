"""Runs many simulations into one folder, keeping each as it ends. No finished run is deleted."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Generic

from ulsched import output_dir
from ulsched.agent.watch import manifest
from ulsched.errors import UlschedError
from ulsched.experiments.scenario import Run
from ulsched.hosts import identity
from ulsched.hosts.limits import check_room_for_results
from ulsched.hosts.ns3.program_host import inputs_digest
from ulsched.progress import Progress
from ulsched.results.campaign.index import INDEX, list_runs, listed_runs
from ulsched.results.campaign.outcome import Failed, Finished, Outcome, descriptions
from ulsched.results.campaign.settings import RunT
from ulsched.results.report.tables import headline
from ulsched.results.result import Result, load_run
from ulsched.studies.campaign.executors import MANIFEST, Executor


def run_campaign(
    runs: Sequence[RunT],
    out: Path,
    executor: Executor[RunT],
    progress: Progress,
    overwrite: bool = False,
) -> Outcome:
    """Run those of `runs` that `out` does not yet hold. A failure ends only its own run."""
    for run in runs:
        executor.check(run)
    campaign = Campaign(out, executor, progress, overwrite)
    answers = campaign.run(runs)
    finished = [each for each in answers if isinstance(each, Finished)]
    return Outcome(campaign.folder, finished, [a for a in answers if isinstance(a, Failed)])


class Campaign(Generic[RunT]):
    """A folder of runs, to which more can be added in rounds.

    A run's folder ends in a digest of all that it depends on. Under a user's policy, a second
    digest stands for the policy's manifest, so each version of the policy has its own folder.
    """

    def __init__(
        self, out: Path, executor: Executor[RunT], progress: Progress, overwrite: bool
    ) -> None:
        self._executor, self._progress, self._overwrite = executor, progress, overwrite
        self._host = executor.host()
        self._out, self.folder = out, _open(out, overwrite)
        self._homes: dict[str, Path] = {}  # by name without the manifest
        self._answers: dict[str, Finished | Failed] = {}

    def run(self, runs: Sequence[RunT]) -> list[Finished | Failed]:
        """Return what became of each run."""
        names = [self._name(run) for run in runs]
        new = {n: run for n, run in zip(names, runs, strict=True) if n not in self._answers}
        for name, run in new.items():
            if not self._overwrite and (found := self._find(name, run)):
                self._answers[name] = found
            self._homes[name] = self._home(name)
        self._list()
        pending = [name for name in new if name not in self._answers]
        if kept := len(new) - len(pending):
            self._progress.say(f"{kept} of {len(new)} runs are already in {self._out}")
        if pending:
            check_room_for_results(
                [r for r in map(new.get, pending) if isinstance(r, Run)], self.folder
            )
            labels = dict(zip(names, descriptions(runs), strict=True))
            answers = self._executor.run_all([new[name] for name in pending], self._progress)
            for count, (index, answer) in enumerate(answers, kept + 1):
                name = pending[index]
                news = self._keep(name, new[name], labels[name], answer)
                self._progress.say(f"[{count}/{len(new)}] {labels[name]}: {news}")
        return [self._answers[name] for name in names]

    def _name(self, run: RunT) -> str:
        agent = run.scenario.agent
        policy = agent.policy.rpartition("/")[2]
        words = f"{run.scenario.name} {policy} load {run.load:g} seed {run.seed}".lower()
        parts = [
            *re.findall(r"[a-z0-9]+(?:\.[0-9]+)?", words),
            _digest(run, self._host),
        ]
        return "-".join(parts)[-150:].lstrip("-.")

    def _home(self, name: str) -> Path:
        """Return the finished run's folder, or else a name that no finished run has."""
        answer = self._answers.get(name)
        return answer.folder if isinstance(answer, Finished) else Path(f"{name}-unfinished")

    def _find(self, name: str, run: RunT) -> Finished | None:
        for home in sorted((self.folder / "runs").glob(f"{name}*")):
            try:
                summary = load_run(home).summary
            except UlschedError:
                continue
            if (home / "packets.parquet").is_file() and manifest.holds(summary.get(MANIFEST, {})):
                return Finished(run, home, summary)
        return None

    def _keep(self, name: str, run: RunT, label: str, answer: Result | str) -> str:
        if isinstance(answer, Result) and (cause := self._why_stale(name, run, answer)):
            answer = f"{cause} changed while the campaign ran. Give the same command again."
        if isinstance(answer, str):
            self._answers[name] = Failed(label, answer)
            return f"failed: {answer}"
        read = answer.summary.get(MANIFEST)
        home = self.folder / "runs" / (f"{name}-{identity.digest(read)[:6]}" if read else name)
        answer.save(output_dir.prepare(home, overwrite=True))
        self._answers[name], self._homes[name] = Finished(run, home, answer.summary), home
        self._list()
        return headline(answer.summary)

    def _why_stale(self, name: str, run: RunT, result: Result) -> str | None:
        """Return what this run may have read in another state than the campaign's other runs."""
        if identity.present_source_digest() != identity.source_digest():
            return "ulsched's own code"
        if self._name(run) != name:
            return "a trace" if isinstance(run, Run) else "the program"
        read = result.summary.get(MANIFEST, {})
        for other in self._answers.values():
            if read and isinstance(other, Finished):
                earlier = other.summary.get(MANIFEST, {})
                for key in read.keys() & earlier.keys():
                    if read[key] != earlier[key] and not key.startswith("folder:"):
                        return f"the policy's {key.replace(':', ' ', 1)}"
        return None

    def _list(self) -> None:
        list_runs(self.folder, [home.name for home in self._homes.values()])


def _digest(run: Any, host: dict[str, str]) -> str:
    """A run that is no scenario has `inputs_digest()`, for the present state of its files."""
    if isinstance(run, Run):
        return identity.run_digest(run, host)
    return identity.digest(
        [run.model_dump(mode="json"), inputs_digest(run.scenario), sorted(host.items())]
    )


def _open(out: Path, overwrite: bool) -> Path:
    resumes = (out.expanduser() / INDEX).is_file()
    if resumes and not overwrite:
        listed_runs(out.expanduser())
    return output_dir.prepare(out, overwrite or resumes)
