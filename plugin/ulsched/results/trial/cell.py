"""Follows one cell through its recordings, a window of time at once.

It keeps each UE's sums for each slice, and a bounded sample of each flow's inferred packets.
"""

from collections import Counter
from collections.abc import Iterator
from enum import IntEnum
from pathlib import Path

import numpy as np

from ulsched.agent import ulsched_pb2 as pb
from ulsched.agent.config import AgentConfig
from ulsched.arrays import Floats, Ints
from ulsched.results.columns import Rows
from ulsched.results.trial.arrivals import infer_packets, padding_bytes
from ulsched.results.trial.causes import busy_shares
from ulsched.results.trial.events import COUNTERS, Batch, Events, joined
from ulsched.results.trial.timeline import Span, Timeline
from ulsched.results.trial.ues import Flow, Roster, Ue

_BATCH_REPORTS = 1000
_WINDOW_SUBFRAMES = 40_000
_MARGIN_SUBFRAMES = 10_000  # seen on each side of a window; longer delays come out too short
_LONGEST_GAP_SUBFRAMES = 24 * 3600 * 1000

Link = IntEnum(
    "Link", "MS BYTES SINR_DB SINRS BLOCKS FAILED LOST ROOM_BYTES PADDING GRANTS AGENTS", start=0
)


class CellTrial:
    """Takes a cell's reports, then `flush`. Each flow's packets go to a file in `traces`."""

    def __init__(self, number: int, settings: pb.Cell, span: Span, traces: Path) -> None:
        self.number, self.settings = number, settings
        self.timeline = Timeline(span)
        self.roster = Roster(traces, number)
        self.config = AgentConfig()  # at the latest report
        self.leads = Counter[int]()  # reports by their ahead_subframes
        self.early_deferred = 0  # subframes before the span that were left to the host
        self.traffic_start: float | None = None  # time 0 of the traces
        self._origin = 0  # the host's subframe at the cell's time 0
        self._batch = Batch()
        self._events: list[Events] = []
        self._done = 0  # everything earlier is counted

    @property
    def next_subframe(self) -> int:
        """The host's first subframe that has not been reported."""
        return self._origin + self.timeline.end

    def continues_with(self, snapshot: pb.Report) -> bool:
        """Return whether this snapshot is of the same cell, rather than of a host begun anew."""
        is_later = 0 <= snapshot.subframe - self.next_subframe <= _LONGEST_GAP_SUBFRAMES
        return is_later and snapshot.cell == self.settings

    def begin_recording(self, snapshot: pb.Report, wall_s: float) -> None:
        """Let this snapshot follow the latest report. If the host began anew, so do its RNTIs."""
        self.flush()
        skipped_s = (snapshot.subframe - self.next_subframe) / 1e3
        if not 0 <= skipped_s <= wall_s - self.timeline.last_s + 1 <= 2 * skipped_s + 10:
            self.roster.forget_rntis(self.timeline.end)
        self._origin = snapshot.subframe - self.timeline.end

    def add(self, frame: bytes, report: pb.Report, config: AgentConfig, wall_s: float) -> None:
        """Take the next report that the agent served."""
        is_snapshot, timeline = report.HasField("cell"), self.timeline
        now = report.subframe - self._origin
        if is_snapshot or now > timeline.end + _MARGIN_SUBFRAMES:  # events are missing
            self.flush()
            self._done = now
        if is_snapshot or config is not self.config:
            self.config = config
            timeline.cut()
        if is_snapshot or report.ues or report.released_rnti:
            self._read_batch()
            for old, new in self.roster.change(report, now, timeline.end):
                for rows in (rows for events in self._events for rows in events):
                    rows["ue"][rows["ue"] == old] = new
        self._batch.add(frame, report, now)
        timeline.add(now, report.subframe, config, wall_s)
        if len(self._batch.frames) == _BATCH_REPORTS:
            self._read_batch()
        if now >= self._done + _WINDOW_SUBFRAMES + _MARGIN_SUBFRAMES:
            self._count_until(now - _MARGIN_SUBFRAMES)

    def flush(self) -> None:
        """Count all that is held, and let go of it."""
        if self._done < self.timeline.end:
            self._count_until(self.timeline.end)
        self._events = []

    def _read_batch(self) -> None:
        if not self._batch.frames:
            return
        heads, events = self._batch.read(self.roster.place_of_rnti)
        self._batch = Batch()
        self._events.append(events)
        slices, place = self.timeline.slices, self.timeline.place(heads.at)
        counts = place >= 0
        np.add.at(slices["reports"], place[counts], 1)
        for name, amounts in zip(COUNTERS, heads.counters[counts].T, strict=True):
            np.add.at(slices[name], place[counts], amounts)
        leads = np.where(heads.lead > 0, heads.lead, self.settings.ahead_subframes)
        self.leads.update(leads[counts].tolist())
        is_early = heads.at < (slices["start"][0] if len(slices) else np.inf)
        self.early_deferred += int((is_early & (heads.verdict == pb.VERDICT_DEFERRED)).sum())
        place = self.timeline.place(heads.at - 1)  # a verdict is of the previous subframe
        counts = (place >= 0) & (heads.verdict >= 0) & (heads.verdict < len(pb.Verdict.keys()))
        np.add.at(slices["verdicts"], (place[counts], heads.verdict[counts]), 1)

    def _count_until(self, end: int) -> None:
        self._read_batch()
        start, events, self._done = self._done, joined(self._events), end
        self._events = [Events(*(rows[rows["at"] >= end - _MARGIN_SUBFRAMES] for rows in events))]
        if (self.timeline.place(np.arange(start, end)) < 0).all():
            return
        busy = busy_shares(events, self.settings, start - _MARGIN_SUBFRAMES, self.timeline.end)
        inferred = []
        for ue, own in self._by_ue(events, start, end):
            self._count_link(ue, own, start, end)
            for lcg, flow in ue.flows.items():
                packets = infer_packets(
                    own, lcg, self.settings, busy, flow.discard_ms, flow.acknowledged
                )
                at = packets["arrival_ms"]
                inside = (start <= at) & (at < end) & (self.timeline.place(at) >= 0)
                if inside.any():
                    inferred.append((ue, flow, packets[inside]))
        if inferred and self.traffic_start is None:
            self.traffic_start = min(packets["arrival_ms"][0] for *_, packets in inferred) // 1
        for ue, flow, packets in inferred:
            self._count_packets(ue, flow, packets)

    def _by_ue(self, events: Events, start: int, end: int) -> Iterator[tuple[Ue, Events]]:
        ues = self.roster.ues
        orders = [np.lexsort((rows["at"], rows["ue"])) for rows in events]
        edges = [
            np.searchsorted(rows["ue"][order], np.arange(len(ues) + 1))
            for rows, order in zip(events, orders, strict=True)
        ]
        for place, ue in enumerate(ues):
            if any(since < end and until > start for since, until in ue.stays):
                parts = zip(events, orders, edges, strict=True)
                yield ue, Events(*(rows[by[at[place] : at[place + 1]]] for rows, by, at in parts))

    def _count_link(self, ue: Ue, events: Events, start: int, end: int) -> None:
        def inside(rows: Rows) -> Rows:
            at = rows["at"]
            return rows[(start <= at) & (at < end) & (self.timeline.place(at) >= 0)]

        harq, sinr, grants = inside(events.harq), inside(events.sinr), inside(events.applied)
        at, outcome, db = harq["at"], harq["outcome"], sinr["db"].astype(float)
        is_first = (np.diff(at, prepend=-1) > 0) & (outcome != pb.HARQ_UNUSED)
        data_bytes = harq["lcg_bytes"].clip(0).sum(axis=1) * (outcome == pb.HARQ_DECODED)
        room_bytes, unused_bytes = padding_bytes(events._replace(harq=harq), self.settings)
        amounts: dict[Link, tuple[Ints, Floats | Ints | None]] = {
            Link.MS: (ue.subframes(start, end), None),
            Link.BYTES: (at, data_bytes),
            Link.SINR_DB: (sinr["at"], db),
            Link.SINRS: (sinr["at"], None),
            Link.BLOCKS: (at[is_first], None),
            Link.FAILED: (at[is_first & (outcome != pb.HARQ_DECODED)], None),
            Link.LOST: (at[outcome == pb.HARQ_LOST], None),
            Link.ROOM_BYTES: (at, room_bytes),
            Link.PADDING: (at, unused_bytes),
            Link.GRANTS: (grants["at"], None),
            Link.AGENTS: (grants["at"][grants["origin"] == pb.ORIGIN_AGENT], None),
        }
        slices = self.timeline.slices
        first, last = np.searchsorted(slices["end"], start, "right"), len(slices)
        sums = np.zeros((last - first, len(Link)), np.float32)
        for column, (times, weights) in amounts.items():  # what is in no slice goes to bin 0
            bins = np.maximum(self.timeline.place(times) - first, -1) + 1
            sums[:, column] = np.bincount(bins, weights, len(sums) + 1)[1:]
        (used,) = np.nonzero(sums.any(axis=1))
        ue.links.append((first + used, sums[used]))
        ue.sinr += [np.bincount(sinr["sent_prbs"], db**n, ue.sinr.shape[1]) for n in range(3)]

    def _count_packets(self, ue: Ue, flow: Flow, packets: Rows) -> None:
        waits = np.isnan(packets["delay_ms"])
        final_age_ms = np.maximum(min(self.timeline.end, ue.until) - packets["arrival_ms"], 0)
        packets["delay_ms"][waits] = final_age_ms[waits]
        packets["unseen_ms"][packets["delay_ms"] > 0.9 * _MARGIN_SUBFRAMES] = np.inf
        flow.add(packets, self.traffic_start or 0)
