"""The SINR that each uplink MCS needs.

3GPP leaves this to the receiver. These are the SINRs at which ns-3's mutual-information error model
loses at most 10% of first transmissions on a flat channel. An outer loop adapts them to others.
"""

import numpy as np

from ulsched.arrays import int64
from ulsched.compile.kernels import kernel
from ulsched.lte.blocks import BLOCK_BYTES, MAX_MCS, MAX_PRBS

MCS_STEP_DB = 1.0  # about what one more MCS needs

# By MCS, for grants from this many PRBs up: short codes need more.
# fmt: off
_SINR_DB_FROM_PRBS = {
    1: (-4.4, -4.4, -4.4, -3.0, -2.3, -1.3, -0.7, 0.5, 1.6, 2.1, 3.9, 4.4, 5.2, 6.1, 7.1, 7.7, 8.7,
        10.3, 10.6, 11.5, 12.5, 13.6, 14.5, 15.5, 16.0, 17.0, 18.0, 18.9, 19.8),
    3: (-4.4, -4.4, -4.4, -3.4, -2.3, -1.3, -0.7, 0.5, 1.6, 2.1, 3.9, 4.4, 5.2, 6.1, 7.1, 7.7, 8.7,
        10.3, 10.6, 11.5, 12.5, 13.6, 14.5, 15.5, 16.0, 17.0, 18.0, 18.9, 19.8),
    5: (-5.8, -5.2, -4.7, -3.7, -2.6, -1.6, -0.7, 0.1, 1.1, 2.1, 3.9, 4.4, 5.2, 5.8, 6.8, 7.7, 8.7,
        10.3, 10.6, 11.5, 12.5, 13.6, 14.5, 15.5, 16.0, 17.0, 18.0, 18.9, 20.0),
    10: (-6.5, -5.5, -5.1, -4.1, -3.0, -1.9, -1.2, -0.1, 0.9, 1.8, 3.7, 4.1, 4.9, 5.8, 6.6, 7.6,
        8.5, 10.0, 10.4, 11.4, 12.4, 13.4, 14.3, 15.2, 16.1, 17.1, 18.1, 19.0, 20.0),
    25: (-6.8, -5.9, -5.6, -4.3, -3.2, -2.2, -1.3, -0.3, 0.8, 1.7, 3.8, 3.9, 4.7, 5.7, 6.6, 7.6,
        8.5, 10.1, 10.4, 11.4, 12.3, 13.4, 14.3, 15.3, 16.2, 17.1, 18.0, 19.1, 20.0),
}
# fmt: on

# By PRBs and MCS, never falling with the MCS.
REQUIRED_SINR_DB = np.full((MAX_PRBS + 1, MAX_MCS + 1), np.inf)
for _prbs, _row in _SINR_DB_FROM_PRBS.items():
    REQUIRED_SINR_DB[_prbs:] = _row

# Linear, one row per group of widths.
_GROUP = np.searchsorted(list(_SINR_DB_FROM_PRBS), np.arange(MAX_PRBS + 1), side="right")
_REQUIRED = np.full((len(_SINR_DB_FROM_PRBS) + 1, MAX_MCS + 1), np.inf)
_REQUIRED[_GROUP] = 10 ** (REQUIRED_SINR_DB / 10)

# A float's leading bits count 64 steps to the octave, here from 1/8 to 128. Each is under 0.1 dB,
# so it holds one threshold at most. Looking it up takes under half as long as a binary search.
_STEP_SHIFT, _FIRST_STEP, _STEPS = 52 - 6, (1023 - 3) << 6, 10 << 6
_STEP_SINR = ((_FIRST_STEP + np.arange(_STEPS + 2)) << _STEP_SHIFT).view(np.float64)
_MCS_AT_STEP = np.array([row.searchsorted(_STEP_SINR, "right") - 1 for row in _REQUIRED], np.int8)

# The standard gives MCS 6 on one PRB 41 bytes, far more than fit. srsRAN follows it and ns-3 uses
# 11, so neither function below ever chooses that grant.
_DISPUTED_MCS = 6


@kernel
def required_sinr(prbs: int, mcs: int) -> float:
    """Return the linear SINR that a grant needs."""
    return _REQUIRED[_GROUP[prbs], mcs]


@kernel
def highest_mcs(prbs: int, sinr: float, max_mcs: int) -> int:
    """Return the highest MCS up to `max_mcs` that decodes at this linear SINR, or -1."""
    group, bits = _GROUP[prbs], np.float64(sinr if sinr > 0 else 0.0).view(np.int64)
    step = min(max((int(bits) >> _STEP_SHIFT) - _FIRST_STEP, 0), _STEPS)
    low, high = int64(_MCS_AT_STEP[group, step]), int64(_MCS_AT_STEP[group, step + 1])
    mcs = min(low + (high - low) * (_REQUIRED[group, max(high, 0)] <= sinr), max_mcs)
    return mcs - 1 if prbs == 1 and mcs == _DISPUTED_MCS else mcs


@kernel
def lowest_mcs(prbs: int, size_bytes: int) -> int:
    """Return the lowest MCS whose block on a valid width holds this many bytes, or 29."""
    for mcs in range(MAX_MCS + 1):
        if BLOCK_BYTES[prbs, mcs] >= size_bytes and not (prbs == 1 and mcs == _DISPUTED_MCS):
            return mcs
    return MAX_MCS + 1
