"""Opens the tables of a finished run, and finds its worst packets."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from ulsched.arrays import Bools, Floats
from ulsched.errors import UlschedError
from ulsched.results.explain.parts import PARTS
from ulsched.results.stored import DETAILS_VERSION, read_summary
from ulsched.traffic.statistics import Summary

Columns = dict[str, np.ndarray]

_OF_EVERY_GRANT = (
    "subframe",
    "cell",
    "ue",
    "prbs",
    "mcs",
    "block_bytes",
    "retransmission",
    "outcome",
)


class StoredRun(NamedTuple):
    """A run's folder. docs/runs.md describes its tables."""

    summary: Summary
    packets: Columns
    parts_ms: Floats  # (packets, PARTS), with NaN for a packet that was not delivered
    grants: Columns
    signals: Columns

    def of_class(self, name: str) -> Bools:
        """Return which packets are this class's."""
        flows = [n for n, flow in enumerate(self.summary["flows"]) if flow["class"] == name]
        return np.isin(self.packets["flow"], flows)

    def undelivered_share(self, name: str) -> float:
        """Return the share of a class's packets that its parts leave out."""
        delivered = self.summary["classes"][name]["delivered_share"]
        return 0 if delivered is None else float(1 - delivered)

    def prbs(self, cell: int) -> int:
        """Return a cell's bandwidth, which the summaries of earlier releases have only once."""
        own = self.summary["cells"][cell]
        return int(own.get("prbs") or self.summary["run"]["scenario"]["cell"]["prbs"])

    def tail_parts_ms(self, name: str) -> dict[str, float] | None:
        """Return the mean parts of the slowest 5% of a class's delivered packets."""
        parts_ms = self.parts_ms[self.of_class(name) & (self.packets["fate"] == "delivered")]
        if len(parts_ms) == 0:
            return None
        slowest = np.argsort(parts_ms.sum(1))[len(parts_ms) * 95 // 100 :]
        return dict(zip(PARTS, parts_ms[slowest].mean(0).tolist(), strict=True))

    def worst_packets(self, names: Sequence[str], count: int) -> list[int]:
        """Return the rows of the slowest packets, from each class in turn.

        Packets that waited in one UE at one time tell one story, so only the slowest is taken.
        """
        packets = self.packets
        start_ms, end_ms = packets["arrival_ms"], packets["arrival_ms"] + packets["delay_ms"]
        is_open = np.isin(packets["fate"], ["delivered", "waiting"])
        candidates = [self.of_class(name) & is_open for name in names]
        rows: list[int] = []
        while len(rows) < count and (candidates := [own for own in candidates if own.any()]):
            for own in candidates:
                row = int(np.where(own, packets["delay_ms"], -1).argmax())
                overlaps = (start_ms <= end_ms[row]) & (end_ms >= start_ms[row])
                own &= ~(overlaps & (packets["ue"] == packets["ue"][row]))
                rows.append(row)
        return rows[:count]


def find_summary(folder: Path) -> Summary:
    """Return the summary of the run in this folder, or say where to find one."""
    if not (folder / "summary.json").is_file():
        if runs := sorted(folder.glob("runs/*/summary.json")):
            raise UlschedError(
                f"{folder} is a campaign. Name one of its runs, such as {runs[0].parent}"
            )
        raise UlschedError(
            f"{folder} holds no finished run. Name the --out folder of `ulsched simulate` or "
            "`ulsched ns3 run`."
        )
    summary = read_summary(folder)
    if not all(isinstance(summary.get(name), dict) for name in ("classes", "run", "hol_ms")):
        raise UlschedError(
            f"{folder} holds no run of a scenario. Make one with `ulsched simulate`."
        )
    return summary


def open_run(folder: Path, summary: Summary) -> StoredRun:
    """Read the tables that explain the run with this summary."""
    packets = _read(
        folder / "packets.parquet", ["ue", "flow", "arrival_ms", "bytes", "delay_ms", "fate"]
    )
    parts = _read(folder / "delay_parts.parquet", [f"{name}_ms" for name in PARTS])
    parts_ms = np.column_stack(list(parts.values()))
    if len(parts_ms) != len(packets["ue"]):
        raise UlschedError(f"the tables in {folder} are of different runs. Run it again.")
    signals = _read(folder / "signals.parquet")
    return StoredRun(summary, packets, parts_ms, open_grants(folder), signals)


def is_replay(folder: Path) -> bool:
    """Tell whether the folder holds only grants, as `ulsched replay --out` writes."""
    others = ("summary.json", "packets.parquet")
    has_others = any((folder / name).exists() for name in others)
    return (folder / "grants.parquet").is_file() and not has_others


def open_grants(folder: Path) -> Columns:
    """Read the table of grants. Only some of its columns are in every folder."""
    grants = _read(folder / "grants.parquet")
    if missing := [name for name in _OF_EVERY_GRANT if name not in grants]:
        raise UlschedError(f"{folder / 'grants.parquet'} has no column {missing[0]}. Run it again.")
    return grants


def _read(path: Path, columns: list[str] | None = None) -> Columns:
    try:
        table = pq.read_table(path, columns=columns)
    except (OSError, pa.ArrowException):
        raise UlschedError(f"{path} is missing or damaged. Run it again.") from None
    if (table.schema.metadata or {}).get(b"version", DETAILS_VERSION) != DETAILS_VERSION:
        raise UlschedError(f"{path} is of a later version. Upgrade ulsched.")
    return {name: table[name].to_numpy() for name in table.column_names}
