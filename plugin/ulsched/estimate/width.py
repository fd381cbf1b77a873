"""About how many PRBs some bytes take, before the allocator has placed them."""

import math

from ulsched.compile.kernels import kernel
from ulsched.estimate.channel import Link
from ulsched.lte.blocks import BLOCK_BYTES, MAX_MCS, MAX_PRBS, MOST_BYTES_PER_PRB
from ulsched.lte.mcs import highest_mcs, required_sinr

_TYPICAL_PRBS = 10  # bytes per PRB hardly depend on the width
_SYMBOLS_PER_PRB = 144


@kernel
def prbs_for(link: Link, size_bytes: float, kept_share: float = 1.0) -> float:
    """Return the PRBs for these bytes at this share of the SINR. A wide grant dilutes the power."""
    prbs = 0.0
    for _ in range(3):  # each pass takes the SINR of the last one's width
        sinr = kept_share * link.snr * link.full_power_prbs / max(prbs, link.full_power_prbs)
        mcs = highest_mcs(_TYPICAL_PRBS, sinr, MAX_MCS)
        prbs = size_bytes * _TYPICAL_PRBS / BLOCK_BYTES[_TYPICAL_PRBS, max(mcs, 0)]
        if mcs < 0:  # only retransmissions could make up for it
            prbs *= required_sinr(_TYPICAL_PRBS, 0) / sinr
        if prbs <= link.full_power_prbs or prbs > MAX_PRBS:
            break
    return prbs


@kernel
def most_bytes(link: Link, prbs: int) -> float:
    """Return Shannon's bound on a block this wide, or the largest block if that is less."""
    sinr = link.snr * link.full_power_prbs / max(prbs, link.full_power_prbs)
    return prbs * min(_SYMBOLS_PER_PRB / 8 * math.log2(1 + sinr), MOST_BYTES_PER_PRB)
