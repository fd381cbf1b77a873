"""Block sizes and MCS thresholds, for users' policies. Each function takes numbers or arrays."""

import numpy as np
from numpy.typing import ArrayLike

from ulsched.arrays import Floats, Ints
from ulsched.errors import UlschedError
from ulsched.lte import blocks
from ulsched.lte.mcs import REQUIRED_SINR_DB

__all__ = ["VALID_PRBS", "block_bytes", "highest_mcs", "required_sinr_db"]

VALID_PRBS = tuple(blocks.VALID_PRBS.tolist())
_DISPUTED = 1, 6  # the PRBs and MCS of a block whose size ns-3 and srsRAN disagree on


def block_bytes(prbs: ArrayLike, mcs: ArrayLike) -> Ints:
    """Return a grant's transport block size, from TS 36.213. It is 0 if the width is not valid."""
    at = _indices("prbs", prbs, 0, blocks.MAX_PRBS), _indices("mcs", mcs, 0, blocks.MAX_MCS)
    return blocks.BLOCK_BYTES[at].astype(np.int64)


def required_sinr_db(prbs: ArrayLike, mcs: ArrayLike) -> Floats:
    """Return the SINR at which a first transmission fails one time in ten."""
    at = _indices("prbs", prbs, 1, blocks.MAX_PRBS), _indices("mcs", mcs, 0, blocks.MAX_MCS)
    return REQUIRED_SINR_DB[at]


def highest_mcs(prbs: ArrayLike, sinr_db: ArrayLike) -> Ints:
    """Return the highest MCS that this SINR allows on this width, or -1 if it allows none."""
    widths = _indices("prbs", prbs, 1, blocks.MAX_PRBS)
    mcs = (REQUIRED_SINR_DB[widths] <= np.asarray(sinr_db)[..., None]).sum(axis=-1) - 1
    is_disputed = (widths == _DISPUTED[0]) & (mcs == _DISPUTED[1])
    return np.where(is_disputed, mcs - 1, mcs)[()]


def _indices(name: str, given: ArrayLike, least: int, most: int) -> Ints:
    numbers = np.asarray(given)
    is_sound = (numbers >= least) & (numbers <= most) & (np.floor(numbers) == numbers)
    if not is_sound.all():
        wrong = numbers[~is_sound].flat[0]
        raise UlschedError(f"{name} is {wrong}. Give a whole number from {least} to {most}.")
    return numbers.astype(np.int64)
