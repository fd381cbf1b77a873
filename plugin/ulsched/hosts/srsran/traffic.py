"""Packets from each UE to the core, timed by the radio's subframes, not the wall clock."""

import socket
import struct
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa

from ulsched.experiments.population import UeFlow, draw_packets
from ulsched.experiments.scenario import Run
from ulsched.hosts.namespace import Namespace
from ulsched.hosts.srsran.tcp import BUFFER_BYTES, SO_RCVBUFFORCE, Segment, Transfer
from ulsched.results.columns import DELIVERED, LOST, PACKET, WAITING, Rows

MAX_FLOWS = 256

_PORT = 5001  # and those above it for TCP
_TRANSFERS = ("tcp-upload", "tcp-download")
_LABEL = struct.Struct("!BiH")  # the flow, the packet's number, and which piece of it this is
_HEADER_BYTES = 28  # IP and UDP
_MTU_BYTES = 1500
_FULL_BUFFER_PACKETS = 128  # half of what srsue's RLC holds
_FULL_BUFFER_PROBE_SUBFRAMES = 20  # it sends this often anyway, in case all of those were lost
_SO_SNDBUFFORCE = 32


@dataclass
class Flow:
    """One source of packets, in subframes from the start of the traffic.

    A full buffer or TCP adds its packets as it runs. Those of other traffic are given.
    """

    ue: int  # from 0
    traffic: str
    sent: list[int] = field(default_factory=list)
    bytes: list[int] = field(default_factory=list)
    received: dict[int, int] = field(default_factory=dict)  # by the packet's number
    # What reached the UE in each subframe, of a download. Its packets are its ACKs.
    downloaded_bytes: Counter[int] = field(default_factory=Counter)

    def add(self, subframe: int, size_bytes: int) -> int:
        """Return the number of one more packet."""
        self.sent.append(subframe)
        self.bytes.append(size_bytes)
        return len(self.sent) - 1


def sources_of(run: Run, flows: Sequence[UeFlow]) -> list[Flow]:
    """Return the source of each drawn flow."""
    return [
        Flow(flow.ue, flow.settings.traffic, *(column.astype(int).tolist() for column in packets))
        for flow, packets in zip(flows, draw_packets(run, flows), strict=True)
    ]


def is_own_port(protocol: int, port: int, flows: Sequence[Flow]) -> bool:
    """Return whether packets to this port are those of a flow that we generate."""
    if protocol == socket.IPPROTO_UDP:
        return port == _PORT
    index = port - _PORT - 1
    is_known = protocol == socket.IPPROTO_TCP and 0 <= index < len(flows)
    return is_known and flows[index].traffic in _TRANSFERS


def packets_of(flows: Sequence[Flow], subframes: int) -> Rows:
    """Return every packet, by flow. One that came after the end was waiting. The rest are lost."""
    tables = []
    for number, flow in enumerate(flows):
        packets = np.zeros(len(flow.sent), PACKET)
        packets["flow"], packets["arrival_ms"], packets["bytes"] = number, flow.sent, flow.bytes
        received = np.full(len(packets), np.nan)
        received[list(flow.received)] = list(flow.received.values())
        packets["delay_ms"] = np.minimum(received, subframes) - packets["arrival_ms"]
        is_in_time, is_after = received <= subframes, received > subframes
        packets["fate"] = np.select([is_in_time, is_after], [DELIVERED, WAITING], LOST)
        tables.append(packets)
    return np.concatenate(tables)


def download_table(flows: Sequence[Flow], subframes: int) -> dict[str, pa.Table]:
    """Return the table `downloads`, if any flow received something."""
    rows = [
        {"received_ns": subframe * 10**6, "flow": number, "bytes": size_bytes}
        for number, flow in enumerate(flows)
        for subframe, size_bytes in flow.downloaded_bytes.items()
        if subframe < subframes
    ]
    return {"downloads": pa.Table.from_pylist(rows)} if rows else {}


class Traffic:
    """Sends each flow from its UE's network, and notes what reaches `address` in the core's."""

    def __init__(
        self, flows: Sequence[Flow], ues: Sequence[Namespace], core: Namespace, address: str
    ) -> None:
        self.unheard: set[int] = set()  # the UEs of which no awaited marker has come through
        self._marker = 0  # the number of those markers; unlike a packet's, it is negative
        self._flows, self._ues, self._core, self._address = flows, ues, core, address
        self._senders = [ue.socket(socket.AF_INET, socket.SOCK_DGRAM) for ue in ues]
        self._receiver = core.socket(socket.AF_INET, socket.SOCK_DGRAM)
        self._next = [0] * len(flows)
        self._latest_received = [-1] * len(flows)
        self._missing_pieces: dict[tuple[int, int], set[int]] = {}
        self._transfers: dict[int, Transfer] = {}
        self._segments: dict[tuple[int, Segment], int] = {}
        with suppress(PermissionError):  # only the UEs' queues should drop packets
            self._receiver.setsockopt(socket.SOL_SOCKET, SO_RCVBUFFORCE, BUFFER_BYTES)
            for sender in self._senders:
                sender.setsockopt(socket.SOL_SOCKET, _SO_SNDBUFFORCE, BUFFER_BYTES)
        self._receiver.bind(("", _PORT))

    def await_markers(self, ues: Sequence[int]) -> None:
        """Take these UEs for unheard, until a marker that they send from now on comes through."""
        self.unheard = set(ues)
        self._marker -= 1

    def send_markers(self, ues: Sequence[int]) -> None:
        """Send a packet that is not measured from each."""
        for ue in ues:
            self._send(ue, _LABEL.pack(ue, self._marker, 0))

    def send(self, subframe: int) -> None:
        """Send the packets that are due."""
        for index, flow in enumerate(self._flows):
            if flow.traffic == "live":
                continue
            if flow.traffic in _TRANSFERS:
                self._send_tcp(index, subframe)
                continue
            if flow.traffic == "full-buffer":
                room = _FULL_BUFFER_PACKETS + self._latest_received[index] + 1 - len(flow.sent)
                is_quiet = flow.sent and subframe - flow.sent[-1] >= _FULL_BUFFER_PROBE_SUBFRAMES
                for _ in range(max(room, bool(is_quiet))):
                    flow.add(subframe, _MTU_BYTES)
            while (number := self._next[index]) < len(flow.sent) and flow.sent[number] <= subframe:
                self._send_udp(index, number)
                self._next[index] += 1

    def receive(self, subframe: int) -> None:
        """Note the packets that have arrived by now."""
        with suppress(BlockingIOError):
            while True:
                index, number, piece = _LABEL.unpack(self._receiver.recv(_LABEL.size))
                if number == self._marker < 0:
                    self.unheard.discard(index)
                elif missing := self._missing_pieces.get((index, number)):
                    missing.discard(piece)
                    if not missing:
                        del self._missing_pieces[index, number]
                        self._flows[index].received[number] = subframe
                        self._latest_received[index] = number
        for index, transfer in self._transfers.items():
            flow = self._flows[index]
            for segment in transfer.received():
                if (found := self._segments.pop((index, segment), None)) is not None:
                    flow.received[found] = subframe
            if flow.traffic == "tcp-download" and transfer.received_bytes:
                flow.downloaded_bytes[subframe - 1] += transfer.received_bytes

    def _send_tcp(self, index: int, subframe: int) -> None:
        flow = self._flows[index]
        if index not in self._transfers:
            self._transfers[index] = Transfer(
                self._ues[flow.ue],
                self._core,
                self._address,
                _PORT + 1 + index,
                flow.traffic == "tcp-download",
            )
        for segment in self._transfers[index].sent():
            self._segments[index, segment] = flow.add(subframe, segment.bytes)

    def _send_udp(self, index: int, number: int) -> None:
        """Send it in pieces of the MTU. One too small for its headers and label is padded."""
        flow = self._flows[index]
        offsets = range(0, flow.bytes[number], _MTU_BYTES)
        self._missing_pieces[index, number] = set(range(len(offsets)))
        for piece, offset in enumerate(offsets):
            payload_bytes = min(flow.bytes[number] - offset, _MTU_BYTES) - _HEADER_BYTES
            self._send(flow.ue, _LABEL.pack(index, number, piece).ljust(payload_bytes, b"\0"))

    def _send(self, ue: int, payload: bytes) -> None:
        with suppress(OSError):  # the UE is detached or its queue is full: the packet is lost
            self._senders[ue].sendto(payload, (self._address, _PORT))
