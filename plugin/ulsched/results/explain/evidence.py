"""A run's tables as columns, and what they show of its slowest packets."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ulsched.arrays import Bools, Floats, Ints
from ulsched.errors import UlschedError
from ulsched.results.columns import PARTS, Columns, columns_of
from ulsched.results.result import SUMMARY, Result, load_run, read_table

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
_MOST_TRACED = 500  # late packets, spread over the run: enough for a share


class Evidence:
    """One run. A table that its host or release did not write has no columns."""

    def __init__(self, result: Result) -> None:
        self.summary = result.summary
        self.tables = result.tables
        self.packets, self.grants, self.signals, parts = (
            columns_of(result.tables[name]) if name in result.tables else {}
            for name in ("packets", "grants", "signals", "delay_parts")
        )
        # (packets, PARTS), with NaN for a packet that was not delivered
        self.parts_ms: Floats | None = None
        if parts:
            self.parts_ms = np.column_stack([parts[f"{name}_ms"] for name in PARTS])
            if len(self.parts_ms) != len(self.packets["ue"]):
                raise UlschedError("the folder's tables are of different runs. Run it again.")

    def of_class(self, name: str) -> Bools:
        """Return which packets are this class's."""
        flows = [n for n, flow in enumerate(self.summary["flows"]) if flow["class"] == name]
        return np.isin(self.packets["flow"], flows)

    def undelivered_share(self, name: str) -> float:
        """Return the share of a class's packets that its parts leave out."""
        delivered = self.summary["classes"][name]["delivered_share"]
        return 0 if delivered is None else float(1 - delivered)

    def slowest(self, name: str) -> Ints:
        """Return the rows of the slowest 5% of a class's delivered packets."""
        rows = np.flatnonzero(self.of_class(name) & (self.packets["fate"] == "delivered"))
        return rows[np.argsort(self.packets["delay_ms"][rows])[len(rows) * 95 // 100 :]]

    def late(self, name: str) -> Ints:
        """Return the rows of a class's packets that came, or still wait, beyond their budget."""
        budgets_ms = np.array([flow["budget_ms"] or np.inf for flow in self.summary["flows"]])
        is_late = self.packets["delay_ms"] > budgets_ms[self.packets["flow"]]
        return np.flatnonzero(self.of_class(name) & is_late)

    def tail_parts_ms(self, name: str) -> dict[str, float] | None:
        """Return the mean parts of the slowest 5% of a class's delivered packets."""
        if self.parts_ms is None or len(rows := self.slowest(name)) == 0:
            return None
        return dict(zip(PARTS, self.parts_ms[rows].mean(0).tolist(), strict=True))

    def served_meanwhile(self, rows: Ints) -> dict[str, float]:
        """Return who had the band while these packets waited, as shares of the PRBs granted.

        A grant is for a UE and not for a flow, so other UEs go by all the classes that they send.
        The packets' own UE is named "".
        """
        classes: dict[int, dict[str, None]] = {}
        for flow in self.summary["flows"]:
            classes.setdefault(flow["ue"], {})[flow["class"]] = None
        packets, grants = self.packets, self.grants
        order = np.argsort(grants["subframe"], kind="stable")
        subframes = grants["subframe"][order]
        prbs: Counter[str] = Counter()
        for row in np.sort(rows)[:: len(rows) // _MOST_TRACED + 1]:
            start_ms, ue = packets["arrival_ms"][row], packets["ue"][row]
            # The grant that carried it came about a HARQ round trip before it was decoded.
            end_ms = start_ms + packets["delay_ms"][row] - self.summary["harq_round_trip_ms"]
            during = order[slice(*np.searchsorted(subframes, [start_ms, end_ms]))]
            during = during[grants["cell"][during] == packets["cell"][row]]
            for other in np.unique(grants["ue"][during]).tolist():
                name = "" if other == ue else "+".join(classes.get(other, ["no measured flow"]))
                prbs[name] += int(grants["prbs"][during][grants["ue"][during] == other].sum())
        return {name: count / prbs.total() for name, count in prbs.most_common()}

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


def find_run(folder: Path) -> Result:
    """Return the run in this folder, or say where to find one."""
    if (folder / SUMMARY).is_file():
        return load_run(folder)
    if runs := sorted(folder.glob(f"runs/*/{SUMMARY}")):
        raise UlschedError(
            f"{folder} is a campaign. Name one of its runs, such as {runs[0].parent}"
        )
    raise UlschedError(f"{folder} holds no finished run. Name the --out folder of a command.")


def is_replay(folder: Path) -> bool:
    """Tell whether the folder holds only grants, as `ulsched replay --out` writes."""
    has_others = any((folder / name).exists() for name in (SUMMARY, "packets.parquet"))
    return (folder / "grants.parquet").is_file() and not has_others


def replayed_grants(folder: Path) -> Columns:
    """Read a replay's table of grants."""
    grants = columns_of(read_table(folder / "grants.parquet"))
    if missing := [name for name in _OF_EVERY_GRANT if name not in grants]:
        raise UlschedError(f"{folder / 'grants.parquet'} has no column {missing[0]}. Run it again.")
    return grants
