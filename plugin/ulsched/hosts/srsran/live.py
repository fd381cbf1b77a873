"""Times the packets of the user's own programs, at both ends of each phone's tunnel."""

import socket
import struct
from collections import defaultdict, deque
from collections.abc import Iterator, Sequence
from contextlib import suppress

from ulsched.hosts.commands import Phone, Service
from ulsched.hosts.namespace import Namespace
from ulsched.hosts.srsran.tcp import CORE_TUNNEL, UE_TUNNEL, capture
from ulsched.hosts.srsran.traffic import Flow, is_own_port

_HEADER = struct.Struct("!BxH2xHxB10xHH")  # IPv4: version, size, fragment, protocol; and ports
_COMPARED_BYTES = 64
_MOST_SERVICES = 64  # of one phone, as on ns-3


class LiveTraffic:
    """Adds a flow to `flows` for each further protocol and port that a phone uses."""

    def __init__(
        self, phones: Sequence[Phone], flows: list[Flow], ues: Sequence[Namespace], core: Namespace
    ) -> None:
        self.services: list[Service] = []
        self._flows, self._planned_flows = flows, len(flows)
        self._leaving = {phone: capture(ues[phone.ue], UE_TUNNEL) for phone in phones}
        self._arriving = [capture(core, CORE_TUNNEL)] if phones else []
        self._flow_of: dict[Phone, dict[tuple[int, int], int]] = defaultdict(dict)
        self._latest: dict[Phone, tuple[int, int]] = {}
        self._on_their_way: dict[bytes, deque[tuple[Flow, int]]] = defaultdict(deque)

    def note_sent(self, subframe: int) -> None:
        """Note the packets that have entered a UE."""
        for phone, leaving in self._leaving.items():
            for packet in _captured(leaving, is_outgoing=True):
                _, size_bytes, fragment, protocol, *ports = _HEADER.unpack_from(packet)
                if not fragment & 0x1FFF:  # a later fragment follows its first at once
                    if is_own_port(protocol, ports[1], self._flows[: self._planned_flows]):
                        continue
                    has_ports = protocol in (socket.IPPROTO_TCP, socket.IPPROTO_UDP)
                    self._latest[phone] = protocol, min(ports) if has_ports else 0
                flow = self._flow(phone, *self._latest.get(phone, (protocol, 0)))
                self._on_their_way[_identity(packet)].append((flow, flow.add(subframe, size_bytes)))

    def note_received(self, subframe: int) -> None:
        """Note those that have left the core."""
        for arriving in self._arriving:
            for packet in _captured(arriving, is_outgoing=False):
                if alike := self._on_their_way.get(identity := _identity(packet)):
                    flow, number = alike.popleft()
                    flow.received[number] = subframe
                    if not alike:
                        del self._on_their_way[identity]

    def _flow(self, phone: Phone, protocol: int, port: int) -> Flow:
        known = self._flow_of[phone]
        if len(known) >= _MOST_SERVICES and (protocol, port) not in known:
            port = 0
        if (protocol, port) not in known:
            number = len(self._flows) if known else phone.flow
            if known:
                self._flows.append(Flow(phone.ue, "live"))
            known[protocol, port] = number
            self.services.append(Service(number, phone.flow, protocol, port))
        return self._flows[known[protocol, port]]


def _captured(source: socket.socket, is_outgoing: bool) -> Iterator[bytes]:
    with suppress(OSError):
        while True:
            packet, (_, _, kind, *_) = source.recvfrom(_COMPARED_BYTES)
            is_ipv4 = len(packet) >= _HEADER.size and packet[0] >> 4 == 4
            if is_ipv4 and (kind == socket.PACKET_OUTGOING) == is_outgoing:
                yield packet


def _identity(packet: bytes) -> bytes:
    """Leave out what a mark changes."""
    return packet[2:10] + packet[12:]
