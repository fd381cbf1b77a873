"""Runs the C++ load generator in driver/, which sends a busy cell's reports through the hook."""

import os
import subprocess
import tempfile
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from typing_extensions import Self

from ulsched.arrays import Records
from ulsched.errors import UlschedError
from ulsched.hosts import toolchain
from ulsched.lte.blocks import BLOCK_BYTES
from ulsched.lte.bsr import BSR_LOW_BYTES
from ulsched.lte.mcs import REQUIRED_SINR_DB

SAMPLE = np.dtype(
    [
        ("time_ns", "i8"),  # on the monotonic clock
        ("call_ns", "i8"),  # how long the host was held up
        ("round_trip_ns", "i8"),  # 0: no reply in time
        ("report_bytes", "i4"),
        ("ahead_subframes", "i4"),
        ("allocations", "i4"),  # by the host's thread during the call,
        ("sleeps", "i4"),  # and the times that it blocked
        ("is_echo", "?"),
        ("verdict", "u1"),
        ("grants", "u1"),
        ("illegal_grants", "u1"),
    ],
    align=True,
)


@dataclass(frozen=True)
class Load:
    """A cell of 100 PRBs whose backlogged UEs offer more than it can carry."""

    connected: int = 20
    backlogged: int = 20
    subbands: int = 1
    churn_subframes: int = 0  # replace one UE this often; 0: never


def build() -> Path:
    """Return the driver's program, compiling it the first time."""
    folder = Path(__file__).with_name("driver")
    return toolchain.build_hook_program([folder / "driver.cc", folder / "load.cc"])


class LoadDriver:
    """A running driver. `options` are the hook's; `period_us` 0 runs it as fast as it can go.

    `cpu` pins the thread that calls the hook, and `priority` makes it SCHED_FIFO.
    With an `echo` endpoint, each 50 subframes are followed by 50 echoes of the same sizes.
    """

    def __init__(
        self,
        endpoint: str,
        load: Load,
        subframes: int,
        options: str = "",
        *,
        echo: str = "",
        period_us: int = 1000,
        cpu: int | None = None,
        priority: int = 0,
    ) -> None:
        shape = load.connected, load.backlogged, load.subbands, load.churn_subframes
        tables = BLOCK_BYTES, np.nan_to_num(REQUIRED_SINR_DB, posinf=999), BSR_LOW_BYTES
        pace = subframes, period_us, -1 if cpu is None else cpu, priority
        numbers = [*shape, *pace, *(n for table in tables for n in table.flat)]
        with ExitStack() as stack:
            self._output = stack.enter_context(tempfile.TemporaryFile())
            with tempfile.TemporaryFile("w+") as orders:
                print(options, endpoint, echo, *numbers, sep="\n", file=orders)
                orders.seek(0)
                self.process = subprocess.Popen(
                    [build()], stdin=orders, stdout=self._output, stderr=subprocess.PIPE, text=True
                )
            stack.enter_context(self.process)
            stack.callback(self.process.kill)
            self._resources = stack.pop_all()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._resources.close()

    def subframes_done(self) -> int:
        """Return how many samples it has written so far."""
        return os.fstat(self._output.fileno()).st_size // SAMPLE.itemsize

    def samples(self) -> Records:
        """Wait for the end, and return one SAMPLE for each subframe and each echo."""
        _, complaint = self.process.communicate()
        if self.process.returncode:
            raise UlschedError(complaint.strip() or "the load driver was killed. Run it again.")
        self._output.seek(0)
        return np.frombuffer(self._output.read(), SAMPLE)
