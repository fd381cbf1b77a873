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
from ulsched.experiments.program import ProgramRun, measure
from ulsched.hosts import identity
from ulsched.hosts.ns3 import preload
from ulsched.hosts.ns3.cell_process import OnProgress
from ulsched.hosts.ns3.cores import one_core
from ulsched.policies.table import POLICIES
from ulsched.progress import Progress
from ulsched.results.stored import Result
from ulsched.studies.campaign.executors import Answers, in_threads, with_manifest

SEED = "{seed}"  # in an argument, for a program that sets its own run number
_WORK = "work"


def named_files(arguments: Sequence[str]) -> list[Path]:
    """Return the files that arguments such as --trace=fading.fad name."""
    values = [value for word in arguments for value in (word, word.partition("=")[2])]
    # Unlike Path's, this takes an argument that is too long for a file's name.
    return list(map(Path, filter(os.path.isfile, values)))


class _WithFiles(Result):
    """A result that takes its program's working folder along."""

    folder: Path

    def save(self, folder: Path) -> None:
        shutil.rmtree(folder / _WORK, ignore_errors=True)
        shutil.move(self.folder, folder / _WORK)
        super().save(folder)


@dataclass(frozen=True)
class OnProgram:
    """Threads that each watch the program and its agent. A failed run's folder stays in `out`."""

    library: preload.Library
    out: Path
    workers: int | None = None

    def check(self, run: ProgramRun) -> None:
        """See Executor."""
        for path in run.scenario.inputs:
            if not path.exists():
                raise UlschedError(f"--input {path} was not found. Give its path from here.")
            if ".." in path.parts and not path.is_absolute():
                raise UlschedError(
                    f"each run has a folder of its own, from which {path} leads nowhere. Give the "
                    "program the file's absolute path."
                )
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
        program = run.scenario
        folder = self._new_folder(run)
        arguments = [word.replace(SEED, str(run.seed)) for word in program.command[1:]]
        command = [str(preload.executable(program.command[0])), *arguments]
        with contextlib.ExitStack() as stack:
            if program.agent.policy in POLICIES:  # a user's may want threads of its own
                stack.enter_context(one_core())
            try:
                _, measured, problem = measure(
                    program.model_copy(update={"command": command}),
                    self.library,
                    surroundings=preload.Surroundings(folder, run.seed, lambda: note(0)),
                    **agent_settings,
                )
            except BaseException:
                shutil.rmtree(folder, ignore_errors=True)
                raise
        if measured and not problem and arguments == program.command[1:]:
            problem = _ignored_seed(measured.summary["run"]["seed"], run.seed)
        if problem or not measured:
            if measured:
                measured.save(folder)
            said = (
                (folder / "stderr.txt").read_text(encoding="utf-8", errors="replace").splitlines()
            )
            raise UlschedError("\n".join([f"{problem} What it left is in {folder}", *said[-3:]]))
        measured.summary["run"] = run.model_dump(mode="json")
        result = _WithFiles(*measured)
        result.details, result.folder = measured.details, folder
        return result

    def _new_folder(self, run: ProgramRun) -> Path:
        """Return a folder with copies of the inputs, since a program may also write to them."""
        home = self.out.expanduser().absolute() / _WORK
        policy = "".join(filter(str.isalnum, run.scenario.agent.policy.rpartition(":")[2]))
        try:
            home.mkdir(exist_ok=True)
            folder = Path(tempfile.mkdtemp(prefix=f"{policy}-seed-{run.seed}-", dir=home))
            shutil.copymode(home, folder)
            for path in run.scenario.inputs:
                if path.is_dir() and not path.is_absolute():
                    shutil.copytree(path, folder / path, dirs_exist_ok=True)
                elif not path.is_absolute():
                    (folder / path).parent.mkdir(parents=True, exist_ok=True)
                    shutil.copy(path, folder / path)
        except OSError as error:
            raise UlschedError(f"cannot make a run's folder in {home}: {error}") from None
        return folder


def _ignored_seed(rng_run: int, seed: int) -> str | None:
    if rng_run == seed:
        return None
    return (
        f"the program set its own RngRun, {rng_run}, in place of {seed}. Leave --RngRun out, or "
        f"pass the seed to its own option, as in --run={SEED}."
    )
