"""An endless transfer by the kernel's TCP, whose uplink is timed at both ends of the tunnel."""

import socket
import struct
from contextlib import suppress
from typing import NamedTuple

from ulsched.hosts.namespace import Namespace

UE_TUNNEL, CORE_TUNNEL = "tun_ue", "tun_core"
SO_RCVBUFFORCE, BUFFER_BYTES = 33, 8 << 20

_WINDOW_BYTES = 131_072  # as on ns-3
_CHUNK = bytes(_WINDOW_BYTES)
_EVERY_PROTOCOL = 3  # ETH_P_ALL; no other choice shows outgoing packets
_HEADERS = struct.Struct("!2xHH3xB12xHI4xB")  # IP: size, id, protocol. TCP: port, sequence, size
_IP_HEADER_BYTES = 20


class Segment(NamedTuple):
    """One IP packet. A retransmission is another one."""

    ip_id: int
    sequence: int
    bytes: int


class Transfer:
    """One connection from a UE to the core. Both tunnels must be up.

    The uplink's segments are an upload's data, or a download's ACKs.
    """

    def __init__(
        self, ue: Namespace, core: Namespace, address: str, port: int, downloads: bool
    ) -> None:
        self.received_bytes = 0  # of the payload, in the latest call of `received`
        self._port, self._core, self._downloads = port, core, downloads
        self._listener, self._at_ue = _socket(core), _socket(ue)
        self._listener.bind((address, port))
        self._listener.listen()
        self._at_core: socket.socket | None = None
        self._leaving, self._arriving = capture(ue, UE_TUNNEL), capture(core, CORE_TUNNEL)
        self._at_ue.connect_ex((address, port))

    def sent(self) -> list[Segment]:
        """Keep the connection busy, and return the segments that have entered the UE."""
        with suppress(OSError):  # it is still connecting, or has enough to send
            self._end(at_core=self._downloads).send(_CHUNK, socket.MSG_DONTWAIT)
        return self._segments(self._leaving)

    def received(self) -> list[Segment]:
        """Return the segments that have left the core."""
        self.received_bytes = 0
        with suppress(OSError):
            receiver = self._end(at_core=not self._downloads)
            while data := receiver.recv(_WINDOW_BYTES, socket.MSG_DONTWAIT):
                self.received_bytes += len(data)
        return self._segments(self._arriving)

    def _end(self, at_core: bool) -> socket.socket:
        if not at_core:
            return self._at_ue
        self._at_core = self._at_core or self._core.adopt(self._listener.accept()[0])
        return self._at_core

    def _segments(self, source: socket.socket) -> list[Segment]:
        segments = []
        with suppress(OSError):
            while headers := source.recv(_HEADERS.size):
                if len(headers) < _HEADERS.size or headers[0] != 0x45:  # plain IPv4
                    continue
                size, identity, protocol, port, sequence, offset = _HEADERS.unpack(headers)
                has_data = size > _IP_HEADER_BYTES + 4 * (offset >> 4)
                if (
                    protocol == socket.IPPROTO_TCP
                    and port == self._port
                    and has_data != self._downloads
                ):
                    segments.append(Segment(identity, sequence, size))
        return segments


def _socket(namespace: Namespace) -> socket.socket:
    made = namespace.socket(socket.AF_INET, socket.SOCK_STREAM)
    made.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _WINDOW_BYTES)
    made.setsockopt(socket.IPPROTO_TCP, socket.TCP_WINDOW_CLAMP, _WINDOW_BYTES)
    # Cubic grows with the wall clock, which this cell does not follow. Reno grows with ACKs.
    made.setsockopt(socket.IPPROTO_TCP, socket.TCP_CONGESTION, b"reno")
    return made


def capture(namespace: Namespace, tunnel: str) -> socket.socket:
    """Return a socket that receives every packet on this tunnel."""
    made = namespace.socket(socket.AF_PACKET, socket.SOCK_DGRAM)
    with suppress(PermissionError):  # a burst may be a whole window
        made.setsockopt(socket.SOL_SOCKET, SO_RCVBUFFORCE, BUFFER_BYTES)
    made.bind((tunnel, _EVERY_PROTOCOL))
    return made
