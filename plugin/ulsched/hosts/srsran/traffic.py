"""UDP packets from each UE to the core, timed by the radio's subframes, not the wall clock."""

import socket
import struct
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ulsched.arrays import Ints
from ulsched.hosts.srsran.setup import Ue
from ulsched.traffic.models import constant_rate, poisson

_PORT = 5001
_LABEL = struct.Struct("!Hi")  # the UE, and the packet's number
_GREETING = -1
_HEADER_BYTES = 28  # IP and UDP
_SO_RCVBUFFORCE = 33
_SO_SNDBUFFORCE = 32
_BUFFER_BYTES = 8 << 20


class Flow(NamedTuple):
    """One UE's packets, in subframes from the start of the traffic."""

    ue: Ue
    sent: Ints
    received: Ints  # -1: not yet


def plan_flow(ue: Ue, subframes: int, random: np.random.Generator) -> Flow:
    """Return a UE's packets, none of them received."""
    model = constant_rate if ue.arrivals == "periodic" else poisson
    times_ms = model(ue.kbps, ue.bytes, subframes, random).arrival_ms
    return Flow(ue, times_ms.astype(np.int64), np.full(len(times_ms), -1))


class Traffic:
    """Sends each flow through its UE's socket, and notes what reaches the core's."""

    def __init__(
        self,
        flows: Sequence[Flow],
        senders: Sequence[socket.socket],
        receiver: socket.socket,
        address: str,
    ) -> None:
        self.greeted: set[int] = set()  # the UEs whose greeting has come through
        self._flows, self._senders, self._receiver = flows, senders, receiver
        self._destination = (address, _PORT)
        self._next = [0] * len(flows)
        with suppress(PermissionError):  # only the UEs' queues should drop packets
            receiver.setsockopt(socket.SOL_SOCKET, _SO_RCVBUFFORCE, _BUFFER_BYTES)
            for sender in senders:
                sender.setsockopt(socket.SOL_SOCKET, _SO_SNDBUFFORCE, _BUFFER_BYTES)
        receiver.bind(("", _PORT))

    def greet(self, ue: int) -> None:
        """Send a packet that is not measured, to learn whether the UE is attached."""
        self._send(ue, _LABEL.pack(ue, _GREETING))

    def send(self, subframe: int) -> None:
        """Send the packets that are due."""
        for ue, flow in enumerate(self._flows):
            while (number := self._next[ue]) < len(flow.sent) and flow.sent[number] <= subframe:
                self._send(ue, _LABEL.pack(ue, number).ljust(flow.ue.bytes - _HEADER_BYTES, b"\0"))
                self._next[ue] += 1

    def receive(self, subframe: int) -> None:
        """Note the packets that have arrived by now."""
        with suppress(BlockingIOError):
            while True:
                ue, number = _LABEL.unpack(self._receiver.recv(_LABEL.size))
                if number == _GREETING:
                    self.greeted.add(ue)
                elif self._flows[ue].received[number] < 0:
                    self._flows[ue].received[number] = subframe

    def _send(self, ue: int, payload: bytes) -> None:
        with suppress(OSError):  # the UE is detached or its queue is full: the packet is lost
            self._senders[ue].sendto(payload, self._destination)
