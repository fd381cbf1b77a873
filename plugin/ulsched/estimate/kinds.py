"""Tells *bulk* flows, which build a queue whatever they are given, from all others.

A queue alone says nothing: in a busy cell every video stream has one. So a flow is bulk only if its
queue stands although its UE gets at least its share of the PRBs. The verdict lapses unless it is
renewed. It rests on recent use of the band, so a pause buys a flow no more than it gave up.
"""

import numpy as np

from ulsched.arrays import Record
from ulsched.compile.kernels import kernel

_USE_MEMORY_MS = 100  # a few video frames, and short enough to see a change in half a second
_KEPT = (1 - 1 / _USE_MEMORY_MS) ** np.arange(10 * _USE_MEMORY_MS)
_EPOCH_BITS = 9  # a UE counts as a user of the band for half a second to a second
HOLD_MS = 300  # outlasts the gap that TCP leaves after a loss
_STANDING_MS = 40  # more than an SR period, a first grant and a retransmission
_LONG_STANDING_MS = 200  # streams at 97% of a cell's capacity stay below this
# A few flows can be large by chance, but not this large for long without being elastic.
_LARGE_IN_SHARES, _LARGE_OF_BAND = 3.0, 0.25
_OVER_BULK = 1.25  # leaves room for the noise in both UEs' use


@kernel
def use_prbs(member: Record, now: int) -> float:
    """Return the UE's moving average of granted PRBs per subframe."""
    age_ms = now - member.average_at
    return member.use_prbs * _KEPT[age_ms] if age_ms < len(_KEPT) else 0.0


@kernel
def note_use(cell: Record, member: Record, prbs: int) -> None:
    """Note a grant, before `member.average_at` moves on."""
    member.use_prbs = use_prbs(member, cell.now) + prbs / _USE_MEMORY_MS
    epoch = cell.now >> _EPOCH_BITS
    if epoch != cell.epoch:
        cell.users_before = cell.users if epoch == cell.epoch + 1 else 0
        cell.epoch, cell.users = epoch, 0
    cell.users += member.epoch_after != epoch + 1
    member.epoch_after = epoch + 1


@kernel
def equal_share_prbs(cell: Record, band_prbs: int) -> float:
    """Return the band divided among the UEs that have used it lately."""
    return band_prbs / max(cell.users, cell.users_before, 1)


@kernel
def shows_bulk(
    was_bulk: bool, waited_ms: float, use: float, shares: tuple[float, float, int]
) -> bool:
    """Judge a flow by the age of its oldest bytes and its UE's PRBs per subframe.

    `shares` is the equal share, the most that a bulk UE uses (0 if there is none), and the band.
    """
    equal, bulk, band = shares
    large = min(_LARGE_IN_SHARES * equal, _LARGE_OF_BAND * band)
    fair = min(equal, large)
    if bulk > 0 and not was_bulk and use >= _OVER_BULK * max(bulk, equal):
        return True  # it takes more than flows that take all they can
    if waited_ms >= _LONG_STANDING_MS:
        return was_bulk or use >= 0.8 * fair
    return waited_ms >= _STANDING_MS and use >= (fair if was_bulk else large)
