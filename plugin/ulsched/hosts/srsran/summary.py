"""Reads srsenb's trace, and sums up a testbed run."""

import json
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ulsched.errors import UlschedError
from ulsched.hosts.srsran.traffic import Flow
from ulsched.traffic.statistics import PACKET, Summary, percentiles, ratio, statistics

VERSION = 1
TRACE_VERSION = 1

Row = dict[str, Any]


def read_trace(path: Path) -> Iterator[tuple[int, Row]]:
    """Yield each whole row of a one-cell trace, with the number of subframes before it."""
    subframes = 0
    with path.open() as lines:
        for line in lines:
            if not line.endswith("\n"):
                return
            row = json.loads(line)
            if "version" not in row:
                yield subframes, row
                subframes += "verdict" in row
            elif row["version"] != TRACE_VERSION:
                raise UlschedError(f"{path} is from another version of the adapter. Reinstall it.")


def scheduling_summary(trace: Path, window: range) -> Summary:
    """Return who scheduled the subframes in `window`, and what came of their grants."""
    verdicts: Counter[str] = Counter()
    totals: Counter[str] = Counter()
    round_trips_us = []
    for subframe, row in read_trace(trace):
        if subframe not in window:
            continue
        if "verdict" in row:
            verdicts[row["verdict"]] += 1
            totals.update({name: row[name] for name in row if name.endswith("_grants")})
            if row["round_trip_ns"]:
                round_trips_us.append(row["round_trip_ns"] / 1000)
        elif row["decoded"]:
            totals.update(decoded=1, bytes=row["block_bytes"], padding=row["padding_bytes"])
        else:
            totals["failed"] += 1
    return {
        "padding_share": ratio(totals["padding"], totals["bytes"]),
        "failed_block_share": ratio(totals["failed"], totals["failed"] + totals["decoded"]),
        "subframes": {
            "total": verdicts.total(),
            "agent": verdicts["agent"],
            "fallback": verdicts.total() - verdicts["agent"],
            **{name: verdicts[name] for name in ("late", "absent", "invalid", "deferred")},
        },
        "grants": {
            "issued": totals["agent_grants"],
            "refused": totals["refused_grants"],
            "host": totals["enb_grants"],
        },
        "round_trip_us": percentiles(round_trips_us, (50, 99)),
    }


def traffic_summary(flows: Sequence[Flow], subframes: int) -> Summary:
    """Return delays and rates. A packet that never arrived counts with its age at the end."""
    names = dict.fromkeys(flow.ue.name for flow in flows)
    return {
        **_statistics(flows, subframes),
        "classes": {
            name: _statistics([flow for flow in flows if flow.ue.name == name], subframes)
            for name in names
        },
        "flows": [
            {"ue": number, "class": flow.ue.name, **_statistics([flow], subframes)}
            for number, flow in enumerate(flows, 1)
        ],
    }


def _statistics(flows: Sequence[Flow], subframes: int) -> Summary:
    sent = np.concatenate([flow.sent for flow in flows])
    received = np.concatenate([flow.received for flow in flows])
    packets = np.zeros(len(sent), PACKET)
    packets["bytes"] = np.concatenate([np.full(len(flow.sent), flow.ue.bytes) for flow in flows])
    packets["delay_ms"] = np.where(received >= 0, received, subframes) - sent
    packets["fate"] = received < 0
    return statistics(packets, subframes)
