"""Packets from each UE to the core, timed by the radio's subframes, not the wall clock."""

import socket
import struct
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from ulsched.hosts.srsran.namespace import Namespace
from ulsched.hosts.srsran.setup import Setup
from ulsched.hosts.srsran.tcp import Segment, Transfer
from ulsched.results.columns import FATES, PACKET, Rows
from ulsched.traffic.models import Clock, poisson

MAX_FLOWS = 256

_PORT = 5001  # and those above it for TCP
_LABEL = struct.Struct("!BiH")  # the flow, the packet's number, and which piece of it this is
_GREETING = -1
_HEADER_BYTES = 28  # IP and UDP
_MTU_BYTES = 1500
_FULL_BUFFER_PACKETS = 128  # half of what srsue's RLC holds
_FULL_BUFFER_PROBE_SUBFRAMES = 20  # it sends this often anyway, in case all of those were lost
_SO_RCVBUFFORCE = 33
_SO_SNDBUFFORCE = 32
_BUFFER_BYTES = 8 << 20


@dataclass
class Flow:
    """One source of packets, in subframes from the start of the traffic.

    The packets of a listed flow are given. A full buffer or TCP adds its own as it runs.
    """

    ue: int  # from 0
    name: str
    source: Literal["listed", "full-buffer", "tcp", "tcp-download"] = "listed"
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


def plan_flows(setup: Setup) -> list[Flow]:
    """Return one flow for each UE, and then the downloads."""
    flows = []
    for number, ue in enumerate(setup.ues):
        if ue.arrivals == "tcp":
            flows.append(Flow(number, ue.name, "tcp"))
            continue
        random = np.random.default_rng([setup.seed, number])
        if ue.arrivals == "periodic":
            sent_ms = Clock(8 * ue.bytes / ue.kbps).ticks_ms(setup.subframes, random)
        else:
            sent_ms = poisson(ue.kbps, ue.bytes, setup.subframes, random).arrival_ms
        sent = sent_ms.astype(int).tolist()
        flows.append(Flow(number, ue.name, "listed", sent, [ue.bytes] * len(sent)))
    downloaders = [number for number, ue in enumerate(setup.ues) if ue.download]
    return flows + [Flow(number, "download", "tcp-download") for number in downloaders]


def packets_of(flows: Sequence[Flow], subframes: int) -> Rows:
    """Return every packet, by flow. One is lost if a later one of its flow has overtaken it."""
    tables = []
    for number, flow in enumerate(flows):
        packets = np.zeros(len(flow.sent), PACKET)
        packets["flow"], packets["arrival_ms"], packets["bytes"] = number, flow.sent, flow.bytes
        ended = np.full(len(packets), subframes)
        ended[list(flow.received)] = list(flow.received.values())
        packets["delay_ms"] = ended - packets["arrival_ms"]
        packets["fate"] = FATES.index("waiting")
        packets["fate"][: max(flow.received, default=0)] = FATES.index("lost")
        packets["fate"][list(flow.received)] = FATES.index("delivered")
        packets["delay_ms"][packets["fate"] == FATES.index("lost")] = np.nan
        tables.append(packets)
    return np.concatenate(tables)


class Traffic:
    """Sends each flow from its UE's network, and notes what reaches `address` in the core's."""

    def __init__(
        self, flows: Sequence[Flow], ues: Sequence[Namespace], core: Namespace, address: str
    ) -> None:
        self.greeted: set[int] = set()  # the UEs whose greeting has come through
        self._flows, self._ues, self._core, self._address = flows, ues, core, address
        self._senders = [ue.socket(socket.AF_INET, socket.SOCK_DGRAM) for ue in ues]
        self._receiver = core.socket(socket.AF_INET, socket.SOCK_DGRAM)
        self._next = [0] * len(flows)
        self._latest_received = [-1] * len(flows)
        self._missing_pieces: dict[tuple[int, int], set[int]] = {}
        self._transfers: dict[int, Transfer] = {}
        self._segments: dict[tuple[int, Segment], int] = {}
        with suppress(PermissionError):  # only the UEs' queues should drop packets
            self._receiver.setsockopt(socket.SOL_SOCKET, _SO_RCVBUFFORCE, _BUFFER_BYTES)
            for sender in self._senders:
                sender.setsockopt(socket.SOL_SOCKET, _SO_SNDBUFFORCE, _BUFFER_BYTES)
        self._receiver.bind(("", _PORT))

    def greet(self, ue: int) -> None:
        """Send a packet that is not measured, to learn whether the UE is attached."""
        self._send(ue, _LABEL.pack(ue, _GREETING, 0))

    def send(self, subframe: int) -> None:
        """Send the packets that are due."""
        for index, flow in enumerate(self._flows):
            if flow.source in ("tcp", "tcp-download"):
                self._send_tcp(index, subframe)
                continue
            if flow.source == "full-buffer":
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
                if number == _GREETING:
                    self.greeted.add(index)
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
            if flow.source == "tcp-download" and transfer.received_bytes:
                flow.downloaded_bytes[subframe - 1] += transfer.received_bytes

    def _send_tcp(self, index: int, subframe: int) -> None:
        flow = self._flows[index]
        if index not in self._transfers:
            self._transfers[index] = Transfer(
                self._ues[flow.ue],
                self._core,
                self._address,
                _PORT + 1 + index,
                flow.source == "tcp-download",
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
