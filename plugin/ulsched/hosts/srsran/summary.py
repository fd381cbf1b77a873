"""Reads srsenb's trace, and sums up a testbed run."""

import json
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ulsched.errors import UlschedError
from ulsched.hosts.srsran.traffic import Flow

VERSION = 1
TRACE_VERSION = 1

Summary = dict[str, Any]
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
        "padding_share": _share(totals["padding"], totals["bytes"]),
        "failed_block_share": _share(totals["failed"], totals["failed"] + totals["decoded"]),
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
        "round_trip_us": _percentiles(round_trips_us, (50, 99)),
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
    sizes = np.concatenate([np.full(len(flow.sent), flow.ue.bytes) for flow in flows])
    delivered = received >= 0
    delays_ms = np.where(delivered, received, subframes) - sent
    return {
        "delay_ms": _percentiles(delays_ms.tolist(), (50, 95, 99)),
        "delivered_share": _share(int(delivered.sum()), len(sent)),
        "offered_kbps": 8 * int(sizes.sum()) / subframes,
        "throughput_kbps": 8 * int(sizes[delivered].sum()) / subframes,
    }


def _percentiles(values: Sequence[float], ranks: Sequence[int]) -> dict[str, float | None]:
    return {f"p{rank}": float(np.percentile(values, rank)) if values else None for rank in ranks}


def _share(part: int, whole: int) -> float | None:
    return part / whole if whole else None
