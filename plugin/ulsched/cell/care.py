"""Cheap insurance for the small blocks of light UEs, for which one more round trip is the delay."""

from ulsched.cell.needs import is_backlogged, is_loaded
from ulsched.cell.state import CellState
from ulsched.compile.kernels import kernel
from ulsched.estimate.channel import refresh_channel, subband_sinr_db
from ulsched.estimate.kinds import equal_share_prbs, use_prbs

_SMALL_BYTES = 1600  # one IP packet
_LIGHT_SHARE = 0.5  # of an equal share: the margin's PRBs then come out of the UE's own
_TINY_SHARE = 0.15  # where the PRBs come from streams that already wait, and not from uploads
_MARGIN_DB = 2.0  # a start, which the outer loop corrects
_MARGIN_DB_PER_MS, _MOST_AGED_DB = 0.05, 3.0  # a channel at walking speed moves about this fast


@kernel
def take_care(state: CellState, slot: int) -> bool:
    """Lower the UE's MCS in this subframe if it is light and its queue small. Return whether so."""
    cell, member = state.cell[0], state.member[slot]
    ue = state.queues.ue[slot]
    flow = state.queues.flow[slot, ue.packet_lcg]
    # The last block of a large frame is no smaller a part of its delay than the others were.
    if not 0 < ue.queue_bytes <= _SMALL_BYTES or flow.packet_bytes > 2 * _SMALL_BYTES:
        return False
    share = _TINY_SHARE if is_loaded(cell) and cell.now >= cell.bulk_until else _LIGHT_SHARE
    is_light = use_prbs(member, cell.now) < share * equal_share_prbs(cell, len(state.free))
    if not is_light or is_backlogged(cell, member):
        return False
    band, link = state.channels.band[0], state.channels.link[slot]
    member.margin_db = _MARGIN_DB + min(
        _MARGIN_DB_PER_MS * (cell.now - link.floor_at), _MOST_AGED_DB
    )
    if not band.per_subband:
        member.margin_db += _choose_place(state, slot)
    member.margin_at = cell.now
    return True


@kernel
def _choose_place(state: CellState, slot: int) -> float:
    """Return how far the SINR where its narrow grant will lie is below the band's mean.

    In a full band, urgent grants lie at the low edge and other small ones at the high edge. So a
    UE can take the better of the two without cutting a wide grant in half.
    """
    cell, member, band = state.cell[0], state.member[slot], state.channels.band[0]
    link, subbands = state.channels.link[slot], state.channels.subband[slot]
    refresh_channel(state.channels, slot, cell.now)
    index = (member.last_first_prb + member.last_prbs // 2) // band.subband_prbs
    if is_loaded(cell):
        low_db = subband_sinr_db(band, link, subbands[0], cell.now)
        if low_db > subband_sinr_db(band, link, subbands[band.subbands - 1], cell.now):
            member.urgent_bytes = max(member.urgent_bytes, 1)
        index = 0 if member.urgent_bytes > 0 else band.subbands - 1
    return max(link.sinr_db - subband_sinr_db(band, link, subbands[index], cell.now), -_MARGIN_DB)
