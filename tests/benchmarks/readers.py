"""Measures what long input files cost to read, beside Python's csv module on the same text.

python tests/benchmarks/readers.py
"""

import csv
import tempfile
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import NamedTuple

from ulsched.traffic.channel_log import read_channel_log
from ulsched.traffic.packet_trace import read_packet_trace

ROWS = 1_000_000


class Cost(NamedTuple):
    """Of reading one file, in a process that has read none."""

    cpu_s: float
    over_csv: float  # its CPU time over that of splitting the rows and no more
    more_mb: float  # by which the process's peak memory grew


def _path_loss_row(n: int) -> str:
    return f"{n / 1000:.3f},{100 + n % 3001 / 100:.2f}\n"


def _drive_test_row(n: int) -> str:
    stamp = time.strftime("%Y.%m.%d_%H.%M.%S", time.gmtime(n // 2))
    rsrp = -70 - n % 47 if n % 50 else "-"
    return f"{stamp},{10 + n / 1e6:.6f},{50 + n / 1e6:.6f},42,A,17,LTE,{rsrp},-11,12,9\n"


def _packet_row(n: int) -> str:
    return f"{n / 1000:.4f},{100 + n % 1400}\n"


_DRIVE_TEST = "Timestamp,Longitude,Latitude,Speed,Operatorname,CellID,NetworkMode,RSRP,RSRQ,SNR,CQI"
_FILES: dict[str, tuple[Callable[[Path], tuple[object, ...]], str, Callable[[int], str]]] = {
    "path loss": (read_channel_log, "time_s,path_loss_db", _path_loss_row),
    "drive test": (read_channel_log, _DRIVE_TEST, _drive_test_row),
    "packets": (read_packet_trace, "time_s,bytes", _packet_row),
}


def costs(rows: int = ROWS) -> Iterator[tuple[str, Cost]]:
    """Yield each kind of file, and the cost of one with this many rows."""
    for name, (read, header, row) in _FILES.items():
        with tempfile.TemporaryDirectory(prefix="ulsched-") as folder:
            path = Path(folder, "input.csv")
            with path.open("w", encoding="ascii") as file:
                file.write(f"{header}\n")
                file.writelines(map(row, range(rows)))
            with ProcessPoolExecutor(1, get_context("spawn")) as pool:
                yield name, pool.submit(_cost, read, path).result()


def _cost(read: Callable[[Path], object], path: Path) -> Cost:
    before_mb, start_s = _peak_mb(), time.process_time()
    read(path)
    cpu_s, more_mb = time.process_time() - start_s, _peak_mb() - before_mb
    start_s = time.process_time()
    with path.open(encoding="ascii") as file:
        for _ in csv.reader(file):
            pass
    return Cost(cpu_s, cpu_s / (time.process_time() - start_s), more_mb)


def _peak_mb() -> float:
    # getrusage would start from the parent's peak.
    status = Path("/proc/self/status").read_text(encoding="ascii", errors="replace")
    return int(status.partition("VmHWM:")[2].split()[0]) / 1024


if __name__ == "__main__":
    for kind, cost in costs():
        print(
            f"{kind}, {ROWS:,} rows: {cost.cpu_s:.1f} s of CPU ({cost.over_csv:.0f} times the csv "
            f"module's), and {cost.more_mb:.0f} MB"
        )
