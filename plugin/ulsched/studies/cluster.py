"""A host whose runs happen on the workers of a Dask cluster, which share no folder with us."""

import os
import tempfile
import threading
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from ulsched.errors import UlschedError
from ulsched.experiments.scenario import Run
from ulsched.hosts.host import OnProgress
from ulsched.hosts.identity import file_digest, input_files, source_digest
from ulsched.hosts.ns3.build import find_ns3
from ulsched.hosts.ns3.scenario_host import ScenarioHost, check_inputs
from ulsched.progress import Progress
from ulsched.results.result import Result
from ulsched.studies.policy_files import named_files

MOST_TASKS = 1000  # that wait at a time

_CONNECT_TIMEOUT_S = 10
_OTHER_SOFTWARE = "a worker has another version of {}. Install the same everywhere."

Files = Mapping[Path, bytes]


class Cluster:
    """Runs scenarios on each worker's own ns-3. See Host."""

    def __init__(self, address: str, ns3_choice: str | None = None) -> None:
        try:
            from distributed import Client
        except ImportError:
            raise UlschedError("--dask needs Dask. Run: pip install 'dask[distributed]'") from None
        try:
            self._client = Client(address, timeout=_CONNECT_TIMEOUT_S, set_as_default=False)
        except (OSError, ValueError) as error:
            raise UlschedError(
                f"found no Dask scheduler at {address} ({error}). Start one with "
                "`dask scheduler`, and give the address that it prints."
            ) from None
        if not self._client.nthreads():
            Progress().say(f"Waiting for a worker. Start one with: dask worker {address}")
        try:
            self._software = self._client.submit(_software, ns3_choice, pure=False).result()
        except Exception as error:
            raise UlschedError(f"a worker cannot simulate: {error}") from None
        if self._software["source"] != source_digest():
            raise UlschedError(_OTHER_SOFTWARE.format("ulsched"))
        self._ns3_choice, self._sending = ns3_choice, threading.Lock()
        self._sent: dict[str | None, Any] = {}  # Dask's handle on each file's contents, by digest

    def check(self, run: Run) -> None:
        check_inputs(run)

    def software(self) -> dict[str, str]:
        """That of one worker. Any other that differs refuses its runs."""
        return self._software

    def prepare(self, runs: Sequence[Run], progress: Progress) -> None:
        """Each worker builds what it lacks."""

    def run(self, run: Run, folder: Path, on_progress: OnProgress, **agent_settings: Any) -> Result:
        paths = [*input_files(run), *named_files(run.scenario.agent)]
        files = {os.path.abspath(path): self._contents(path) for path in paths}  # noqa: PTH100
        where = Path.cwd(), self._ns3_choice, self._software
        task = self._client.submit(_run_on_worker, run, files, *where, pure=False)
        ended = threading.Event()
        task.add_done_callback(lambda _: ended.set())
        while not ended.wait(0.25):
            on_progress(0)
        result, written = task.result()
        _write(written, folder)
        return result

    def _contents(self, file: Path) -> Any:
        """Send each file once, however many runs read it."""
        with self._sending:
            if (key := file_digest(file)) not in self._sent:
                [self._sent[key]] = self._client.scatter([file.read_bytes()], hash=False)
            return self._sent[key]


def _software(ns3_choice: str | None) -> dict[str, str]:
    return ScenarioHost(find_ns3(ns3_choice)).software()


def _run_on_worker(
    run: Run, files: dict[str, bytes], home: Path, ns3_choice: str | None, wanted: dict[str, str]
) -> tuple[Result, Files]:
    """Lay the files out as they were at home, but under a scratch folder. Return what it wrote."""
    host = ScenarioHost(find_ns3(ns3_choice))
    if others := [name for name, value in host.software().items() if wanted.get(name) != value]:
        raise UlschedError(_OTHER_SOFTWARE.format(others[0].replace("source", "ulsched")))
    with tempfile.TemporaryDirectory(prefix="ulsched-") as scratch:
        root, out = Path(scratch, "root"), Path(scratch, "out")

        def moved(value: Any) -> Any:
            if isinstance(value, dict):
                return {key: moved(item) for key, item in value.items()}
            if isinstance(value, list | tuple):
                return [moved(item) for item in value]
            path = os.path.normpath(os.path.expanduser(str(value)))  # noqa: PTH111
            return f"{root}{path}" if path in files or path.rpartition(":")[0] in files else value

        _write({Path(path.lstrip("/")): contents for path, contents in files.items()}, root)
        for folder in (out, working := Path(f"{root}{home}")):
            folder.mkdir(parents=True, exist_ok=True)
        run = Run.model_validate(moved(run.model_dump()))
        result = host.run(run, out, lambda subframes: None, working_folder=working)
        return result, {f.relative_to(out): f.read_bytes() for f in out.rglob("*") if f.is_file()}


def _write(files: Files, folder: Path) -> None:
    for path, contents in files.items():
        (folder / path).parent.mkdir(parents=True, exist_ok=True)
        (folder / path).write_bytes(contents)
