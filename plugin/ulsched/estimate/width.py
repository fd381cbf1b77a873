"""About how many PRBs some bytes take, before the allocator has placed them."""

import math

from ulsched.compile.kernels import kernel
from ulsched.estimate.channel import Link
from ulsched.lte.blocks import BLOCK_BYTES, MAX_MCS, MAX_PRBS, MOST_BYTES_PER_PRB
from ulsched.lte.mcs import highest_mcs, required_sinr

_TYPICAL_PRBS = 10  # bytes per PRB hardly depend on the width
_SYMBOLS_PER_PRB = 144
_PASSES = 3  # in the search for a width; each takes the SINR of the last one's


@kernel
def prbs_for(link: Link, size_bytes: float, kept_share: float = 1.0) -> float:
    """Return the PRBs for these bytes at this share of the SINR. A wide grant dilutes the power."""
    prbs = 0.0
    for _ in range(_PASSES):
        sinr = kept_share * link.snr * link.full_power_prbs / max(prbs, link.full_power_prbs)
        mcs = highest_mcs(_TYPICAL_PRBS, sinr, MAX_MCS)
        prbs = size_bytes * _TYPICAL_PRBS / BLOCK_BYTES[_TYPICAL_PRBS, max(mcs, 0)]
        if mcs < 0:  # only retransmissions could make up for it
            prbs *= required_sinr(_TYPICAL_PRBS, 0) / sinr
        if prbs <= link.full_power_prbs or prbs > MAX_PRBS:
            break
    return prbs


@kernel
def sinr_over(link: Link, prbs: float) -> float:
    """Return the linear SINR of a grant this wide."""
    return link.snr * link.full_power_prbs / max(prbs, link.full_power_prbs)


@kernel
def full_rate_bytes(link: Link, band_prbs: int) -> float:
    """Return about what the UE sends in a subframe that it has to itself."""
    decodable_prbs = link.snr * link.full_power_prbs / required_sinr(_TYPICAL_PRBS, 0)
    prbs = min(decodable_prbs, band_prbs)
    mcs = highest_mcs(_TYPICAL_PRBS, sinr_over(link, prbs), MAX_MCS)
    return prbs * BLOCK_BYTES[_TYPICAL_PRBS, max(mcs, 0)] / _TYPICAL_PRBS


@kernel
def most_bytes(link: Link, prbs: int) -> float:
    """Return Shannon's bound on a block this wide, or the largest block if that is less."""
    bits_per_symbol = math.log2(1 + sinr_over(link, prbs))
    return prbs * min(_SYMBOLS_PER_PRB / 8 * bits_per_symbol, MOST_BYTES_PER_PRB)
