"""Buffer size levels, TS 36.321 table 6.1.3.1-1."""

import numpy as np

LCGS = 4  # logical channel groups
RETX_BSR_MS = 320  # the shortest retxBSR-Timer: a UE with data and no grant then asks again

# fmt: off
_LEVEL_BYTES = [
    0, 10, 12, 14, 17, 19, 22, 26, 31, 36, 42, 49, 57, 67, 78, 91,
    107, 125, 146, 171, 200, 234, 274, 321, 376, 440, 515, 603, 706, 826, 967, 1132,
    1326, 1552, 1817, 2127, 2490, 2915, 3413, 3995, 4677, 5476, 6411, 7505, 8787, 10287, 12043,
    14099, 16507, 19325, 22624, 26487, 31009, 36304, 42502, 49759, 58255, 68201, 79846, 93479,
    109439, 128125, 150000,
]
# fmt: on

# Index i means BSR_LOW_BYTES[i] <= queue <= BSR_HIGH_BYTES[i]. The last level has no upper end;
# it is given one more step of 17%, which is many times what a subframe can carry.
BSR_LOW_BYTES = np.array([0] + [size + 1 for size in _LEVEL_BYTES], np.int64)
BSR_HIGH_BYTES = np.array([*_LEVEL_BYTES, 175_500], np.int64)


def bsr_index(queue_bytes: int) -> int:
    """Return the index that a UE reports for this queue."""
    return int(np.searchsorted(BSR_LOW_BYTES, queue_bytes, side="right")) - 1
