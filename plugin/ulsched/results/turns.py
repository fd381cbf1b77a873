"""The figures of each policy, in a run whose policies took turns.

Each turn is measured like a run of its own: a packet counts towards the delays of the turn in
which it came, with its age at that turn's end if it still waited, and towards the throughput of
the turn that delivered it. A policy's turns are then joined end to end.
"""

from collections import defaultdict
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ulsched.results.columns import DELIVERED, WAITING, Rows, Tables
from ulsched.results.figures import run_figures
from ulsched.results.layout import Layout
from ulsched.results.summary import RunFigures

Span = tuple[int, int]

_START_MS = 1  # of the joined turns. What a turn inherits came before that, as a warm-up.
_CLOCKS = {"grants": ("subframe", 1), "downloads": ("received_ns", 10**6)}  # and ticks per ms


def figures_by_policy(layout: Layout, packets: Rows, tables: Tables) -> dict[str, RunFigures]:
    """The table `turns` has each one's `policy`, `from_ms` and `to_ms`."""
    spans: dict[str, list[Span]] = defaultdict(list)
    for turn in tables["turns"].to_pylist():
        if turn["to_ms"] > layout.from_ms:
            spans[turn["policy"]].append((max(turn["from_ms"], layout.from_ms), turn["to_ms"]))
    return {policy: _joined(layout, packets, tables, own) for policy, own in spans.items()}


def _joined(layout: Layout, packets: Rows, tables: Tables, spans: list[Span]) -> RunFigures:
    starts_ms = np.cumsum([_START_MS, *(end - start for start, end in spans)]).tolist()
    joined = replace(layout, from_ms=_START_MS, to_ms=starts_ms[-1])
    turns = list(zip(spans, starts_ms, strict=False))
    own = joined.packet_tables(np.concatenate([_packets(packets, *turn) for turn in turns]))
    for name, clock in _CLOCKS.items():
        if name in tables:
            own[name] = pa.concat_tables(_rows(tables[name], *clock, *turn) for turn in turns)
    return {**run_figures(joined, own), "stalls": []}  # a stall knows no turns


def _packets(packets: Rows, span: Span, new_start_ms: int) -> Rows:
    start_ms, end_ms = span
    came_ms, went_ms = packets["arrival_ms"], packets["arrival_ms"] + packets["delay_ms"]
    own = packets[(start_ms <= came_ms) & (came_ms < end_ms)]
    still_waits = own["arrival_ms"] + own["delay_ms"] > end_ms
    own["fate"][still_waits] = WAITING
    own["delay_ms"][still_waits] = end_ms - own["arrival_ms"][still_waits]
    own["arrival_ms"] += new_start_ms - start_ms

    went_now = (packets["fate"] == DELIVERED) & (start_ms < went_ms) & (went_ms <= end_ms)
    inherited = packets[went_now & (came_ms < start_ms)]
    inherited["delay_ms"] += inherited["arrival_ms"] + new_start_ms - start_ms
    inherited["arrival_ms"] = 0
    return np.concatenate([inherited, own])


def _rows(table: pa.Table, time: str, per_ms: int, span: Span, new_start_ms: int) -> pa.Table:
    start, end = (per_ms * ms for ms in span)
    own = table.filter((pc.field(time) >= start) & (pc.field(time) < end))
    moved = pc.add(own[time], per_ms * new_start_ms - start)
    return own.set_column(own.schema.get_field_index(time), time, moved)
