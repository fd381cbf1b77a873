"""Runs a campaign on a user's own ns-3 program, each run in a working folder of its own."""

import contextlib
import os
import shutil
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ulsched.errors import UlschedError
from ulsched.experiments.program import ProgramRun
from ulsched.hosts import identity
from ulsched.hosts.host import OnProgress
from ulsched.hosts.ns3 import preload
from ulsched.hosts.ns3.program_host import ProgramHost
from ulsched.progress import Progress
from ulsched.results.result import Result
from ulsched.studies.campaign.executors import Answers, in_threads, with_manifest

_WORK = "work"


def named_files(arguments: Sequence[str]) -> list[Path]:
    """Return the files that arguments such as --trace=fading.fad name."""
    values = [value for word in arguments for value in (word, word.partition("=")[2])]
    # Unlike Path's, this takes an argument that is too long for a file's name.
    return list(map(Path, filter(os.path.isfile, values)))


@dataclass(frozen=True)
class _WithFiles(Result):
    """A result that takes its program's working folder along."""

    folder: Path

    def save(self, folder: Path) -> None:
        shutil.rmtree(folder / _WORK, ignore_errors=True)
        shutil.move(self.folder / _WORK, folder / _WORK)
        self.folder.rmdir()
        super().save(folder)


@dataclass(frozen=True)
class OnProgram:
    """Threads that each watch the program and its agent. A failed run's folder stays in `out`."""

    library: preload.Library
    out: Path
    workers: int | None = None

    def check(self, run: ProgramRun) -> None:
        """See Executor."""
        ProgramHost(self.library).check(run)
        for path in run.scenario.inputs:
            if self.out.expanduser().resolve().is_relative_to(path.resolve()):
                raise UlschedError(f"--input {path} holds the results. Name the files in it.")

    def host(self) -> dict[str, str]:
        """See Executor."""
        return identity.versions(self.library.ns3)

    def run_all(self, runs: Sequence[ProgramRun], progress: Progress) -> Answers:
        """See Executor."""

        def work(run: ProgramRun, note: OnProgress) -> Result:
            return with_manifest(self._run, run, note)

        try:
            yield from in_threads(work, runs, [1] * len(runs), self.workers, progress)
        finally:
            with contextlib.suppress(OSError):  # a failed run's folder is in it
                (self.out.expanduser() / _WORK).rmdir()

    def _run(self, run: ProgramRun, note: OnProgress, **agent_settings: Any) -> Result:
        home = self.out.expanduser().absolute() / _WORK
        home.mkdir(exist_ok=True)
        folder = Path(tempfile.mkdtemp(prefix=f"seed-{run.seed}-", dir=home))
        result = ProgramHost(self.library).run(run, folder, note, **agent_settings)
        return _WithFiles(result.summary, result.tables, folder)
