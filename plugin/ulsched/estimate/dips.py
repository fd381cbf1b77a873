"""The lowest SINR that a UE has lately had, and how often it has it.

A neighbouring cell's bursts make the SINR jump between levels. No mean describes that, and a margin
helps only if it reaches the lower level.
"""

from ulsched.compile.kernels import kernel
from ulsched.estimate.channel import FLOOR_DB, WIDTH_DB, Link
from ulsched.lte.mcs import MCS_STEP_DB
from ulsched.tuning import Tuning

LEVEL_DB = 3.0  # measurements this close to the lowest are at the same level
_SHARE_SAMPLES = 32  # enough to tell a share of a fifth from one of a twentieth


class Dip:
    """It is forgotten by one MCS step in each `memory_ms`."""

    sinr_db: float  # at the PSD limit
    at: int
    share: float  # of recent measurements that were at its level


@kernel
def on_measurement(tuning: Tuning, dip: Dip, link: Link, now: int, prbs: int, db: float) -> None:
    """Note the SINR of a transmission this wide."""
    undiluted_db = db + max(WIDTH_DB[prbs] - link.knee_db, 0.0)
    lowest_db = _lowest_db(tuning, dip, now)
    if undiluted_db < lowest_db - LEVEL_DB:  # a new level
        dip.share = 0.0
    at_level = 1.0 if undiluted_db < lowest_db + LEVEL_DB else 0.0
    dip.share += (at_level - dip.share) / _SHARE_SAMPLES
    dip.sinr_db, dip.at = min(lowest_db, undiluted_db), now


@kernel
def depth_db(tuning: Tuning, dip: Dip, link: Link, now: int) -> float:
    """Return how far the expected SINR lies above the lowest recent one."""
    return max(link.sinr_db - max(_lowest_db(tuning, dip, now), FLOOR_DB), 0.0)


@kernel
def _lowest_db(tuning: Tuning, dip: Dip, now: int) -> float:
    return dip.sinr_db + MCS_STEP_DB * (now - dip.at) / tuning.memory_ms
