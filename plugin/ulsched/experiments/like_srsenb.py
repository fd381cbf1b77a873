"""What `like = "srsenb"` changes in ns-3. docs/srsran.md has the measurements behind it."""

from ulsched.experiments.scenario import Cell

# At each edge of the band, by its width. With srsRAN's example configuration they hold the CQIs,
# the SRs and one ACK for each place on the PDCCH.
_PUCCH_PRBS = {6: 1, 15: 1, 25: 1, 50: 2, 75: 2, 100: 2}
_PRACH_PERIOD_SUBFRAMES, _PRACH_FIRST_PRB = 10, 4
_MAX_BLOCKS = 8  # srsenb acknowledges no more in a subframe
_MAX_MCS = 24  # without 64QAM
_RECEIVER_LOSS_DB, _RECEIVER_CEILING_DB = 3.0, 30.0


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
        "UlschedEnbLimits::SinrOffset": _RECEIVER_LOSS_DB,
        "UlschedReceiver::Enabled": True,
        "UlschedReceiver::NoiseFigure": cell.noise_figure_db + cell.interference_db,
        "UlschedReceiver::Loss": _RECEIVER_LOSS_DB,
        "UlschedReceiver::Ceiling": _RECEIVER_CEILING_DB,
    }
