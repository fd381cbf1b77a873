"""What `like = "srsenb"` changes in ns-3. docs/srsran.md compares the two hosts."""

import numpy as np

from ulsched.arrays import Floats
from ulsched.experiments.scenario import Cell

# At each edge of the band, by its width. With srsRAN's example configuration they hold the CQIs,
# the SRs and one ACK for each place on the PDCCH.
_PUCCH_PRBS = {6: 1, 15: 1, 25: 1, 50: 2, 75: 2, 100: 2}
_PRACH_PERIOD_SUBFRAMES, _PRACH_FIRST_PRB = 10, 4
_MAX_BLOCKS = 8  # srsenb acknowledges no more in a subframe
_MAX_MCS = 24  # without 64QAM
# The receiver's loss at an SNR of 0 dB, and its fall with each dB, as in pusch.cc.
_LOSS_DB, _LOSS_SLOPE = 2.6, 0.21
# For what ns-3 lacks: CQIs and ACKs on PUSCH, a longer HARQ round trip, and retransmissions that
# PRACH puts off. With it `everyday-small` carries the same on both hosts.
_UNMODELLED_DB = 0.6


def decoded_sinr_db(snr_db: Floats) -> Floats:
    """Return the SINR that srsenb's decoder gets of this SNR, which is what the agent is told."""
    return snr_db - np.maximum(_LOSS_DB - _LOSS_SLOPE * snr_db, 0)


def attributes(cell: Cell) -> dict[str, object]:
    """Return the defaults of ns-3 attributes that give this cell srsenb's link and overheads."""
    return {
        "UlschedEnbLimits::PucchPrbs": _PUCCH_PRBS[cell.prbs],
        "UlschedEnbLimits::PrachPeriod": _PRACH_PERIOD_SUBFRAMES,
        "UlschedEnbLimits::PrachFirstPrb": _PRACH_FIRST_PRB if cell.prbs > 6 else 0,
        "UlschedEnbLimits::MaxBlocks": _MAX_BLOCKS,
        "UlschedEnbLimits::MaxMcs": _MAX_MCS,
        "UlschedEnbLimits::HearsSrs": False,
        "UlschedEnbLimits::HearsPhr": False,  # srsue's are constant, and withheld
        "UlschedReceiver::Enabled": True,
        "UlschedReceiver::NoiseFigure": cell.noise_figure_db + cell.interference_db,
        "UlschedReceiver::Loss": _LOSS_DB + _UNMODELLED_DB,
        "UlschedReceiver::LossSlope": _LOSS_SLOPE,
    }
