"""Reads a packet trace in whatever form a user has it, and picks one sender's packets."""

import ipaddress
from functools import lru_cache
from pathlib import Path

import numpy as np

from ulsched.errors import UlschedError
from ulsched.textfiles import file_state, printable
from ulsched.traffic.capture import is_capture, read_capture
from ulsched.traffic.models import Packets
from ulsched.traffic.packet_list import read_packet_list
from ulsched.traffic.sent import Sent
from ulsched.traffic.table import Table

_SENDERS_SHOWN = 8


def read_packet_trace(
    path: Path,
    source: str | tuple[str, ...] | None = None,
    header_bytes: int | None = None,
    in_step_with: tuple[str, ...] = (),
) -> Packets:
    """Return the packets that `source` sent, sorted by time. A file is parsed once.

    `header_bytes` come off each size. By default those are Ethernet's, if the file lists frames.
    A capture starts at the first packet of `source` or of any sender `in_step_with` it.
    """
    sources = (source,) if isinstance(source, str) else source or ()
    others = tuple(sorted({*in_step_with} - {*sources}))
    try:
        return _read(path, file_state(path), sources, header_bytes, others)
    except OSError as error:
        raise UlschedError(f"cannot read {path}: {error.strerror}. Check the path.") from None


@lru_cache(maxsize=1)
def _parsed(path: Path, _state: object) -> Sent:
    return read_capture(path) if is_capture(path) else read_packet_list(Table(path))


@lru_cache(maxsize=32)
def _read(
    path: Path,
    state: object,
    sources: tuple[str, ...],
    header_bytes: int | None,
    others: tuple[str, ...],
) -> Packets:
    sent = _parsed(path, state)
    own = _packets_of(sources, sent, path)
    arrival_ms, size_bytes = sent.arrival_ms[own], sent.size_bytes[own]
    header_bytes = sent.header_bytes if header_bytes is None else header_bytes
    if size_bytes.min() <= header_bytes:
        raise UlschedError(
            f"{path} has a packet of {size_bytes.min():g} bytes, which leaves nothing once "
            f"{header_bytes} bytes of headers are off. Set a lower header_bytes."
        )
    if sent.is_clock_time:
        start_ms = sent.arrival_ms[_packets_of(sources + others, sent, path)].min()
        # A float holds the time since 1970 to a quarter of a microsecond.
        arrival_ms = np.round(arrival_ms - start_ms, 3)
    is_sorted = (arrival_ms[1:] >= arrival_ms[:-1]).all()
    order = slice(None) if is_sorted else np.argsort(arrival_ms, kind="stable")
    packets = Packets(arrival_ms[order], size_bytes[order] - header_bytes)
    for column in packets:
        column.flags.writeable = False
    return packets


def _packets_of(sources: tuple[str, ...], sent: Sent, path: Path) -> slice | np.ndarray:
    if not sent.senders and sources:
        raise UlschedError(f"{path} does not say who sent each packet. Remove source.")
    names = [_plain(name) for name in sent.senders]
    if not sources and len(set(names)) <= 1:
        return slice(None)
    wanted = {_plain(source) for source in sources}
    missing = [source for source in sources if _plain(source) not in names]
    if sources and not missing:
        return np.isin(sent.sender, [n for n, name in enumerate(names) if name in wanted])
    counts = np.bincount(sent.sender)
    busiest = np.argsort(-counts, kind="stable")[:_SENDERS_SHOWN]
    listed = [f"{sent.senders[n][:60] or 'no address'} ({counts[n]:,})" for n in busiest]
    if len(names) > len(listed):
        listed.append(f"{len(names) - len(listed):,} more")
    problem = (
        f"has no packet from {missing[0]}" if missing else "holds the packets of several senders"
    )
    raise UlschedError(
        printable(
            f"{path} {problem}. Its senders, with their packets, are {', '.join(listed)}. "
            'Name the phone\'s address in the flow, as source = "ADDRESS", or a list of them.'
        )
    )


def _plain(address: str) -> str:
    try:
        return str(ipaddress.ip_address(address.strip()))
    except ValueError:
        return address.strip().lower()
