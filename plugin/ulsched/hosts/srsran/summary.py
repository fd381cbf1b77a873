"""Reads srsenb's trace, and sums up a testbed run."""

import json
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ulsched.errors import UlschedError
from ulsched.hosts.srsran.prb_account import SENT, USES, account
from ulsched.results.figures import percentiles
from ulsched.results.flow_figures import ratio

TRACE_VERSION = 1

Row = dict[str, Any]


def read_trace(path: Path) -> Iterator[tuple[int, Row]]:
    """Yield each whole row of a trace, with the number of the first cell's subframes before it."""
    subframes = 0
    with path.open() as lines:
        for line in lines:
            if not line.endswith("\n"):
                return
            row = json.loads(line)
            if "version" not in row:
                yield subframes, row
                subframes += "verdict" in row and row["cell"] == 0
            elif row["version"] != TRACE_VERSION:
                raise UlschedError(f"{path} is from another version of the adapter. Reinstall it.")


def scheduling_summary(trace: Path, window: range, cell_prbs: int = 25) -> Row:
    """Return who scheduled the subframes in `window`, and what came of their grants."""
    verdicts: Counter[str] = Counter()
    totals: Counter[str] = Counter()
    uses: Counter[str] = Counter()
    while_waiting: Counter[str] = Counter()
    round_trips_us, placing_us = [], []
    for subframe, row in read_trace(trace):
        if subframe not in window:
            continue
        if "verdict" in row:
            verdicts[row["verdict"]] += 1
            totals.update({name: row[name] for name in row if name.endswith("_grants")})
            totals.update(prbs=row.get("prbs", 0), overtaken=int(row.get("overtaken", 0)))
            if "blocks" in row:
                uses += (here := account(row, cell_prbs))
                if row["waiting"] or row["held_up"]:
                    while_waiting += here
            if "placing_ns" in row:
                placing_us.append(row["placing_ns"] / 1000)
            if row["round_trip_ns"]:
                round_trips_us.append(row["round_trip_ns"] / 1000)
        elif row["decoded"]:
            totals.update(decoded=1, bytes=row["block_bytes"], padding=row["padding_bytes"])
        else:
            totals["failed"] += 1
    blocks = totals["agent_grants"] + totals["enb_grants"]
    retransmissions = max(totals["failed"] + totals["decoded"] - blocks, 0)
    return {
        "prb_share": ratio(totals["prbs"], cell_prbs * verdicts.total()),
        "prbs": {
            **{use: ratio(uses[use], uses.total()) for use in USES},
            "used_while_data_waits": ratio(
                sum(while_waiting[use] for use in SENT),
                while_waiting.total() - while_waiting["control"],
            ),
        },
        "retransmissions_per_block": ratio(retransmissions, blocks),
        "padding_share": ratio(totals["padding"], totals["bytes"]),
        "failed_block_share": ratio(totals["failed"], totals["failed"] + totals["decoded"]),
        "subframes": {
            "total": verdicts.total(),
            "agent": verdicts["agent"],
            "fallback": verdicts.total() - verdicts["agent"],
            **{name: verdicts[name] for name in ("late", "absent", "invalid", "deferred")},
            "overtaken": totals["overtaken"],
        },
        "grants": {
            "issued": totals["agent_grants"],
            "refused": totals["refused_grants"],
            "host": totals["enb_grants"],
        },
        "round_trip_us": percentiles(round_trips_us, (50, 99)),
        "placing_us": percentiles(placing_us, (50, 99)),
    }
