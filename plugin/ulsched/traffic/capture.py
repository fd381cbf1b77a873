"""Reads the times, sizes and senders of the IP packets in a pcap or pcapng file.

Sizes come from IP headers, so a capture of headers alone will do. Of a GTP-U tunnel, the
packets inside it count.
"""

import gzip
import ipaddress
import struct
import zlib
from array import array
from collections.abc import Iterator
from io import BufferedIOBase, BufferedReader
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from dpkt import Error as DpktError
from dpkt import pcap, pcapng

from ulsched.errors import UlschedError
from ulsched.traffic.frames import LINKS, RadioFrameError, ip_packet
from ulsched.traffic.sent import Sent

_GZIP, _PCAPNG = b"\x1f\x8b", pcapng.PCAPNG_BT_SHB.to_bytes(4, "big")
_MAX_RECORD_BYTES = 1 << 27  # Wireshark's limit for a block
_SRSRAN_LINKS = range(147, 153)  # of its MAC, RLC, NAS and S1AP captures

Frame = tuple[float, int, bytes]  # its time in seconds, link type and bytes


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
    return is_pcap or magic.startswith((_PCAPNG, _GZIP))


def read_capture(path: Path) -> Sent:
    """Return the capture's IP packets. Other frames, and those of unknown links, are left out."""
    times_s, sizes, sender = array("d"), array("d"), array("i")
    senders: dict[bytes, int] = {}
    unknown, frames = set(), 0
    try:
        with path.open("rb") as file:
            for time_s, link, frame in _frames(file):
                if link not in LINKS:
                    unknown.add(link)
                elif packet := ip_packet(frame, link):
                    times_s.append(time_s)
                    sizes.append(packet[0])
                    sender.append(senders.setdefault(packet[1], len(senders)))
                frames += 1
    except RadioFrameError:
        raise _of_the_radio(path) from None
    except EOFError:
        raise UlschedError(
            f"{path} is cut short after {frames:,} whole packets. Copy it again, or keep those "
            "packets with: editcap CUT_FILE NEW_FILE"
        ) from None
    except (
        DpktError,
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
    if not times_s and unknown.intersection(_SRSRAN_LINKS):
        raise _of_the_radio(path)
    if not times_s:
        raise UlschedError(
            f"{path} has {f'link type {min(unknown)}' if unknown else 'no IP packets'}. Capture IP "
            "traffic on an Ethernet, Linux cooked, PPP or raw IP interface."
        )
    arrival_s = np.frombuffer(times_s)
    names = [str(ipaddress.ip_address(address)) for address in senders]
    arrival_ms = (arrival_s - arrival_s[0]) * 1e3
    return Sent(arrival_ms, np.frombuffer(sizes), np.frombuffer(sender, np.intc), names, True)


def _of_the_radio(path: Path) -> UlschedError:
    return UlschedError(
        f"{path} is a MAC, RLC or signalling capture as srsRAN writes it (enb_mac.pcap, say). It "
        "shows what a scheduler granted, not when packets were made. Capture IP packets on the "
        "phone, on srsue's tun_srsue, or on S1-U (UDP port 2152)."
    )


def _frames(raw: BufferedReader) -> Iterator[Frame]:
    file: BufferedIOBase = gzip.GzipFile(fileobj=raw) if raw.peek(2)[:2] == _GZIP else raw
    magic = file.read(4)
    file.seek(0)
    if magic == _PCAPNG:
        return _pcapng_frames(_WholeReads(file))
    return _pcap_frames(_WholeReads(file), int.from_bytes(magic, "big"))


def _pcap_frames(file: _WholeReads, magic: int) -> Iterator[Frame]:
    """Unpack the records by dpkt's layout: an object for each would double the time."""
    link = pcap.Reader(file).datalink() & 0xFFFF  # the upper bits describe checksums
    record = struct.Struct(pcap.MAGIC_TO_PKT_HDR[magic].__hdr_fmt__)
    ticks_per_s = 1e9 if magic in (pcap.TCPDUMP_MAGIC_NANO, pcap.PMUDPCT_MAGIC_NANO) else 1e6
    file.may_end = True
    while header := file.read(record.size):
        seconds, ticks, kept = record.unpack(header)[:3]
        yield seconds + ticks / ticks_per_s, link, file.read(kept)
        file.may_end = True


def _pcapng_frames(file: _WholeReads) -> Iterator[Frame]:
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
            yield offset_s + (high << 32 | low) / ticks_per_s, link, block[28 : 28 + kept]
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
