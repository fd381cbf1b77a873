"""What the readers of traces share."""

from array import array
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ulsched.arrays import Floats

IPV6_HEADER_BYTES = 40
MAX_PACKET_BYTES = 10_000_000


class Numbering(dict[str, int]):
    """Gives each new name the next number."""

    def __missing__(self, name: str) -> int:
        self[name] = len(self)
        return self[name]


class Columns(NamedTuple):
    """The values of a list of packets, as it states them."""

    times: "array[float]"
    sizes: "array[float]"
    sender: "array[int]"
    senders: Numbering


class Sent(NamedTuple):
    """The packets of a file, in its order, whoever sent them. There is at least one."""

    arrival_ms: Floats
    size_bytes: Floats
    sender: NDArray[np.intc]  # indexes `senders`
    senders: list[str]  # empty if the file names none
    is_clock_time: bool  # its times do not count from the start of the traffic
    header_bytes: int = 0  # the part of each size that would not cross an LTE link
