"""Where a campaign's runs happen: on this machine's cores, or on a Dask cluster."""

import json
import os
import tempfile
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, CancelledError, ThreadPoolExecutor, wait
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, Protocol, TypeVar

from ulsched.errors import UlschedError
from ulsched.experiments.scenario import Run
from ulsched.hosts.host import OnProgress
from ulsched.hosts.identity import ns3_identity, source_digest
from ulsched.hosts.ns3.build import find_ns3
from ulsched.hosts.ns3.scenario_host import ScenarioHost, check_inputs, simulate
from ulsched.policies.table import POLICIES
from ulsched.progress import Progress
from ulsched.results.campaign.settings import Described, RunT
from ulsched.results.result import Result
from ulsched.studies.campaign.input_bundle import InputBundle, as_at_home, pack

MANIFEST = "policy_inputs"  # in the summary of a run under a user's policy
_CONNECT_TIMEOUT_S = 10
_OTHER_SOFTWARE = "a worker has another version of {}. Install the same everywhere."

Answers = Iterator[tuple[int, Result | str]]
_Taken_contra = TypeVar("_Taken_contra", bound=Described, contravariant=True)


class Executor(Protocol[_Taken_contra]):
    """Runs simulations in any order."""

    def check(self, run: _Taken_contra) -> None:
        """Raise now what the run would raise later about its inputs."""

    def host(self) -> dict[str, str]:
        """Return what sets the software that runs them apart from any other."""

    def run_all(self, runs: Sequence[_Taken_contra], progress: Progress) -> Answers:
        """Yield each run's index as it ends, with its result or the cause of its failure."""


@dataclass(frozen=True)
class Local:
    """Threads that each watch one ns-3 and its agent. The two need one core, and can use two."""

    workers: int | None = None
    ns3_choice: str | None = None

    def check(self, run: Run) -> None:
        """See Executor."""
        check_inputs(run)

    def host(self) -> dict[str, str]:
        """See Executor."""
        return ns3_identity(find_ns3(self.ns3_choice))

    def run_all(self, runs: Sequence[Run], progress: Progress) -> Answers:
        """See Executor."""
        ns3 = find_ns3(self.ns3_choice)
        ScenarioHost(ns3).prepare(runs, progress)
        cores = len(os.sched_getaffinity(0))
        two_cores = 2 * min(self.workers or cores, len(runs)) <= cores

        def work(run: Run, note: OnProgress) -> Result:
            return with_manifest(simulate, run, ns3, on_progress=note, two_cores=two_cores)

        return in_threads(work, runs, [run.subframes for run in runs], self.workers, progress)


def in_threads(
    work: Callable[[RunT, OnProgress], Result],
    runs: Sequence[RunT],
    lengths: Sequence[int],
    workers: int | None,
    progress: Progress,
) -> Answers:
    """Call `work(run, note)` for each run, by default one a core at a time.

    `work` must often call `note` with how much of its length is done. That raises once the
    campaign is interrupted.
    """
    done = [0] * len(runs)
    stopping = threading.Event()

    def note(index: int, amount: int) -> None:
        if stopping.is_set():
            raise CancelledError
        done[index] = amount

    pool = ThreadPoolExecutor(workers or len(os.sched_getaffinity(0)))
    try:
        waiting = {pool.submit(work, run, partial(note, i)): i for i, run in enumerate(runs)}
        with progress.bar("Simulating", sum(lengths)) as advance:
            while waiting:
                for future in wait(waiting, 0.25, FIRST_COMPLETED).done:
                    index, error = waiting.pop(future), future.exception()
                    done[index] = lengths[index]
                    yield index, _cause(error) if error else future.result()
                advance(sum(done))
    finally:
        stopping.set()
        pool.shutdown(cancel_futures=True)


class Cluster:
    """Dask workers with ulsched and ns-3. Inputs and results travel with the tasks."""

    def __init__(self, address: str, ns3_choice: str | None = None) -> None:
        self._address, self._ns3_choice = address, ns3_choice
        self._host: dict[str, str] = {}

    def check(self, run: Run) -> None:
        """See Executor."""
        check_inputs(run)

    def host(self) -> dict[str, str]:
        """Ask one worker. Any other that differs refuses its runs."""
        if not self._host:
            with self._connect() as client:
                if not client.nthreads():
                    advice = f"Start one with: dask worker {self._address}"
                    Progress().say(f"Waiting for a worker. {advice}")
                try:
                    self._host = client.submit(_host, self._ns3_choice, pure=False).result()
                except Exception as error:
                    raise UlschedError(f"a worker cannot simulate: {_cause(error)}") from None
        if self._host["source"] != source_digest():
            raise UlschedError(_OTHER_SOFTWARE.format("ulsched"))
        return self._host

    def run_all(self, runs: Sequence[Run], progress: Progress) -> Answers:
        """See Executor."""
        common = (self._ns3_choice, self.host())
        with self._connect() as client, progress.bar("On the cluster", len(runs)) as advance:
            from distributed import as_completed

            waiting = {
                client.submit(_run_on_worker, run, pack(run), *common, pure=False, priority=-i): i
                for i, run in enumerate(runs)
            }
            for future in as_completed(list(waiting), loop=client.loop):
                try:
                    answer = future.result()
                except (Exception, CancelledError) as error:
                    answer = _cause(error)
                yield waiting.pop(future), answer
                future.release()
                advance(len(runs) - len(waiting))

    def _connect(self) -> Any:
        try:
            from distributed import Client
        except ImportError:
            raise UlschedError("--dask needs Dask. Run: pip install 'dask[distributed]'") from None
        try:
            return Client(self._address, timeout=_CONNECT_TIMEOUT_S, set_as_default=False)
        except (OSError, ValueError) as error:
            raise UlschedError(
                f"found no Dask scheduler at {self._address} ({error}). Start one with "
                "`dask scheduler`, and give the address that it prints."
            ) from None


def with_manifest(
    simulator: Callable[..., Result], run: Described, *args: Any, **named: Any
) -> Result:
    """Call the simulator. Under a user's policy, add what that read to the summary."""
    if all(name in POLICIES for name in run.scenario.agent.policies):
        return simulator(run, *args, **named)
    with tempfile.TemporaryDirectory(prefix="ulsched-") as scratch:
        noted = Path(scratch, "manifest.json")
        result = simulator(run, *args, manifest=noted, **named)
        try:
            result.summary[MANIFEST] = json.loads(noted.read_text(encoding="utf-8"))
        except (OSError, ValueError):
            raise UlschedError("the agent ended without saying what the policy read.") from None
    return result


def _host(ns3_choice: str | None) -> dict[str, str]:
    return ns3_identity(find_ns3(ns3_choice))


def _run_on_worker(
    run: Run, bundle: InputBundle, ns3_choice: str | None, host: dict[str, str]
) -> Result:
    if others := [name for name, value in _host(ns3_choice).items() if host.get(name) != value]:
        raise UlschedError(_OTHER_SOFTWARE.format(others[0].replace("source", "ulsched")))
    with tempfile.TemporaryDirectory(prefix="ulsched-") as scratch:
        root = Path(scratch).resolve()
        moved, folder = bundle.unpack(run, root)
        result = with_manifest(simulate, moved, find_ns3(ns3_choice), folder=folder)
    if MANIFEST in result.summary:
        result.summary[MANIFEST] = as_at_home(result.summary[MANIFEST], root)
    result.summary["run"] = run.model_dump(mode="json")
    return result


def _cause(error: BaseException) -> str:
    return str(error) if isinstance(error, UlschedError) else f"{type(error).__name__}: {error}"
