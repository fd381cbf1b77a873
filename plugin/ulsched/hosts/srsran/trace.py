"""Turns srsenb's trace into a run's tables and counters. docs/srsenb.md describes its lines."""

import json
from collections import Counter
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import pyarrow as pa

from ulsched.errors import UlschedError
from ulsched.hosts.srsran.prb_account import SENT, USES, account
from ulsched.lte.bsr import BSR_HIGH_BYTES
from ulsched.results.figures import percentiles
from ulsched.results.flow_figures import ratio

TRACE_VERSION = 1
HARQ_ROUND_TRIP_MS = 8
TTIS = 10_240

_BUILD_DELAY_MS = 4  # from a grant's decision until the UE has heard it, and builds its block
_NO_UE = -1  # for an RNTI that a UE held only during a random access
_NUMBERS = "subframe cell rnti ue first_prb prbs mcs block_bytes data_bytes padding_bytes"
_GRANTS = pa.schema(
    dict.fromkeys(_NUMBERS.split(), pa.int32())
    | {"retransmission": pa.bool_(), "outcome": pa.string(), "reason": pa.string()}
)
_SIGNALS = pa.schema(
    {"ue": "int32", "kind": "string", "made_ms": "f8", "received_ms": "f8", "bytes": "int32"}
)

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


def first_tti(trace: Path) -> int:
    """Return the TTI at which srsenb started. Its trace must have all that the tables need."""
    _, first = next(read_trace(trace))
    if "sizes_bytes" not in first:
        raise UlschedError(
            "srsenb has the adapter of an earlier release. Run `ulsched srsran install TREE`, and "
            "build srsRAN again."
        )
    return int(first["tti"])


def tables_of(trace: Path, window: range, ue_of: Mapping[int, int]) -> dict[str, pa.Table]:
    """Return the `grants` and `signals` of these subframes. `ue_of` has each RNTI's UE."""
    grants: list[Row] = []
    signals: list[Row] = []
    latest: dict[tuple[int, ...], tuple[Row, Row]] = {}  # a HARQ process's new block, and last try
    start_tti = first_tti(trace)

    def time_ms(tti: int, near: int) -> int:
        """Return when this TTI had been received. PHY threads write their lines out of order."""
        offset = (tti - start_tti - near + TTIS // 2) % TTIS - TTIS // 2
        return near + offset + 1 - window.start

    def signal(rnti: int, kind: str, made_ms: int, received_ms: int, size: int | None) -> None:
        if 0 <= received_ms < len(window):
            values = ue_of.get(rnti, _NO_UE), kind, made_ms, received_ms, size
            signals.append(dict(zip(_SIGNALS.names, values, strict=True)))

    for near, row in read_trace(trace):
        now_ms = time_ms(row["tti"], near)
        process = row["cell"], now_ms % HARQ_ROUND_TRIP_MS
        if "verdict" in row:
            for tti, rnti in row["srs"]:
                signal(rnti, "sr", time_ms(tti, near) - 1, time_ms(tti, near), None)
            for grant in _grants(row, now_ms, ue_of):
                key = (grant["rnti"], *process)
                is_repeat = grant["retransmission"] and key in latest
                latest[key] = latest[key][0] if is_repeat else grant, grant
                if 0 <= now_ms < len(window):
                    grants.append(grant)
        elif tries := latest.get((row["rnti"], *process)):
            first, last = tries
            last["outcome"] = "decoded" if row["decoded"] else "failed"
            if row["decoded"]:
                first |= {name: row[name] for name in ("data_bytes", "padding_bytes")}
            if row["bsr"]:
                size = sum(int(BSR_HIGH_BYTES[index]) for index in row["bsr"] if index > 0)
                signal(row["rnti"], "bsr", first["subframe"] + _BUILD_DELAY_MS, now_ms, size)
    return {
        "grants": pa.Table.from_pylist(grants, _GRANTS).sort_by("subframe"),
        "signals": pa.Table.from_pylist(signals, _SIGNALS).sort_by("received_ms"),
    }


def signalled_packets(
    trace: Path, window: range, ue_of: Mapping[int, int]
) -> Iterator[tuple[int, int, int, bool]]:
    """Yield the time, UE and size of each packet that was marked or dropped, and if dropped."""
    for subframe, row in read_trace(trace):
        for rnti, size_bytes, is_dropped in row.get("aqm_packets", ()):
            if subframe >= window.start and rnti in ue_of:
                yield subframe - window.start, ue_of[rnti], size_bytes, bool(is_dropped)


def _grants(subframe: Row, now_ms: int, ue_of: Mapping[int, int]) -> Iterator[Row]:
    """A new block's contents stay unknown unless one of its transmissions is decoded."""
    blocks = zip(subframe["blocks"], subframe["sizes_bytes"], subframe["by_agent"], strict=True)
    for (rnti, first_prb, prbs, mcs, is_new), size_bytes, is_agents in blocks:
        unknown_or_none = None if is_new else 0
        numbers = [now_ms, subframe["cell"], rnti, ue_of.get(rnti, _NO_UE), first_prb, prbs, mcs]
        sizes = [size_bytes, unknown_or_none, unknown_or_none]
        reason = ("agent" if is_agents else "host") if is_new else "retransmission"
        if size_bytes:  # else it carries only a CQI
            values = *numbers, *sizes, not is_new, "pending", reason
            yield dict(zip(_GRANTS.names, values, strict=True))


def scheduling_summary(trace: Path, window: range, cell_prbs: int = 25) -> Row:
    """Return who scheduled the subframes in `window`, and what became of their PRBs."""
    verdicts: Counter[str] = Counter()
    totals: Counter[str] = Counter()
    uses: Counter[str] = Counter()
    while_waiting: Counter[str] = Counter()
    round_trips_us = []
    for subframe, row in read_trace(trace):
        if subframe not in window:
            continue
        if "verdict" not in row:
            totals.update(blocks=1, failed=not row["decoded"])
            continue
        verdicts[row["verdict"]] += 1
        for name in ("agent_grants", "refused_grants", "enb_grants", "overtaken"):
            totals[name] += row.get(name, 0)
        if row["verdict"] == "agent":
            totals["ahead"] += row.get("ahead_subframes", 0)
        if "blocks" in row:
            uses += (here := account(row, cell_prbs))
            if row["waiting"] or row["held_up"]:
                while_waiting += here
        if row["round_trip_ns"]:
            round_trips_us.append(row["round_trip_ns"] / 1000)
    return {
        "prbs": {
            **{use: ratio(uses[use], uses.total()) for use in USES},
            "used_while_data_waits": ratio(
                sum(while_waiting[use] for use in SENT),
                while_waiting.total() - while_waiting["control"],
            ),
        },
        "failed_block_share": ratio(totals["failed"], totals["blocks"]),
        "subframes": {
            "total": verdicts.total(),
            "agent": verdicts["agent"],
            "fallback": verdicts.total() - verdicts["agent"] - verdicts["deferred"],
            **{name: verdicts[name] for name in ("late", "absent", "invalid", "deferred")},
            "overtaken": totals["overtaken"],
        },
        "ahead_subframes_mean": ratio(totals["ahead"], verdicts["agent"]),
        "grants": {
            "issued": totals["agent_grants"],
            "refused": totals["refused_grants"],
            "host": totals["enb_grants"],
        },
        "round_trip_us": percentiles(round_trips_us, (50, 99)),
    }
