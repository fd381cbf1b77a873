"""Where a campaign's runs happen: on this machine's cores, or on a Dask cluster."""

import contextlib
import os
import tempfile
import threading
from collections.abc import Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, CancelledError, ThreadPoolExecutor, wait
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

from ulsched.agent.config import AgentConfig
from ulsched.errors import UlschedError
from ulsched.experiments.cell_process import build_scenario_program
from ulsched.experiments.identity import input_files, source_digest
from ulsched.experiments.progress import Progress
from ulsched.experiments.results import Result
from ulsched.experiments.scenario import Run, changed
from ulsched.experiments.simulation import simulate
from ulsched.hosts.agent_process import AgentProcess
from ulsched.hosts.ns3.build import Ns3, find_ns3

_CONNECT_TIMEOUT_S = 10

Answers = Iterator[tuple[int, Result | str]]


class Executor(Protocol):
    """Runs simulations in any order."""

    @property
    def ns3_choice(self) -> str | None:
        """The user's choice of ns-3."""

    def run_all(self, runs: Sequence[Run], progress: Progress) -> Answers:
        """Yield each run's index as it ends, with its result or the cause of its failure."""


@dataclass(frozen=True)
class Local:
    """Threads that each watch one ns-3 and its agent. The two take turns, so they need one core."""

    workers: int | None = None
    ns3_choice: str | None = None

    def run_all(self, runs: Sequence[Run], progress: Progress) -> Answers:
        """See Executor."""
        ns3 = find_ns3(self.ns3_choice)
        prepare(ns3, runs, progress)
        done = [0] * len(runs)
        stopping = threading.Event()

        def work(index: int) -> Result:
            def note(subframes: int) -> None:
                if stopping.is_set():
                    raise CancelledError
                done[index] = subframes

            return simulate(runs[index], ns3, on_progress=note)

        pool = ThreadPoolExecutor(self.workers or len(os.sched_getaffinity(0)))
        try:
            waiting = {pool.submit(work, index): index for index in range(len(runs))}
            with progress.bar("Simulating", sum(run.subframes for run in runs)) as advance:
                while waiting:
                    for future in wait(waiting, 0.25, FIRST_COMPLETED).done:
                        index, error = waiting.pop(future), future.exception()
                        done[index] = runs[index].subframes
                        yield index, _cause(error) if error else future.result()
                    advance(sum(done))
        finally:
            stopping.set()
            pool.shutdown(cancel_futures=True)


@dataclass(frozen=True)
class Cluster:
    """Dask workers with ulsched and ns-3. Inputs and results travel with the tasks."""

    address: str
    ns3_choice: str | None = None

    def run_all(self, runs: Sequence[Run], progress: Progress) -> Answers:
        """See Executor."""
        try:
            from distributed import Client, as_completed
        except ImportError:
            raise UlschedError("--dask needs Dask. Run: pip install 'ulsched[dask]'") from None
        try:
            client = Client(self.address, timeout=_CONNECT_TIMEOUT_S, set_as_default=False)
        except (OSError, ValueError) as error:
            raise UlschedError(
                f"found no Dask scheduler at {self.address} ({error}). Start one with "
                "`dask scheduler`, and give the address that it prints."
            ) from None
        with client, progress.bar("Simulating on the cluster", len(runs)) as advance:
            if not client.nthreads():
                progress.say(f"Waiting for a worker. Start one with: dask worker {self.address}")
            common = (self.ns3_choice, source_digest())
            waiting = {
                client.submit(
                    _run_on_worker, run, input_files(run), *common, pure=False, priority=-index
                ): index
                for index, run in enumerate(runs)
            }
            for future in as_completed(list(waiting), loop=client.loop):
                try:
                    answer = future.result()
                except (Exception, CancelledError) as error:
                    answer = _cause(error)
                yield waiting.pop(future), answer
                future.release()
                advance(len(runs) - len(waiting))


def prepare(ns3: Ns3, runs: Sequence[Run], progress: Progress) -> None:
    """Compile the C++ and the agent's kernels side by side, and not once for each worker."""

    def warm_up() -> None:
        if len(runs) == 1:
            return
        agents = [run.scenario.agent for run in runs if run.scenario.agent.uses_agent]
        # A run reports its own agent's failure.
        with contextlib.suppress(UlschedError):
            for allocator in {agent.allocator for agent in agents}:
                with AgentProcess(AgentConfig(allocator=allocator)):
                    pass

    name = f"Preparing ns-{ns3.version} and the agent (a minute or two, the first time)"
    with progress.step(name):
        warming = threading.Thread(target=warm_up, daemon=True)  # Ctrl-C does not wait for it
        warming.start()
        build_scenario_program(ns3)
        warming.join()


def _run_on_worker(
    run: Run, files: dict[Path, bytes], ns3_choice: str | None, digest: str
) -> Result:
    if digest != source_digest():
        raise UlschedError("a worker has another version of ulsched. Install the same everywhere.")
    with tempfile.TemporaryDirectory(prefix="ulsched-") as scratch:
        copies = {path: Path(scratch, str(number), path.name) for number, path in enumerate(files)}
        for path, copy in copies.items():
            copy.parent.mkdir()
            copy.write_bytes(files[path])
        result = simulate(_with_files(run, copies), find_ns3(ns3_choice))
    result.summary["run"] = run.model_dump(mode="json")
    return result


def _with_files(run: Run, copies: dict[Path, Path]) -> Run:
    groups = [
        changed(group, flows=[changed(f, file=f.file and copies[f.file]) for f in group.flows])
        for group in run.scenario.ues
    ]
    agent = run.scenario.agent
    file, _, name = agent.policy.rpartition(":")
    if Path(file) in copies:
        agent = changed(agent, policy=f"{copies[Path(file)]}:{name}")
    return changed(run, scenario=changed(run.scenario, ues=groups, agent=agent))


def _cause(error: BaseException) -> str:
    return str(error) if isinstance(error, UlschedError) else f"{type(error).__name__}: {error}"
