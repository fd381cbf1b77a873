"""Follows one cell through a recording, a window of time at once, and keeps only sums."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from enum import IntEnum
from pathlib import Path

import numpy as np

from ulsched.agent import ulsched_pb2 as pb
from ulsched.agent.config import AgentConfig
from ulsched.arrays import Floats, Ints
from ulsched.lte.bsr import BSR_LOW_BYTES, LCGS
from ulsched.results.trial.arrivals import Packets, infer_packets, padding_bytes
from ulsched.results.trial.events import Batch, Events, Rows, joined
from ulsched.results.trial.tally import DELAY_EDGES_MS, Tally

_BATCH_REPORTS = 1000
_WINDOW_SUBFRAMES = 40_000
_MARGIN_SUBFRAMES = 10_000  # seen on each side of a window; longer delays come out too short
_LONGEST_GAP_SUBFRAMES = 24 * 3600 * 1000
_PLAIN_SLICE_MS = 250  # without alternation, slices only serve the intervals
SETTLING_SHARE = 0.1  # of a slice: the queues that the previous policy left count for neither
_TOP_LEVEL = len(BSR_LOW_BYTES) - 1
TICK_MS = 100  # of the timeline
# A flow has a standing queue if fewer of its packets find it empty. TCP's do only as it starts.
_STANDING_SHARE = 0.02

Link = IntEnum(
    "Link", "MS BYTES SINR_DB SINRS BLOCKS FAILED LOST ROOM_BYTES PADDING GRANTS AGENTS", start=0
)
DELAY_BINS = len(DELAY_EDGES_MS) - 1
DELAY_SUM, DOUBT_SUM = DELAY_BINS, DELAY_BINS + 1  # two more columns after a flow's bins
VERDICTS = len(pb.Verdict.keys())
SEEN = pb.VERDICT_NONE  # this column counts all recorded subframes


@dataclass
class Flow:
    """A logical channel group with data bearers."""

    qci: int
    discard_ms: int
    acknowledged: bool
    trace: Path
    packets: int = 0
    found_empty: int = 0
    size_bytes: int = 0
    outgrew_bsr: bool = False  # its queue passed the highest level, so it may have been longer
    first_ms: float = 0  # in its trace

    @property
    def has_standing_queue(self) -> bool:
        """True for an upload, or in overload: its delay is then mostly its own backlog."""
        return self.found_empty < _STANDING_SHARE * self.packets


@dataclass
class Ue:
    """A phone, whatever its RNTI. A return after a release shows only if the host tells of it."""

    number: int  # from 1
    rntis: list[int]
    stays: list[list[float]]  # from each arrival to its release
    flows: dict[int, Flow] = field(default_factory=dict)  # by LCG
    # By the width sent: the count, sum and sum of squares of its SINRs in dB.
    sinr: Floats = field(default_factory=lambda: np.zeros((3, pb.LIMIT_PRBS + 1)))

    @property
    def until(self) -> float:
        """The end of its latest stay."""
        return self.stays[-1][1]

    def subframes(self, start: int, end: int) -> Ints:
        """Return those of these subframes in which it was connected."""
        spans = (
            np.arange(int(max(start, since)), int(min(end, until))) for since, until in self.stays
        )
        return np.concatenate(list(spans))


class CellTrial:
    """Takes a cell's reports, then `flush`. It appends each flow's packets to a file in `traces`.

    The tally's keys are (policy,) for verdicts, (policy, UE) for Link, and (policy, UE, LCG).
    """

    def __init__(self, number: int, first: pb.Report, config: AgentConfig, traces: Path) -> None:
        self.number, self.settings, self.start = number, first.cell, first.subframe
        self.end = self.start  # after the latest report
        self.reports = 0
        self.ues: list[Ue] = []
        self.tally = Tally()
        self.policies = config.policies
        self.slice_ms = config.slice_ms if len(self.policies) > 1 else _PLAIN_SLICE_MS
        self.slices: dict[int, int] = {}  # the policy of each that was seen, by its number
        self.ticks: defaultdict[int, Floats] = defaultdict(lambda: np.zeros(2))  # ms, bytes
        self.traffic_start: float | None = None  # time 0 of the traces
        self._config, self._traces = config, traces
        self._ue_of_rnti = np.full(65536, -1)
        self._ue_of_serial: dict[int, Ue] = {}
        self._batch = Batch()
        self._events: list[Events] = []
        self._done = self.start  # everything earlier is in the tally

    def continues_with(self, snapshot: pb.Report) -> bool:
        """Return whether this snapshot is of the same cell, rather than of a host begun anew."""
        is_later = self.end <= snapshot.subframe <= self.end + _LONGEST_GAP_SUBFRAMES
        return is_later and snapshot.cell == self.settings

    def add(self, frame: bytes, report: pb.Report) -> None:
        """Take the next report that the agent served."""
        is_snapshot = report.HasField("cell")
        if is_snapshot or report.subframe > self.end + _MARGIN_SUBFRAMES:  # events are missing
            self.flush()
            self._done = report.subframe
        if is_snapshot or report.ues or report.released_rnti:
            self._read_batch()
            self._change_ues(report, is_snapshot)
        self._batch.add(frame, report)
        self.end, self.reports = report.subframe + 1, self.reports + 1
        if len(self._batch.frames) == _BATCH_REPORTS:
            self._read_batch()
        if self.end >= self._done + _WINDOW_SUBFRAMES + _MARGIN_SUBFRAMES:
            self._count_until(self.end - _MARGIN_SUBFRAMES)

    def flush(self) -> None:
        """Count all that is held, and let go of it."""
        if self._done < self.end:
            self._count_until(self.end)
        self._events = []

    def _change_ues(self, report: pb.Report, is_snapshot: bool) -> None:
        index = self._ue_of_rnti
        named = [ue.rnti for ue in report.ues]
        gone = set(np.flatnonzero(index >= 0).tolist()) - set(named) if is_snapshot else ()
        for rnti in (*gone, *report.released_rnti):
            self._release(rnti)
        for given in report.ues:
            if given.previous_rnti != given.rnti and index[given.previous_rnti] >= 0:
                self._release(given.rnti)
                index[given.rnti], index[given.previous_rnti] = index[given.previous_rnti], -1
                self.ues[index[given.rnti]].rntis.append(given.rnti)
            elif index[given.rnti] < 0:
                index[given.rnti] = len(self.ues)
                self.ues.append(
                    Ue(
                        self.ues[-1].number + 1 if self.ues else 1,
                        [given.rnti],
                        [[report.subframe, np.inf]],
                    )
                )
            if given.serial:
                self._recognise(given.rnti, given.serial)
            ue = self.ues[index[given.rnti]]
            for lcg in range(LCGS):
                if bearers := [each for each in given.bearers if each.lcg == lcg and each.qci]:
                    trace = self._traces / f"cell{self.number}-ue{ue.number}-lcg{lcg}.csv"
                    flow = ue.flows.setdefault(lcg, Flow(0, 0, False, trace))
                    flow.qci = min(each.qci for each in bearers)
                    limits_ms = [each.discard_ms for each in bearers]
                    flow.discard_ms = max(limits_ms) if all(limits_ms) else 0
                    flow.acknowledged = any(each.rlc_mode == pb.RLC_AM for each in bearers)

    def _recognise(self, rnti: int, serial: int) -> None:
        """A returning phone passes for a new one until its bearers are up. Join the two."""
        index = self._ue_of_rnti
        place = int(index[rnti])
        new = self.ues[place]
        known = self._ue_of_serial.setdefault(serial, new)
        if known is new or any(flow.packets for flow in new.flows.values()):
            return
        known_place = next(at for at, ue in enumerate(self.ues) if ue is known)
        known.stays[-1][1] = min(known.until, new.stays[0][0])  # the eNB may still hold the old one
        known.stays += new.stays
        known.rntis += new.rntis
        index[index == known_place] = -1
        del self.ues[place]
        self._ue_of_serial = {key: ue for key, ue in self._ue_of_serial.items() if ue is not new}
        for places in (index, *(rows["ue"] for events in self._events for rows in events)):
            places[places == place] = known_place
            places[places > place] -= 1

    def _release(self, rnti: int) -> None:
        if self._ue_of_rnti[rnti] >= 0:
            self.ues[self._ue_of_rnti[rnti]].stays[-1][1] = self.end
            self._ue_of_rnti[rnti] = -1

    def _read_batch(self) -> None:
        if self._batch.frames:
            subframes, verdicts, events = self._batch.read(self._ue_of_rnti)
            self._events.append(events)
            known = (verdicts > pb.VERDICT_NONE) & (verdicts < VERDICTS)
            self._add((), VERDICTS, subframes[known] - 1, verdicts[known])
            self._add((), VERDICTS, subframes, SEEN)
            self._batch = Batch()

    def _count_until(self, end: int) -> None:
        self._read_batch()
        start, events = self._done, joined(self._events)
        self._events = [Events(*(rows[rows["at"] >= end - _MARGIN_SUBFRAMES] for rows in events))]
        self._tick(np.arange(start, end), 0, 1)
        inferred = []
        for ue, own in self._by_ue(events, start, end):
            self._count_link(ue, own, start, end)
            for lcg, flow in ue.flows.items():
                flow.outgrew_bsr |= bool((own.bsr["index"][:, lcg] == _TOP_LEVEL).any())
                packets = infer_packets(own, lcg, self.settings, flow.discard_ms)
                inside = (start <= packets.arrival_ms) & (packets.arrival_ms < end)
                if inside.any():
                    inferred.append((ue, lcg, Packets._make(each[inside] for each in packets)))
        if inferred and self.traffic_start is None:
            self.traffic_start = min(packets.arrival_ms[0] for *_, packets in inferred) // 1
        for ue, lcg, packets in inferred:
            self._count_packets(ue, lcg, packets)
        self._done = end

    def _by_ue(self, events: Events, start: int, end: int) -> Iterator[tuple[Ue, Events]]:
        orders = [np.lexsort((rows["at"], rows["ue"])) for rows in events]
        edges = [
            np.searchsorted(rows["ue"][order], np.arange(len(self.ues) + 1))
            for rows, order in zip(events, orders, strict=True)
        ]
        for place, ue in enumerate(self.ues):
            if any(since < end and until > start for since, until in ue.stays):
                parts = zip(events, orders, edges, strict=True)
                yield ue, Events(*(rows[by[at[place] : at[place + 1]]] for rows, by, at in parts))

    def _count_link(self, ue: Ue, events: Events, start: int, end: int) -> None:
        def inside(rows: Rows) -> Rows:
            return rows[(start <= rows["at"]) & (rows["at"] < end)]

        def add(column: int, at: Ints, amount: np.ndarray | int = 1) -> None:
            self._add((ue.number,), len(Link), at, column, amount)

        harq, sinr = inside(events.harq), inside(events.sinr)
        at, outcome, db = harq["at"], harq["outcome"], sinr["db"].astype(float)
        is_first = (np.diff(at, prepend=-1) > 0) & (outcome != pb.HARQ_UNUSED)
        data_bytes = harq["lcg_bytes"].clip(0).sum(axis=1) * (outcome == pb.HARQ_DECODED)
        room_bytes, unused_bytes = padding_bytes(events._replace(harq=harq), self.settings)
        add(Link.MS, ue.subframes(start, end))
        add(Link.BYTES, at, data_bytes)
        add(Link.BLOCKS, at[is_first])
        add(Link.FAILED, at[is_first & (outcome != pb.HARQ_DECODED)])
        add(Link.LOST, at[outcome == pb.HARQ_LOST])
        add(Link.ROOM_BYTES, at, room_bytes)
        add(Link.PADDING, at, unused_bytes)
        grants = inside(events.applied)
        add(Link.GRANTS, grants["at"])
        add(Link.AGENTS, grants["at"][grants["origin"] == pb.ORIGIN_AGENT])
        add(Link.SINR_DB, sinr["at"], db)
        add(Link.SINRS, sinr["at"])
        self._tick(at, 1, data_bytes)
        ue.sinr += [np.bincount(sinr["sent_prbs"], db**n, ue.sinr.shape[1]) for n in range(3)]

    def _count_packets(self, ue: Ue, lcg: int, packets: Packets) -> None:
        flow, time_ms = ue.flows[lcg], packets.arrival_ms - (self.traffic_start or 0)
        self._traces.mkdir(exist_ok=True)
        with flow.trace.open("a" if flow.packets else "w", encoding="ascii") as file:
            if not flow.packets:
                file.write("time_ms,bytes\n")
                flow.first_ms = float(time_ms[0])
            rows = zip(time_ms.tolist(), packets.size_bytes.tolist(), strict=True)
            file.writelines(f"{at:.2f},{size}\n" for at, size in rows)
        flow.packets += len(time_ms)
        flow.found_empty += int(packets.found_empty.sum())
        flow.size_bytes += int(packets.size_bytes.sum())

        settling_ms = SETTLING_SHARE * self.slice_ms * (len(self.policies) > 1)
        counts = packets.arrival_ms % self.slice_ms >= settling_ms
        final_age_ms = np.maximum(min(self.end, ue.until) - packets.arrival_ms, 0)
        delay_ms = np.where(np.isnan(packets.delay_ms), final_age_ms, packets.delay_ms)[counts]
        at = packets.arrival_ms[counts].astype(np.int64)
        key, width = (ue.number, lcg), DOUBT_SUM + 1
        self._add(key, width, at, np.searchsorted(DELAY_EDGES_MS[1:-1], delay_ms))
        self._add(key, width, at, DELAY_SUM, delay_ms)
        self._add(key, width, at, DOUBT_SUM, packets.doubt_ms[counts])

    def _add(
        self,
        key: tuple[int, ...],
        width: int,
        at: Ints,
        column: Ints | int,
        amount: Floats | float = 1,
    ) -> None:
        """Add to the sums of the policy and the slice of each of these subframes."""
        slices = np.maximum(at, self.start) // self.slice_ms
        numbers, place = np.unique(slices, return_inverse=True)
        owner = np.array([self._policy_of(number) for number in numbers.tolist()], int)[place]
        columns, amounts = np.broadcast_to(column, at.shape), np.broadcast_to(amount, at.shape)
        slices -= self.start // self.slice_ms
        for number, policy in enumerate(self.policies):
            own = owner == number
            self.tally.add((policy, *key), width, slices[own], columns[own], amounts[own])

    def _policy_of(self, slice_number: int) -> int:
        if slice_number not in self.slices:
            name = self._config.policy_at(slice_number * self.slice_ms)
            self.slices[slice_number] = self.policies.index(name)
        return self.slices[slice_number]

    def _tick(self, at: Ints, column: int, amount: Ints | int) -> None:
        ticks, place = np.unique(at // TICK_MS, return_inverse=True)
        sums = np.bincount(place, np.broadcast_to(amount, at.shape))
        for tick, total in zip(ticks.tolist(), sums.tolist(), strict=True):
            self.ticks[tick][column] += total
