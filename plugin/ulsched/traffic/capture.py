"""Reads the times, sizes and senders of the IP packets in a pcap or pcapng file.

Sizes come from IP headers, so a capture of headers alone will do. Of a GTP-U tunnel, the
packets inside it count. A packet that was captured at several places counts once.
"""

import gzip
import ipaddress
import struct
import zlib
from array import array
from collections.abc import Callable, Iterator
from io import BufferedIOBase
from pathlib import Path
from typing import Any, NamedTuple

import dpkt
import numpy as np
from dpkt import pcap, pcapng
from dpkt.ip import IP
from dpkt.ip6 import IP6

from ulsched import gzipped
from ulsched.errors import UlschedError
from ulsched.traffic.sent import IPV6_HEADER_BYTES, Copies, Sent

_PCAPNG = pcapng.PCAPNG_BT_SHB.to_bytes(4, "big")
_MAX_RECORD_BYTES = 1 << 27  # Wireshark's limit for a block
_SRSRAN_LINKS = range(147, 153)  # of its MAC, RLC, NAS and S1AP captures
_MAC_MARKS = (b"mac-lte", b"mac-nr", b"rlc-lte")  # Wireshark's framing, which srsRAN sends over UDP
_GTP_PORT, _GTP_USER_DATA = 2152, 255  # TS 29.281
_COPY_WITHIN_S = 0.1  # longer than a machine takes to forward a packet
_TOO_SHORT = "too little of an IP header was kept; capture 128 bytes or more a packet"

_PARSER_OF_LINK: dict[int, Callable[[bytes], Any]] = {
    1: dpkt.ethernet.Ethernet,
    113: dpkt.sll.SLL,
    276: dpkt.sll2.SLL2,
    **dict.fromkeys((0, 108), lambda frame: frame[4:]),  # BSD's loopback and tunnels
    # PPP may leave out its address and control bytes, as ns-3's does.
    **dict.fromkeys((9, 50), lambda frame: dpkt.pppoe.PPP(frame.removeprefix(b"\xff\x03"))),
    **dict.fromkeys((12, 14, 101, 228, 229), bytes),  # raw IP
}
_BELOW_IP = (
    dpkt.ethernet.Ethernet,
    dpkt.ethernet.VLANtag8021Q,
    dpkt.sll.SLL,
    dpkt.sll2.SLL2,
    dpkt.pppoe.PPPoE,
    dpkt.pppoe.PPP,
)


class _Frame(NamedTuple):
    time_s: float
    interface: int
    link: int
    data: bytes


class _RadioFrameError(Exception):
    """The frame holds a MAC or RLC PDU, and not the phone's IP packet."""


class _Interface(NamedTuple):
    link: int
    ticks_per_s: int
    offset_s: int


class _WholeReads:
    """A file that may end only between records. dpkt alone takes a cut record for a whole one."""

    def __init__(self, file: BufferedIOBase) -> None:
        self._read, self.may_end = file.read, True

    def read(self, count: int) -> bytes:
        if not 0 <= count <= _MAX_RECORD_BYTES:
            raise ValueError("a record has an impossible length")
        data = self._read(count)
        if len(data) < count and (data or not self.may_end):
            raise EOFError
        self.may_end = False
        return data


def is_capture(path: Path) -> bool:
    """Tell whether the file starts as a capture does, or is compressed."""
    with path.open("rb") as file:
        magic = file.read(4)
    is_pcap = int.from_bytes(magic, "big") in pcap.MAGIC_TO_PKT_HDR
    return is_pcap or magic.startswith((_PCAPNG, gzipped.MAGIC))


def read_capture(path: Path) -> Sent:
    """Return the times, sizes and senders of the capture's IP packets."""
    times_s, sizes, sender = array("d"), array("d"), array("i")
    senders: dict[bytes, int] = {}
    for time_s, packet in ip_packets(path):
        times_s.append(time_s)
        sizes.append(size_bytes(packet))
        sender.append(senders.setdefault(packet.src, len(senders)))
    arrival_s = np.frombuffer(times_s)
    names = [str(ipaddress.ip_address(address)) for address in senders]
    arrival_ms = (arrival_s - arrival_s[0]) * 1e3
    return Sent(arrival_ms, np.frombuffer(sizes), np.frombuffer(sender, np.intc), names, True)


def ip_packets(path: Path) -> Iterator[tuple[float, Any]]:
    """Yield at least one dpkt IP or IP6, with its seconds since 1970. Other frames are left out."""
    links, frames, has_ip, copies = set(), 0, False, Copies(_COPY_WITHIN_S)
    try:
        with path.open("rb") as file:
            for frame in _frames(gzipped.unpacked(file, path)):
                packet, place = _ip_packet(frame)
                links.add(frame.link)
                frames += 1
                if packet is None:
                    continue
                has_ip = True
                looks = packet.src, packet.dst, size_bytes(packet), getattr(packet, "id", 0)
                if not copies.is_copy(frame.time_s, looks, place):
                    yield frame.time_s, packet
    except _RadioFrameError:
        raise _of_the_radio(path) from None
    except EOFError:
        raise UlschedError(
            f"{path} is cut short after {frames:,} whole packets. Copy it again, or keep those "
            "packets with: editcap CUT_FILE NEW_FILE"
        ) from None
    except (
        dpkt.Error,
        AttributeError,  # dpkt, on some chains of IPv6 headers
        ValueError,
        LookupError,
        struct.error,
        zlib.error,
        gzip.BadGzipFile,
    ) as error:
        cause = str(error) if type(error) is ValueError else "a record is malformed"
        raise UlschedError(
            f"{path} cannot be read as a capture after {frames:,} packets: {cause}. "
            "Check it in Wireshark, and save it again."
        ) from None
    if has_ip:
        return
    unknown = links - _PARSER_OF_LINK.keys()
    if unknown.intersection(_SRSRAN_LINKS):
        raise _of_the_radio(path)
    raise UlschedError(
        f"{path} has {f'link type {min(unknown)}' if unknown else 'no IP packets'}. Capture IP "
        "traffic on an Ethernet, Linux cooked, PPP or raw IP interface."
    )


def _of_the_radio(path: Path) -> UlschedError:
    return UlschedError(
        f"{path} is a MAC, RLC or signalling capture as srsRAN writes it (enb_mac.pcap, say). It "
        "shows what a scheduler granted, not when packets were made. Capture IP packets on the "
        "phone, on srsue's tun_srsue, or on S1-U (UDP port 2152)."
    )


def _ip_packet(frame: _Frame) -> tuple[Any, object]:
    """Return the frame's IP packet, or that in its tunnel, or None; and where it was seen."""
    try:
        link = _PARSER_OF_LINK[frame.link](frame.data)
    except (LookupError, dpkt.UnpackError):
        return None, None
    place = frame.interface, frame.data[: getattr(link, "__hdr_len__", 0)]
    packet = _ip_within(link)
    if packet is not None and isinstance(udp := packet.data, dpkt.udp.UDP):
        if udp.dport == _GTP_PORT:
            return _ip_within(_gtp_user_data(udp.data)), (place, packet.src, packet.dst)
        if udp.data.startswith(_MAC_MARKS):
            raise _RadioFrameError
    return packet, place


def _ip_within(layer: Any) -> Any:
    while isinstance(layer, _BELOW_IP):
        layer = layer.data
    if isinstance(layer, bytes) and layer and layer[0] >> 4 in (4, 6):
        try:
            return IP(layer) if layer[0] >> 4 == 4 else IP6(_without_extensions(layer))
        except dpkt.NeedData:
            raise ValueError(_TOO_SHORT) from None
    return layer if isinstance(layer, IP | IP6) else None


def _without_extensions(ip6: bytes) -> bytes:
    """dpkt refuses extension headers that the capture cut short, and only UDP matters here."""
    is_udp = ip6[6:7] == bytes([dpkt.ip.IP_PROTO_UDP])
    return ip6 if is_udp else ip6[:6] + bytes([dpkt.ip.IP_PROTO_NONE]) + ip6[7:]


def size_bytes(packet: Any) -> int:
    """Return an IP packet's size by its header, however little of it was captured."""
    if isinstance(packet, IP6):
        return int(packet.plen + IPV6_HEADER_BYTES)
    return int(packet.len or len(packet))  # a card that segments TCP fills the length in later


def _gtp_user_data(message: bytes) -> bytes | None:
    try:
        flags, kind = message[0], message[1]
        if flags >> 4 != 0b0011 or kind != _GTP_USER_DATA:
            return None
        start = 12 if flags & 0b111 else 8
        while flags & 0b100 and message[start - 1]:  # each extension ends with the next one's type
            start += 4 * max(message[start], 1)
        return message[start:] if message[start] else None
    except IndexError:
        raise ValueError(_TOO_SHORT) from None


def _frames(file: BufferedIOBase) -> Iterator[_Frame]:
    is_pcapng = file.read(4) == _PCAPNG
    file.seek(0)
    return (_pcapng_frames if is_pcapng else _pcap_frames)(_WholeReads(file))


def _pcap_frames(file: _WholeReads) -> Iterator[_Frame]:
    reader = pcap.Reader(file)
    link = reader.datalink() & 0xFFFF  # the upper bits describe checksums
    file.may_end = True
    for time_s, data in reader:
        yield _Frame(float(time_s), 0, link, data)
        file.may_end = True


def _pcapng_frames(file: _WholeReads) -> Iterator[_Frame]:
    """Walk the blocks here: dpkt's reader takes every packet for one of the first interface."""
    order, interfaces = "<", list[_Interface]()
    while block := file.read(12):
        if block.startswith(_PCAPNG):
            order = {b"\x4d\x3c\x2b\x1a": "<", b"\x1a\x2b\x3c\x4d": ">"}[block[8:]]
            interfaces = []
        kind, length = struct.unpack_from(f"{order}II", block)
        block += file.read(length - len(block))
        if block[-4:] != block[4:8]:
            raise ValueError("a block's two lengths differ")
        if kind == pcapng.PCAPNG_BT_EPB:
            number, high, low, kept = struct.unpack_from(f"{order}IIII", block, 8)
            if 28 + kept > length - 4:
                raise ValueError("a packet is longer than its block")
            link, ticks_per_s, offset_s = interfaces[number]
            time_s = offset_s + (high << 32 | low) / ticks_per_s
            yield _Frame(time_s, number, link, block[28 : 28 + kept])
        elif kind == pcapng.PCAPNG_BT_IDB:
            interfaces.append(_interface(block, order))
        elif kind in (pcapng.PCAPNG_BT_PB, pcapng.PCAPNG_BT_SPB):
            raise ValueError("its packet blocks are of an obsolete kind, or have no times")
        file.may_end = True


def _interface(block: bytes, order: str) -> _Interface:
    kind = pcapng.InterfaceDescriptionBlockLE if order == "<" else pcapng.InterfaceDescriptionBlock
    description: Any = kind(block)
    options = {option.code: option.data for option in description.opts}
    resolution = options.get(pcapng.PCAPNG_OPT_IF_TSRESOL, b"\x06")[0]
    (offset_s,) = struct.unpack(f"{order}q", options.get(pcapng.PCAPNG_OPT_IF_TSOFFSET, bytes(8)))
    base = 2 if resolution & 0x80 else 10
    return _Interface(description.linktype, base ** (resolution & 0x7F), offset_s)
