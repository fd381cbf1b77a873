"""Reads delays that were measured beside a trial: ping's, irtt's, or those between two captures."""

import gzip
import ipaddress
import json
import re
import zlib
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ulsched.arrays import Floats
from ulsched.errors import UlschedError
from ulsched.gzipped import MAGIC, unpacked
from ulsched.textfiles import read_lines
from ulsched.traffic.capture import ip_packets, is_capture, size_bytes

_ECHO = re.compile(
    r"\[(\d+[.,]\d+)\] \d+ bytes from .*icmp_[sr]eq=(\d+).*time=([\d.,]+) ms(?!.*DUP)"
)
_TRANSMITTED = re.compile(r"(\d+) packets transmitted")
_SEQUENCES = 1 << 16
_LONGEST_DELAY_S = 30.0  # a packet that looks the same much later is another
_IN_FLIGHT_S = 1.0  # a packet sent this near a log's end may have come after it
_COMPARED_BYTES = 20  # after the IP header; `tcpdump -s 128` keeps more, even in a tunnel
_address = lru_cache(4096)(ipaddress.ip_address)
_PROTOCOLS = {1: "ICMP", 6: "TCP", 17: "UDP", 58: "ICMP"}

_Flow = tuple[Any, Any, str]  # its sender, its receiver and its protocol


class Measured(NamedTuple):
    """One series of delays."""

    file: Path
    what: str
    sent_s: Floats  # since 1970, by the sender's clock
    delay_ms: Floats  # NaN for a lost packet

    @property
    def name(self) -> str:
        """What the report calls it."""
        return f"{self.file.name}: {self.what}"


def read_truth(paths: Sequence[Path]) -> list[Measured]:
    """Return the series of these files. Captures pair up in order, each phone's one first."""
    series, captures = [], []
    for path in paths:
        try:
            with path.open("rb") as file:
                is_packed = file.peek(2).startswith(MAGIC)
                is_json = unpacked(file, path).read(64).lstrip().startswith(b"{")
            if is_json:
                series += _irtt(path)
            elif is_packed or is_capture(path):
                captures.append(path)
            else:
                series.append(_ping(path))
        except (gzip.BadGzipFile, zlib.error, EOFError):
            raise UlschedError(f"{path} is damaged or cut short. Copy it again.") from None
        except OSError as error:
            raise UlschedError(f"cannot read {path}: {error.strerror}. Check the path.") from None
    if len(captures) % 2:
        raise UlschedError(
            f"{captures[-1]} is a capture, and a delay needs two. Give the phone's and then the "
            "network's: --truth phone.pcap --truth core.pcap."
        )
    for phone, network in zip(captures[::2], captures[1::2], strict=True):
        series += _between_captures(phone, network)
    return series


def _ping(path: Path) -> Measured:
    runs: list[list[str]] = [[]]
    for line in read_lines(path):
        if line.startswith("PING"):
            runs.append([])
        runs[-1].append(line)
    found = [echoes for lines in runs if (echoes := _echoes(lines)) is not None]
    if not found:
        raise UlschedError(
            f"{path} has no reply with a time stamp. Give the output of `ping -D`, irtt's JSON, or "
            "two captures."
        )
    return Measured(path, "ping round trip", *np.concatenate(found, axis=1))


def _echoes(lines: Sequence[str]) -> Floats | None:
    """Return when each request of one run of ping was sent, and its round trip."""
    replies = [match.groups() for line in lines if (match := _ECHO.search(line))]
    if not replies:
        return None
    heard_s, number, delay_ms = np.char.replace(replies, ",", ".").astype(float).T
    number, first = np.unique(np.unwrap(number, period=_SEQUENCES).round(), return_index=True)
    sent_s = (heard_s - delay_ms / 1e3)[first]
    period_s = (sent_s[-1] - sent_s[0]) / max(number[-1] - number[0], 1)
    least, most = number[0], number[-1]
    if period_s and lines[0].startswith("PING"):
        least = min(least, 1)
        for total in filter(None, map(_TRANSMITTED.match, lines)):
            unanswered = min(int(total[1]) - most, _SEQUENCES)
            most += max(unanswered - int(_IN_FLIGHT_S / period_s) - 1, 0)
    every = np.arange(least, most + 1)
    every_ms = np.full(len(every), np.nan)
    every_ms[(number - least).astype(int)] = delay_ms[first]
    beyond = every - every.clip(number[0], number[-1])
    return np.array([np.interp(every, number, sent_s) + period_s * beyond, every_ms])


def _irtt(path: Path) -> list[Measured]:
    """The client must be on the phone, so that what it sends is the uplink."""
    try:
        with path.open("rb") as file:
            packed = unpacked(file, path)
            trips = json.loads(b"".join(iter(lambda: packed.read(1 << 20), b"")))["round_trips"]
        sent_s = np.array([trip["timestamps"]["client"]["send"]["wall"] for trip in trips]) / 1e9
        up_ms, down_ms, round_ms = (
            np.array([trip["delay"].get(way, np.nan) for trip in trips]) / 1e6
            for way in ("send", "receive", "rtt")
        )
        got_there = np.array([trip["lost"] == "true_down" for trip in trips], bool)
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
        raise UlschedError(
            f"{path} is not irtt's JSON. Write it with `irtt client -o FILE.json`."
        ) from None
    both_ways = Measured(path, "irtt round trip", sent_s, round_ms)
    if np.isnan(up_ms).all():
        return [both_ways]
    if (up_ms < 0).any() or (down_ms < 0).any():
        return [both_ways._replace(what="irtt round trip (clocks disagree, so no one-way delay)")]
    return [Measured(path, "irtt uplink", sent_s[~got_there], up_ms[~got_there]), both_ways]


def _between_captures(phone: Path, network: Path) -> list[Measured]:
    """Return the uplink's delays. Only addresses can show that the two files are in order."""
    flows, is_both_ways = _one_way(phone, network)
    if all(_is_gateway(sender) for sender, _, _ in flows):
        raise UlschedError(
            f"{phone} was captured at a gateway, going by its addresses. Give the phone's capture "
            "first, and then the network's."
        )
    note = ""
    if not any(_leads_out(sender, to) for sender, to, _ in flows):
        note = " (the uplink if its sender is the phone)"
        if is_both_ways:
            flows |= _one_way(network, phone)[0]
    return [
        Measured(phone, f"{kind} from {sender} to {to}, one way{note}", *rows)
        for (sender, to, kind), rows in flows.items()
    ]


def _leads_out(sender: Any, to: Any) -> bool:
    return _is_gateway(to) or (to.is_global and not sender.is_global)


def _is_gateway(address: Any) -> bool:
    """An LTE core takes the first address of its pool, such as 172.16.0.1, for itself."""
    return address.is_private and str(address).endswith((".0.1", "::1"))


def _one_way(phone: Path, network: Path) -> tuple[dict[_Flow, Floats], bool]:
    """Return the times and delays of each flow that `network` sees later, and if others exist."""
    seen = defaultdict(list)
    for time_s, _, looks in _looks(network):
        seen[looks].append(time_s)
    for times_s in seen.values():
        times_s.sort()
    first_s, last_s = min(each[0] for each in seen.values()), max(e[-1] for e in seen.values())
    flows = defaultdict(list)
    for time_s, name, looks in _looks(phone):
        times_s = seen.get(looks, [])
        at = bisect_left(times_s, time_s)
        near_s = [other_s - time_s for other_s in times_s[max(at - 1, 0) : at + 1]]
        if abs(delay_s := min(near_s, key=abs, default=np.inf)) < _LONGEST_DELAY_S:
            flows[name].append((time_s, 1e3 * delay_s))
        elif first_s <= time_s <= last_s - _IN_FLIGHT_S:
            flows[name].append((time_s, np.nan))
    found = {name: np.array(rows).T for name, rows in flows.items()}
    found = {name: rows for name, rows in found.items() if not np.isnan(rows[1]).all()}
    if not found:
        raise UlschedError(
            f"{phone} and {network} have no packet in common within {_LONGEST_DELAY_S:.0f} s. "
            "Capture at the same time, and ahead of any NAT: on srs_spgw_sgi, or on S1-U."
        )
    uplink = {name: rows for name, rows in found.items() if np.nanmax(rows[1]) > 0}
    is_later_both_ways = any((to, sender, kind) in uplink for sender, to, kind in uplink)
    if not uplink or is_later_both_ways or any(np.nanmin(rows[1]) < 0 for rows in uplink.values()):
        raise UlschedError(
            f"a packet arrives before it is sent, going by {phone} and {network}. Give the "
            "phone's capture first, and synchronise the two clocks."
        )
    return uplink, len(uplink) < len(found)


def _looks(path: Path) -> Iterator[tuple[float, _Flow, int]]:
    """Yield each packet's time, its flow, and a hash of what no router changes."""
    for time_s, packet in ip_packets(path):
        flow = _address(packet.src), _address(packet.dst), _PROTOCOLS.get(packet.p, "IP")
        if hasattr(inner := packet.data, "sum"):
            inner.sum = 1  # a network card may fill it in later
        start = bytes(inner)[:_COMPARED_BYTES]
        yield time_s, flow, hash((flow, getattr(packet, "id", 0), size_bytes(packet), start))
