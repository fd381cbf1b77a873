"""Reads what the recorder wrote. ns3_patches/model/ulsched-records.h is the other side."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ulsched.arrays import Floats, Ints, record_type
from ulsched.results.columns import Rows

WAITING, LOST, DROPPED = -1, -2, -3  # in place of a time
# Why an SDU was not delivered: RELEASED loses it, and the others drop it.
OVERFLOWED, DISCARDED, NO_BEARER, RELEASED, SIGNALLED = -3, -4, -5, -6, -7
SR = -1  # in place of a BSR's bytes

SDU = record_type(
    arrival_ns="i8", built_ns="i8", received_ns="i8", delivered_ns="i8", flow="i4", bytes="i4"
)
HOL_SAMPLE = record_type(subframe="i4", ue="i4", true_ms="f4", estimated_ms="f4")
GRANT = record_type(
    subframe="i4",
    cell="i4",
    rnti="i4",
    ue="i4",
    block_bytes="i4",
    data_bytes="i4",
    padding_bytes="i4",
    worth="f4",
    sinr_db="f4",
    first_prb="i1",
    prbs="i1",
    mcs="i1",
    retransmission="?",
    outcome="i1",
    reason="i1",
)
SIGNAL = record_type(made_ns="i8", received_ns="i8", ue="i4", bytes="i4")
AQM = record_type(time_ns="i8", flow="i4", is_dropped="?")
LINK = record_type(from_ns="i8", ue="i4", cell="i4", rnti="i8")
CELL = record_type(id="i4", prbs="i4")
UE = record_type(imsi="i8", node="i4", sends_srs="i4")

ARRIVAL = record_type(arrival_ns="i8", flow="i4", bytes="i4", lcid="i8")
FATE = record_type(serial="i8", built_ns="i8", received_ns="i8", delivered_ns="i8")
AQM_SIGNAL = record_type(serial="i8", time_ns="i8", is_dropped="i8")


class Records(NamedTuple):
    """The ground truth of one run. Times and subframes count from the start of recording."""

    sdus: Rows  # by flow, and then by time
    lcids: NDArray[np.int8]  # of each SDU
    causes: NDArray[np.int8]  # why each was not delivered; else 0
    aqm: Rows  # the SDUs that queue management marked or dropped
    grants: Rows
    signals: Rows
    hol: Rows
    links: Rows
    cells: Rows
    ues: Rows
    round_trips_us: Floats
    totals: dict[str, int]

    def cells_of(self, ue: int, times_ms: NDArray[Any]) -> Ints:
        """Return the UE's cell at these times: while it has none, its last, or else its first."""
        links = self.links[(self.links["ue"] == ue) & (self.links["cell"] >= 0)]
        if len(links) == 0:
            return np.zeros(len(times_ms), int)
        return links["cell"][np.searchsorted(links["from_ns"][1:] / 1e6, times_ms, "right")]


def read_records(folder: Path) -> Records:
    """Return the records of a run that has ended, be it by a crash."""
    totals = read_totals(folder)
    end_ns = totals["end_ns"]

    def rows(name: str, dtype: np.dtype[Any], time: str, end: float) -> Rows:
        """The totals are written last, so a run that was killed may have later rows."""
        found = read_rows(folder / f"{name}.bin", dtype)
        return found if (in_time := found[time] <= end).all() else found[in_time]

    arrivals = rows("sdus", ARRIVAL, "arrival_ns", end_ns)
    fates = rows("fates", FATE, "serial", len(arrivals) - 1)
    fates = fates[fates["built_ns"] <= end_ns]
    sdus = np.zeros(len(arrivals), SDU)
    for name in ("arrival_ns", "flow", "bytes"):
        sdus[name] = arrivals[name]
    for name in ("built_ns", "received_ns", "delivered_ns"):
        sdus[name] = WAITING
        sdus[name][fates["serial"]] = fates[name]
    sdus["delivered_ns"][sdus["delivered_ns"] > end_ns] = WAITING
    signalled = rows("aqm", AQM_SIGNAL, "time_ns", end_ns)
    aqm = np.zeros(len(signalled), AQM)
    aqm["time_ns"], aqm["is_dropped"] = signalled["time_ns"], signalled["is_dropped"]
    aqm["flow"] = sdus["flow"][signalled["serial"]]
    sdus["delivered_ns"][signalled["serial"][aqm["is_dropped"]]] = SIGNALLED
    by_flow = np.argsort(sdus["flow"], kind="stable")
    sdus = sdus[by_flow]
    causes = np.minimum(sdus["delivered_ns"], 0).astype(np.int8)
    sdus["delivered_ns"][causes < DROPPED] = DROPPED
    sdus["delivered_ns"][causes == RELEASED] = LOST
    grants = rows("grants", GRANT, "subframe", end_ns // 10**6 - 2)
    return Records(
        sdus,
        arrivals["lcid"].astype(np.int8)[by_flow],
        causes,
        aqm,
        grants[np.lexsort((grants["cell"], grants["subframe"]))],
        rows("signals", SIGNAL, "made_ns", end_ns),
        rows("hol", HOL_SAMPLE, "subframe", -(-end_ns // 10**6)),
        rows("links", LINK, "from_ns", end_ns),
        read_rows(folder / "cells.bin", CELL),
        read_rows(folder / "ues.bin", UE),
        np.fromfile(folder / "round_trips.bin", np.int64) / 1e3,
        totals,
    )


def read_totals(folder: Path) -> dict[str, int]:
    """Return the counters, of which `end_ns` says how far the other files go."""
    words = (folder / "totals.txt").read_text(encoding="ascii").split()
    return dict(zip(words[::2], map(int, words[1::2]), strict=False))


def read_rows(file: Path, dtype: np.dtype[Any], first: int = 0) -> Rows:
    """Return a file's whole rows, from this one on."""
    count = file.stat().st_size // dtype.itemsize - first
    return np.fromfile(file, dtype, count, offset=first * dtype.itemsize)
