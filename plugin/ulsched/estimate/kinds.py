"""Tells *bulk* flows, which build a queue whatever they are given, from all others.

A queue alone says nothing: in a busy cell every video stream has one. So a flow is bulk only if its
queue stands although its UE gets at least its share of the PRBs. There are four signs:

- it is *large*: a short standing queue with several shares, which shows a new upload quickly;
- it is one of a *crowd*: flows whose queues never shrink hold most of the band together;
- it is hopeless: its data waits for most of a second;
- it takes more PRBs than the flows that take all they can.

The verdict lapses unless it is renewed. It rests on recent use of the band, so a pause buys a flow
no more than it gave up.
"""

import numpy as np

from ulsched.arrays import Record
from ulsched.compile.kernels import kernel

_USE_MEMORY_MS = 100  # a few video frames, and short enough to see a change in half a second
_KEPT = (1 - 1 / _USE_MEMORY_MS) ** np.arange(10 * _USE_MEMORY_MS)
_EPOCH_BITS = 9  # a UE counts as a user of the band for half a second to a second
HOLD_MS = 300  # outlasts the gap that TCP leaves after a loss
_STANDING_MS = 40  # more than an SR period, a first grant and a retransmission
_LONG_STANDING_MS = 150  # most streams at 97% of a cell's capacity stay below this
_HOPELESS_MS = 800  # and all but those in the deepest fades below this
_PEAK_MS = 100  # holds a video frame, or a round trip of TCP
_SHRUNK = 0.75  # two BSR levels
_STEADY_MS = 350
# A stream in a fade takes up to three equal shares for a while.
_LARGE_IN_SHARES, _LARGE_OF_BAND = 4.0, 0.25
_CROWD_OF_BAND = 0.65  # a few streams at a time are steady by chance, but not most of a cell
_ABOUT_A_SHARE = 0.7
_KEPT_AT = 0.6  # of what it takes to become bulk, so that a verdict does not flicker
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
def is_steady(member: Record, now: int, waited_ms: float, queue_bytes: int) -> bool:
    """Follow a UE's queue, and return whether it has stood for long without shrinking.

    A stream's queue shrinks whenever its channel is good. An upload's is refilled within one round
    trip, so its peaks hold.
    """
    if now >= member.peak_until:
        shrank = (
            member.peak_bytes < _SHRUNK * member.top_bytes or now >= member.peak_until + _PEAK_MS
        )
        if shrank:
            member.steady_since, member.top_bytes = now, 0
        member.top_bytes = max(member.top_bytes, member.peak_bytes)
        member.peak_until, member.peak_bytes = now + _PEAK_MS, 0
    member.peak_bytes = max(member.peak_bytes, queue_bytes)
    if waited_ms < _STANDING_MS:
        member.steady_since, member.top_bytes = now, 0
    return now - member.steady_since >= _STEADY_MS and waited_ms >= _LONG_STANDING_MS


@kernel
def judge_flow(
    cell: Record, member: Record, lcg: int, waited_ms: float, steady: bool, band: int
) -> None:
    """Renew `member.bulk_until` if the flow, whose oldest bytes have waited so long, is bulk."""
    now, until, equal = cell.now, member.bulk_until[lcg], equal_share_prbs(cell, band)
    use, was_bulk = use_prbs(member, now), now < until
    large = min(_LARGE_IN_SHARES * equal, _LARGE_OF_BAND * band)
    has_share = use >= _ABOUT_A_SHARE * min(equal, large)
    crowd = cell.steady_prbs >= _CROWD_OF_BAND * band * (_KEPT_AT if was_bulk else 1.0)
    # Once uploads are held back, one more is no emergency, and may be a video frame in a fade.
    stands = waited_ms >= _STANDING_MS * (2 if cell.bulk_prbs > 0 and not was_bulk else 1)
    has_peers = crowd or cell.bulk_prbs >= _KEPT_AT * large
    # A stream that was held back takes much as it catches up, and would be held back again.
    catches_up = (
        now - waited_ms < until <= now and cell.steady_prbs - use * steady < _KEPT_AT * large
    )
    if (
        (stands and use >= large * (_KEPT_AT if was_bulk else 1.0) and not catches_up)
        or (crowd and has_share and (steady or (was_bulk and stands)))
        or (waited_ms >= _HOPELESS_MS and (has_share or was_bulk))
        or (has_peers and cell.bulk_prbs > 0 and use >= _OVER_BULK * max(cell.bulk_prbs, equal))
    ):
        member.bulk_ms += now + HOLD_MS - max(until, now)
        member.bulk_until[lcg] = now + HOLD_MS
