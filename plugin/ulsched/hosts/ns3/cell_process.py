"""One run of the scenario program, against an agent that someone else provides."""

import contextlib
import os
import re
import signal
import subprocess
import tempfile
import threading
import time
from collections import deque
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import IO

import numpy as np
import pyarrow as pa
from typing_extensions import Self

from ulsched.arrays import record_type
from ulsched.errors import UlschedError
from ulsched.experiments.flow import SELF_CLOCKED
from ulsched.experiments.layout import scenario_layout
from ulsched.experiments.population import UeFlow
from ulsched.experiments.scenario import Run
from ulsched.hosts.host import OnProgress
from ulsched.hosts.ns3.build import Ns3, build_program
from ulsched.hosts.ns3.collect import about_of, tables_of
from ulsched.hosts.ns3.plan import channel_chunks, write_plan
from ulsched.hosts.ns3.records import Records, read_records, read_rows
from ulsched.hosts.ns3.watch import PacketWatch
from ulsched.paths import source_root
from ulsched.results.columns import table_of
from ulsched.results.layout import Layout
from ulsched.results.result import Result

# The scenario program's own tables. ns3_patches/scenario/plan.h is the other side.
_OWN_TABLES = {
    "files": record_type(start_ns="i8", complete_ns="i8", flow="i8"),
    "downloads": record_type(received_ns="i8", flow="i4", bytes="i4"),
}
_ERROR_LINES = 200
_NO_MEMORY = "there is too little memory for this run. Use fewer seconds, UEs or packets."


def build_scenario_program(ns3: Ns3, flags: Sequence[str] = ()) -> Path:
    """Return the scenario program for this ns-3, building it if the cache has none."""
    source = source_root() / "ns3_patches" / "scenario" / "ulsched-scenario.cc"
    # Little of the run's time is spent in this file, so a quicker build is worth more.
    return build_program(ns3, [source], ["-O1", *flags])


class CellProcess:
    """ns-3, started at once. Close it, or use it as a context manager.

    With `endpoint` None, ns-3's own scheduler serves the cell. Traffic starts once all UEs have
    attached, so an agent first sees a few hundred idle subframes. If the agent has a CPU to itself,
    name it: ns-3 then simulates a subframe while the agent decides it. With `tunnels`, those of
    the server and of each live flow, it runs in real time.
    """

    def __init__(
        self,
        run: Run,
        flows: Sequence[UeFlow],
        endpoint: str | None,
        ns3: Ns3,
        scratch_in: Path | None = None,
        agent_cpu: int | None = None,
        tunnels: Sequence[int] = (),
        is_watched: bool = False,
    ) -> None:
        program = build_scenario_program(ns3)
        self._run, self._flows, self._ns3, self._started = run, flows, ns3, time.monotonic()
        with contextlib.ExitStack() as stack:
            try:
                scratch = tempfile.TemporaryDirectory(prefix="ulsched-", dir=scratch_in)
                self._scratch = Path(stack.enter_context(scratch))
                with _within_memory():
                    self._arrivals = write_plan(
                        self._scratch, run, flows, endpoint, agent_cpu, is_watched
                    )
            except OSError as error:
                raise UlschedError(
                    f"cannot write into {scratch_in or tempfile.gettempdir()}: "
                    f"{error.strerror or 'its disk is full'}. Free some space, or set TMPDIR to a "
                    "folder on another disk."
                ) from None
            # A variable that sets ns-3's defaults would change the run without being recorded.
            hidden = ("NS_ATTRIBUTE_DEFAULT", "NS_GLOBAL_VALUE")
            self._process = subprocess.Popen(
                [program, self._scratch, *map(str, tunnels)],
                pass_fds=tunnels,
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.PIPE,  # not a file, which a full disk would leave empty
                cwd=self._scratch,
                env={name: value for name, value in os.environ.items() if name not in hidden},
            )
            self._errors: deque[bytes] = deque(maxlen=_ERROR_LINES)
            self._subframes_done = 0
            self._rntis: list[int] = []
            self._rntis_known = threading.Event()
            self._threads = [
                threading.Thread(
                    target=_feed, args=(self._process.stdin, channel_chunks(run, flows))
                ),
                threading.Thread(target=self._keep_errors, args=(self._process.stderr,)),
                threading.Thread(target=self._follow, args=(self._process.stdout,)),
            ]
            for thread in self._threads:
                thread.daemon = True
                thread.start()
            self._cleanup = stack.pop_all()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    @property
    def pid(self) -> int:
        """The process's id."""
        return self._process.pid

    def rntis(self) -> list[int]:
        """Wait until traffic starts, and return each UE's RNTI; none if ns-3 ends first."""
        self._rntis_known.wait()
        return self._rntis

    def watch(self) -> PacketWatch:
        """Follow the packets of a run that `is_watched`, once its traffic has begun."""
        layout = scenario_layout(self._run, self._flows, self.rntis())
        listed = self._arrivals
        return PacketWatch(self._scratch, layout, listed.sdus["flow"], listed.starts_packet)

    def is_running(self) -> bool:
        """Tell whether the simulation has yet to end."""
        return self._process.poll() is None

    def wait(self, on_progress: OnProgress | None = None) -> None:
        """Wait for the end, calling `on_progress(subframes done)` a few times a second."""
        follower = self._threads[-1]
        while follower.is_alive():
            follower.join(0.2)
            if on_progress:
                on_progress(self._subframes_done)
        if status := self._process.wait():
            raise UlschedError(f"the simulation stopped: {self._cause(status)}")

    def result(self, on_progress: OnProgress | None = None) -> Result:
        """Wait for the end, and return what was measured."""
        self.wait(on_progress)
        with _within_memory():
            return self._collect()

    def close(self) -> None:
        """End the simulation if it still runs, and remove its files."""
        self._process.kill()
        self._process.wait()
        for thread in self._threads:
            thread.join()
        self._cleanup.close()

    def _collect(self) -> Result:
        records = read_records(self._scratch)
        about = about_of(records, self._run, self._ns3, time.monotonic() - self._started)
        listed = [n for n, f in enumerate(self._flows) if f.settings.traffic not in SELF_CLOCKED]
        is_listed = np.isin(records.sdus["flow"], listed)
        last_ns = records.sdus["arrival_ns"][is_listed].max(initial=-1)  # it may have ended early
        was_sent = self._arrivals.sdus["arrival_ns"] <= last_ns
        starts_packet = np.ones(len(records.sdus), bool)
        starts_packet[is_listed] = self._arrivals.starts_packet[was_sent]
        layout = self._layout(records)
        tables = tables_of(records, layout, np.flatnonzero(starts_packet))
        return Result.measured(layout, tables | self._own_tables(), about)

    def _layout(self, records: Records) -> Layout:
        return scenario_layout(self._run, self._flows, self._rntis)

    def _own_tables(self) -> dict[str, pa.Table]:
        tables = {}
        for name, row_type in _OWN_TABLES.items():
            if len(rows := read_rows(self._scratch / f"{name}.bin", row_type)):
                tables[name] = table_of(rows)
        return tables

    def _follow(self, output: IO[bytes]) -> None:
        with output:
            for line in output:
                if line.startswith(b"subframe "):
                    self._subframes_done = int(line.split()[1])
                elif line.startswith(b"rntis "):
                    self._rntis = [int(word) for word in line.split()[1:]]
                    self._rntis_known.set()
        self._rntis_known.set()

    def _keep_errors(self, errors: IO[bytes]) -> None:
        with errors:
            self._errors.extend(errors)

    def _cause(self, status: int) -> str:
        self._threads[1].join()
        text = b"".join(self._errors).decode(errors="replace")
        if "std::bad_alloc" in text:
            return _NO_MEMORY
        if stated := re.search(r'msg="(.*)", ', text):
            return stated[1]
        if status == 1 and "ulsched: " in text:
            return text.rpartition("ulsched: ")[2].strip()
        how = signal.strsignal(-status) if status < 0 else f"status {status}"
        return "\n".join([f"ns-3 ended ({how}).", *text.splitlines()[-10:]])


@contextlib.contextmanager
def _within_memory() -> Iterator[None]:
    try:
        yield
    except MemoryError:
        raise UlschedError(_NO_MEMORY) from None


def _feed(pipe: IO[bytes], chunks: Iterator[bytes]) -> None:
    with contextlib.suppress(BrokenPipeError), pipe:
        for chunk in chunks:
            pipe.write(chunk)
