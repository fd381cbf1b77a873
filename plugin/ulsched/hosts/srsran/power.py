"""The power at which a phone would send what srsue sent (TS 36.213, 5.1 and 6.1).

srsue ignores power control, and tells nobody what it sends. So each subframe's channel and width
are read from its samples. There are no TPC commands, as in srsenb's default configuration.
"""

import math
from typing import Literal, NamedTuple

import numpy as np

from ulsched.arrays import Floats
from ulsched.lte.fading import Complexes

# What the cell broadcasts.
PREAMBLE_TARGET_DBM = -100
RAMP_STEP_DB = 4
MAX_PREAMBLES = 20
MSG3_OFFSET_DB = 8
MSG3_TRANSMISSIONS = 4
PUCCH_TARGET_DBM = -100

_HARQ_ROUND_TRIP_SUBFRAMES = 8
_OCCUPIED_SHARE = 0.2  # of the strongest PRB's energy; a neighbour's leakage is under 0.05


class Burst(NamedTuple):
    """What a UE sent in one subframe."""

    channel: Literal["prach", "pucch", "pusch"]
    prbs: int
    power: float  # of its samples


def read_burst(samples: Complexes, prb_energies: Floats) -> Burst | None:
    """Return None if the subframe holds at most the edge of a neighbouring one."""
    hundredth = len(samples) / 100
    body = samples[int(5 * hundredth) : int(88 * hundredth)]
    guard = samples[int(93 * hundredth) : int(97 * hundredth)]  # a preamble ends at 90.3%
    power = float(np.vdot(body, body).real) / len(body)
    if power == 0:
        return None
    if float(np.vdot(guard, guard).real) / len(guard) < 0.01 * power:
        return Burst("prach", 6, power)
    occupied = np.flatnonzero(prb_energies > _OCCUPIED_SHARE * prb_energies.max())
    if occupied[-1] - occupied[0] >= len(occupied):  # it hops between the band's edges
        return Burst("pucch", 1, power)
    return Burst("pusch", len(occupied), power)


class PowerControl:
    """One phone's open loop. Each unanswered preamble adds a step, which later PUSCH keeps."""

    def __init__(self, p0_dbm: float, alpha: float, peak_dbm: float) -> None:
        self._p0_dbm, self._alpha, self._peak_dbm = p0_dbm, alpha, peak_dbm
        self._preambles = 0  # since the latest Msg3
        self._ramp_db = 0.0
        self._msg3_subframes = range(0)
        self._msg3_prbs = 0

    def power_dbm(self, burst: Burst, subframe: int, path_loss_db: float) -> float:
        """Return the power of a burst. Call it for each one, heard or not."""
        return min(self._peak_dbm, self._unlimited_dbm(burst, subframe, path_loss_db))

    def _unlimited_dbm(self, burst: Burst, subframe: int, path_loss_db: float) -> float:
        if burst.channel == "pucch":
            return PUCCH_TARGET_DBM + path_loss_db + self._ramp_db
        if burst.channel == "prach":
            self._ramp_db = RAMP_STEP_DB * (self._preambles % MAX_PREAMBLES)
            self._preambles += 1
            return PREAMBLE_TARGET_DBM + path_loss_db + self._ramp_db
        if self._preambles:
            self._preambles, self._msg3_prbs = 0, burst.prbs
            end = subframe + MSG3_TRANSMISSIONS * _HARQ_ROUND_TRIP_SUBFRAMES
            self._msg3_subframes = range(subframe, end, _HARQ_ROUND_TRIP_SUBFRAMES)
        if subframe in self._msg3_subframes and burst.prbs == self._msg3_prbs:
            per_prb_dbm = PREAMBLE_TARGET_DBM + MSG3_OFFSET_DB + path_loss_db
        else:
            per_prb_dbm = self._p0_dbm + self._alpha * path_loss_db
        return per_prb_dbm + self._ramp_db + 10 * math.log10(burst.prbs)
