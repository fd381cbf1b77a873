"""Follows the true fate of a scenario's packets while it runs."""

import heapq
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ulsched.arrays import Bools, Ints
from ulsched.hosts.ns3.records import (
    AQM_SIGNAL,
    ARRIVAL,
    DROPPED,
    FATE,
    WAITING,
    read_rows,
    read_totals,
)
from ulsched.results.layout import Layout


class Truth(NamedTuple):
    """What happened in a stretch of time, for each UE."""

    missed_packets: Ints  # their budget ran out, or before that they were lost or dropped
    delivered_bytes: Ints


@dataclass
class _Packet:
    ue: int
    deadline_ns: float
    undelivered_sdus: int = 0
    is_missed: bool = False


class PacketWatch:
    """Reads the recorder's files along. Over a run, its misses are the summary's late packets.

    `listed_flows` and `starts_packet` describe the planned SDUs, by flow and then by time.
    """

    def __init__(
        self, folder: Path, layout: Layout, listed_flows: Ints, starts_packet: Bools
    ) -> None:
        self._folder, self._flows, self._starts_packet = folder, layout.flows, starts_packet
        self._ues = 1 + max(flow.ue for flow in layout.flows)
        flows, firsts = np.unique(listed_flows, return_index=True)
        self._next_listed: dict[int, int] = dict(zip(flows.tolist(), firsts.tolist(), strict=True))
        self._sdus_read = self._fates_read = self._signals_read = 0
        self._open: dict[int, tuple[int, int, _Packet | None]] = {}  # UE and bytes, by serial
        self._latest: dict[int, _Packet] = {}  # by flow
        self._deadlines: list[tuple[float, int, _Packet]] = []

    def advance(self) -> Truth:
        """Return what has happened since the previous call. The run must be waiting, or over."""
        truth = Truth(*np.zeros((2, self._ues), np.int64))
        for arrival_ns, flow, size_bytes, _ in self._new_sdus():
            packet = self._packet_of(flow, arrival_ns)
            self._open[self._sdus_read] = self._flows[flow].ue, size_bytes, packet
            self._sdus_read += 1
        for serial, _, _, delivered_ns in self._new_fates():
            ue, size_bytes, packet = self._open.pop(serial)
            if delivered_ns >= 0:
                truth.delivered_bytes[ue] += size_bytes
            if packet and 0 <= delivered_ns <= packet.deadline_ns:
                packet.undelivered_sdus -= 1
            elif packet:
                _miss(packet, truth)
        now_ns = read_totals(self._folder)["end_ns"]
        while self._deadlines and self._deadlines[0][0] < now_ns:
            if (packet := heapq.heappop(self._deadlines)[2]).undelivered_sdus:
                _miss(packet, truth)
        return truth

    def _new_sdus(self) -> list[tuple[int, int, int, int]]:
        return read_rows(self._folder / "sdus.bin", ARRIVAL, self._sdus_read).tolist()

    def _new_fates(self) -> list[tuple[int, int, int, int]]:
        fates = read_rows(self._folder / "fates.bin", FATE, self._fates_read)
        signals = read_rows(self._folder / "aqm.bin", AQM_SIGNAL, self._signals_read)
        self._fates_read += len(fates)
        self._signals_read += len(signals)
        dropped = signals["serial"][signals["is_dropped"] > 0]
        fates["delivered_ns"][np.isin(fates["serial"], dropped)] = DROPPED
        return fates[fates["delivered_ns"] != WAITING].tolist()

    def _packet_of(self, flow: int, arrival_ns: int) -> _Packet | None:
        """Return the packet that a flow's next SDU is part of, if the flow is judged by delay."""
        label = self._flows[flow]
        if label.kind != "timed":
            return None
        is_first = True
        if flow in self._next_listed:
            is_first = self._starts_packet[self._next_listed[flow]]
            self._next_listed[flow] += 1
        if is_first:
            packet = self._latest[flow] = _Packet(label.ue, arrival_ns + 1e6 * label.budget_ms)
            heapq.heappush(self._deadlines, (packet.deadline_ns, self._sdus_read, packet))
        self._latest[flow].undelivered_sdus += 1
        return self._latest[flow]


def _miss(packet: _Packet, truth: Truth) -> None:
    if not packet.is_missed:
        packet.is_missed = True
        truth.missed_packets[packet.ue] += 1
