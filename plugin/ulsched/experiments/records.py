"""Reads what the scenario program wrote. ns3_patches/scenario/plan.h is the other side."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from ulsched.arrays import Floats, record_type
from ulsched.traffic.statistics import DOWNLOAD, Rows

WAITING, LOST, DROPPED = -1, -2, -3  # in place of a time
SR = -1  # in place of a BSR's bytes
OUTCOMES = ("unused", "decoded", "failed", "pending")

SDU = record_type(
    arrival_ns="i8", built_ns="i8", received_ns="i8", delivered_ns="i8", flow="i4", bytes="i4"
)
HOL_SAMPLE = record_type(subframe="i4", ue="i4", true_ms="f4", estimated_ms="f4")
GRANT = record_type(
    subframe="i4",
    ue="i4",
    block_bytes="i4",
    data_bytes="i4",
    padding_bytes="i4",
    first_prb="i1",
    prbs="i1",
    mcs="i1",
    retransmission="?",
    outcome="i1",
)
SIGNAL = record_type(made_ns="i8", received_ns="i8", ue="i4", bytes="i4")
FILE = record_type(start_ns="i8", complete_ns="i8", flow="i8")


class Records(NamedTuple):
    """The ground truth of one run. Times and subframes count from the start of traffic."""

    sdus: Rows  # by flow, and then by time
    grants: Rows
    signals: Rows
    files: Rows
    downloads: Rows
    hol: Rows
    round_trips_us: Floats
    totals: dict[str, int]


def read_records(scratch: Path) -> Records:
    """Return the records of a run that has ended."""
    words = (scratch / "totals.txt").read_text(encoding="ascii").split()
    sdus = np.fromfile(scratch / "sdus.bin", SDU)
    return Records(
        sdus[np.argsort(sdus["flow"], kind="stable")],
        np.fromfile(scratch / "grants.bin", GRANT),
        np.fromfile(scratch / "signals.bin", SIGNAL),
        np.fromfile(scratch / "files.bin", FILE),
        np.fromfile(scratch / "downloads.bin", DOWNLOAD),
        np.fromfile(scratch / "hol.bin", HOL_SAMPLE),
        np.fromfile(scratch / "round_trips.bin", np.int64) / 1e3,
        dict(zip(words[::2], map(int, words[1::2]), strict=True)),
    )
