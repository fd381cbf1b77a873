"""What the readers of traces share."""

from bisect import bisect_left
from collections.abc import Callable, Hashable
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ulsched.arrays import Floats

IPV6_HEADER_BYTES = 40


class Numbering(dict[str, int]):
    """Gives each new name the next number."""

    def __missing__(self, name: str) -> int:
        self[name] = len(self)
        return self[name]


class Sent(NamedTuple):
    """The packets of a file, in its order, whoever sent them. There is at least one."""

    arrival_ms: Floats
    size_bytes: Floats
    sender: NDArray[np.intc]  # indexes `senders`
    senders: list[str]  # empty if the file names none
    is_clock_time: bool  # its times do not count from the start of the traffic
    header_bytes: int = 0  # the part of each size that would not cross an LTE link


class Copies:
    """Knows a packet again at another place, as `tcpdump -i any` sees it in a tunnel and after."""

    def __init__(self, within_s: float) -> None:
        self._within_s = within_s
        # For packets that look alike: their times, and how many of them each place is past.
        self._alike: Callable[[Hashable], tuple[list[float], dict[Hashable, int]]]
        self._alike = lru_cache(maxsize=10_000)(lambda _looks: ([], {}))

    def is_copy(self, time_s: float, looks: Hashable, place: Hashable) -> bool:
        """Tell whether a recent packet with these looks had yet to pass this place."""
        times_s, passed = self._alike(looks)
        index = bisect_left(times_s, time_s - self._within_s, lo=passed.get(place, 0))
        passed[place] = index + 1
        if index < len(times_s):
            return True
        times_s.append(time_s)
        return False
