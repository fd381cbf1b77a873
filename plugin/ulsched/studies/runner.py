"""Runs many simulations into one folder, keeping each as it ends. No finished run is deleted."""

import re
import shutil
import threading
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, ThreadPoolExecutor, wait
from contextlib import suppress
from pathlib import Path
from typing import Any

from ulsched import output_dir
from ulsched.errors import UlschedError
from ulsched.experiments.scenario import Run, changed
from ulsched.hosts import identity
from ulsched.hosts.host import AnyRun, Host
from ulsched.hosts.ns3.program_host import inputs_digest
from ulsched.policies.table import POLICIES
from ulsched.progress import Progress
from ulsched.results.campaign.arm import StoredRun
from ulsched.results.campaign.campaign import stored_run
from ulsched.results.campaign.index import Index
from ulsched.results.portable import portable
from ulsched.results.result import stored_files
from ulsched.studies import policy_files

_UNFINISHED = "-unfinished"  # ends the name of the folder that a run works in


class Runner:
    """Gives each run's result: the one that the folder holds, or else a new one from the host.

    A run's folder is named by a digest of all that it depends on. Nobody can list what a user's
    policy depends on, so its runs are made again, unless an interrupted command is being resumed.
    Their folders end in a digest of their figures, so that a new result never replaces another.
    """

    def __init__(
        self,
        runs: Sequence[AnyRun],
        folder: Path,
        index: Index,
        host: Host[Any],
        overwrite: bool = False,
        **agent_settings: Any,
    ) -> None:
        self._folder, self._index, self._host = folder, index, host
        self._overwrite, self._agent_settings = overwrite, agent_settings
        self._software, self._listing, self._stopping = host.software(), threading.Lock(), False
        self._done: dict[str, float] = {}  # the share of each run
        self.runs = {self._name(run): run for run in runs}
        self._names = {id(run): name for name, run in self.runs.items()}

        agents = {run.scenario.agent.model_dump_json(): run.scenario.agent for run in runs}
        users = [agent for agent in agents.values() if set(agent.policies) - set(POLICIES)]
        inputs = identity.digest(sorted({policy_files.inputs_digest(agent) for agent in users}))
        if overwrite or inputs != index.policy_inputs:
            index.resumable = {}
        index.policy_inputs = inputs
        self.kept = {n: found for n, run in self.runs.items() if (found := self._kept(n, run))}
        self._homes = {
            n: self.kept[n].folder.name if n in self.kept else n + _UNFINISHED for n in self.runs
        }
        self._list()

    def each(
        self, work: Callable[[AnyRun], StoredRun], workers: int, progress: Progress
    ) -> Generator[tuple[str, Future[StoredRun]], None, None]:
        """Call `work` on each run, this many at a time. Yield each run's name as that ends."""
        pool = ThreadPoolExecutor(workers)
        try:
            waiting = {pool.submit(work, run): name for name, run in self.runs.items()}
            with progress.bar("Simulating", 100 * len(waiting)) as advance:
                while waiting:
                    for future in wait(waiting, 0.25, FIRST_COMPLETED).done:
                        self._done[name := waiting.pop(future)] = 1
                        yield name, future
                    advance(round(100 * sum(self._done.get(name, 0) for name in self.runs)))
        finally:
            self._stopping = True
            pool.shutdown(cancel_futures=True)
        self._index.policy_inputs, self._index.resumable = None, {}
        self._list()

    def result(self, run: AnyRun) -> StoredRun:
        """Return the run's result. It need not be one of the listed runs."""
        name = self._names.get(id(run)) or self._name(run)
        if found := self.kept.get(name) or self._kept(name, run):
            return found
        work = self._folder / "runs" / (name + _UNFINISHED)
        shutil.rmtree(work, ignore_errors=True)  # what an earlier attempt left
        work.mkdir(parents=True)
        try:
            home = self._simulate(name, run, work)
        finally:
            with suppress(OSError):  # a failed run's logs stay
                work.rmdir()
        with self._listing:
            if name in self._homes:
                self._homes[name] = home.name
            if home.name != name and policy_files.sources(run.scenario.agent):
                self._index.resumable[name] = home.name
            self._list()
        return stored_run(home)

    def _simulate(self, name: str, run: AnyRun, work: Path) -> Path:
        def note(subframes: int) -> None:
            if self._stopping:
                raise CancelledError
            self._done[name] = subframes / run.subframes if isinstance(run, Run) else 0

        result = self._host.run(run, work, note, **self._agent_settings)
        result.summary["run"] = portable(run.model_dump(mode="json"))
        for path, source in policy_files.sources(run.scenario.agent).items():
            (work / "policy" / path).parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(source, work / "policy" / path)
        changes = {
            "ulsched's own code": identity.present_source_digest() != identity.source_digest(),
            "the host's build": self._host.software() != self._software,
            "its policy's source or an input": self._name(run) != name,
        }
        for what, has_changed in changes.items():
            if has_changed:
                raise UlschedError(f"{what} changed while it ran. Give the same command again.")
        result.save(work)
        if "incomplete" in result.summary:
            raise UlschedError(f"{result.summary['incomplete']} What was measured is in {work}")
        if set(run.scenario.agent.policies) - set(POLICIES):
            name += f"-{identity.digest(result.summary['flows'])[:6]}"
        home = work.with_name(name)
        output_dir.move_in(work, home, stored_files(home))
        return home

    def _kept(self, name: str, run: AnyRun) -> StoredRun | None:
        home = self._folder / "runs" / Path(self._index.resumable.get(name, name)).name
        if self._overwrite or not (home / "packets.parquet").is_file():
            return None
        try:
            found = stored_run(home)
        except UlschedError:
            return None
        # Its files may have had other paths then.
        summary = found.summary | {"run": portable(run.model_dump(mode="json"))}
        return StoredRun(summary, found.tables, home)

    def _name(self, run: AnyRun) -> str:
        """A file's contents count and not its path, so that a project can move."""
        agent = run.scenario.agent
        code = {str(p): identity.file_digest(f) for p, f in policy_files.sources(agent).items()}
        policy, *turns = (Path(name).name for name in (agent.policy, *agent.alternate))
        bare = changed(run.scenario, agent=changed(agent, policy=policy, alternate=turns))
        if isinstance(run, Run):
            settings: Any = identity.run_digest(changed(run, scenario=bare), self._software)
        else:
            program = changed(bare, command=[run.scenario.name, *run.scenario.command[1:]])
            contents = inputs_digest(run.scenario)
            settings = [program.model_dump(mode="json"), run.seed, self._software, contents]
        words = f"{run.scenario.name} {policy} load {run.load:g} seed {run.seed}".lower()
        parts = [*re.findall(r"[a-z0-9]+(?:\.[0-9]+)?", words), identity.digest([settings, code])]
        return "-".join(parts)[-150:].lstrip("-.")

    def _list(self) -> None:
        self._index.runs = list(self._homes.values())
        self._index.write(self._folder)
