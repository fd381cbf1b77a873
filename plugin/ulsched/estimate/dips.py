"""The lowest SINR that a UE has lately had.

A neighbouring cell's bursts make the SINR jump between levels. No mean describes that, and a margin
helps only if it reaches the lower level.
"""

from ulsched.compile.kernels import kernel
from ulsched.estimate.channel import FLOOR_DB, WIDTH_DB, Link
from ulsched.lte.mcs import MCS_STEP_DB
from ulsched.tuning import Tuning


class Dip:
    """It is forgotten by one MCS step in each `memory_ms`."""

    sinr_db: float  # at the PSD limit
    at: int


@kernel
def on_measurement(tuning: Tuning, dip: Dip, link: Link, now: int, prbs: int, db: float) -> None:
    """Note the SINR of a transmission this wide."""
    undiluted_db = db + max(WIDTH_DB[prbs] - link.knee_db, 0.0)
    dip.sinr_db, dip.at = min(_lowest_db(tuning, dip, now), undiluted_db), now


@kernel
def depth_db(tuning: Tuning, dip: Dip, link: Link, now: int) -> float:
    """Return how far the expected SINR lies above the lowest recent one."""
    lowest_db = max(_lowest_db(tuning, dip, now) + min(link.offset_db, 0.0), FLOOR_DB)
    return max(link.sinr_db - lowest_db, 0.0)


@kernel
def _lowest_db(tuning: Tuning, dip: Dip, now: int) -> float:
    return dip.sinr_db + MCS_STEP_DB * (now - dip.at) / tuning.memory_ms
