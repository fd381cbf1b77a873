"""Infers, with hindsight, when one flow's packets arrived and when the eNB had them.

A flow is one logical channel group of one UE. Its queue is first in, first out, so its arrivals up
to t are A(t) = D(t) + queue, where D counts the bytes of the blocks built by then. Decoded blocks
give D exactly, and each BSR gives bounds on the queue. A never falls, so a later report also
tightens the earlier ones: the live estimator cannot wait for those, but a report can.

Each rise of A is cut into packets. One has arrived between the two observations that frame the
rise, and is delivered with the block that holds its last byte, or a later-decoded one before that.
Bytes that were never decoded, being lost or discarded, are left out.
"""

import numpy as np

from ulsched.agent import ulsched_pb2 as pb
from ulsched.arrays import Bools, Floats, Ints
from ulsched.lte.bsr import BSR_HIGH_BYTES, BSR_LOW_BYTES
from ulsched.results.columns import DELIVERED, PARTS, WAITING, Rows
from ulsched.results.trial.causes import Busy, delay_parts_ms
from ulsched.results.trial.events import Events

_RLC_HEADER_BYTES = 2  # in each block
_PDCP_HEADER_BYTES = 2  # in each packet
_LARGEST_PIECE_BYTES = 1520  # a full packet, with its headers and those of the blocks it spans
_LEAST_PACKET_BYTES = 12  # a smaller rise is headers, which blocks and BSRs count differently
_LEAST_SAMPLES = 30  # fewer would often show a usual size by chance
_SAME_SIZE = 0.1  # either way, as a BSR level is 17% wide
_USUAL_SHARE = 0.45  # of the rises; by chance, a fifth at most would be multiples of a size
_GOLDEN = (5**0.5 - 1) / 2  # its multiples fill the unit interval evenly
_PERIODIC_RUN = 16  # arrivals: too many to line up by chance, few enough for one talk spurt
_PERIOD_TRIALS = np.linspace(-1, 1, 41)
# From a lost block's grant until RLC passes the later ones on, if it held data. With srsenb's usual
# timers that takes 77 to 115 ms. RLC AM can need a second round: its timers for reordering, status
# reports and polls are 50, 50 and 120 ms there.
_UM_RECOVERY_MS, _AM_RECOVERY_MS = 100, 220

INFERRED = np.dtype(
    [
        ("arrival_ms", "f8"),
        ("bytes", "i4"),
        ("delay_ms", "f4"),  # NaN if the recording ends first
        ("fate", "i1"),
        ("doubt_ms", "f4"),  # half the time in which it can have arrived
        ("unseen_ms", "f4"),  # what RLC's recovery, or a queue beyond a BSR's range, may have added
        ("found_empty", "?"),  # no earlier byte was waiting
        ("parts_ms", "f4", len(PARTS)),
        ("draw", "f4"),  # for sampling
    ]
)


def infer_packets(
    events: Events, lcg: int, cell: pb.Cell, busy: Busy, discard_ms: int, acknowledged: bool
) -> Rows:
    """Return the packets of one LCG in order, given the events of its UE in order of time."""
    sizes = events.harq["lcg_bytes"][:, lcg] - _RLC_HEADER_BYTES
    carries = (events.harq["outcome"] == pb.HARQ_DECODED) & (sizes > 0)
    built = events.harq["at"][carries] + cell.build_delay_subframes
    drained = np.append(0, np.cumsum(sizes[carries]))
    in_order = np.append(np.maximum.accumulate(events.harq["heard"][carries]), np.nan)

    at, arrived, gone = _arrival_curve(events, lcg, cell, built, drained)
    rise = np.diff(arrived, prepend=0)
    (steps,) = np.nonzero(rise >= _LEAST_PACKET_BYTES)
    was_empty = np.append(True, arrived - gone < _LEAST_PACKET_BYTES)[steps]
    since = np.append(at[:1] - cell.sr_period_subframes - 1, at)[steps]
    earliest, latest = _spans(since, at[steps], was_empty, events.sr["at"], cell)
    for skip in range(0, _PERIODIC_RUN, 2):  # so that some run fits between any two pauses
        earliest[skip:], latest[skip:] = _narrowed(earliest[skip:], latest[skip:])

    # Cut each rise into equal packets. The first of them sets the delay of a light flow, so its
    # times fill their spans evenly: the middle of each would hide the tail.
    pieces = _packet_counts(rise[steps], was_empty)
    step = np.repeat(np.arange(len(steps)), pieces)
    rank = np.arange(len(step)) - np.repeat(np.cumsum(pieces) - pieces, pieces)
    share = (rank + (step * _GOLDEN + 0.5) % 1) / pieces[step]
    arrival_ms = np.maximum.accumulate(earliest[step] + share * (latest - earliest)[step])
    size = rise[steps][step] / pieces[step]
    last_byte = arrived[steps][step] - size * (pieces[step] - 1 - rank)
    block = np.searchsorted(drained[1:], last_byte - _RLC_HEADER_BYTES)
    if discard_ms:  # what waited longer was dropped, so the bytes that came through are younger
        arrival_ms = np.fmax(arrival_ms, np.append(built, np.nan)[block] - discard_ms)
    packets, is_delivered = np.zeros(len(step), INFERRED), block < len(built)
    packets["arrival_ms"], packets["delay_ms"] = arrival_ms, in_order[block] - arrival_ms
    packets["bytes"] = size.round() - _PDCP_HEADER_BYTES
    packets["fate"] = np.where(is_delivered, DELIVERED, WAITING)
    packets["doubt_ms"] = (latest - earliest)[step] / 2
    packets["found_empty"] = was_empty[step] & (rank == 0)
    recovery_ms = _AM_RECOVERY_MS if acknowledged else _UM_RECOVERY_MS
    packets["unseen_ms"] = _unseen_ms(events, lcg, arrival_ms, in_order[block], recovery_ms)
    shown, blocks = at[steps][step][is_delivered], events.harq[carries][block[is_delivered]]
    parts_ms = delay_parts_ms(packets[is_delivered], shown, blocks, events, cell, busy)
    packets["parts_ms"][is_delivered] = parts_ms
    return packets


def _unseen_ms(
    events: Events, lcg: int, arrival_ms: Floats, delivery_ms: Floats, recovery_ms: int
) -> Floats:
    lost = np.append(-np.inf, events.harq["at"][events.harq["outcome"] == pb.HARQ_LOST])
    held_until = lost[np.searchsorted(lost, delivery_ms) - 1] + recovery_ms
    at_top = events.bsr["at"][events.bsr["index"][:, lcg] == len(BSR_LOW_BYTES) - 1]
    outgrew = np.searchsorted(at_top, delivery_ms, "right") > np.searchsorted(at_top, arrival_ms)
    return np.where(outgrew, np.inf, np.fmax(held_until - delivery_ms, 0))


def _packet_counts(rise: Ints, was_empty: Bools) -> Ints:
    """Return how many packets each rise holds.

    If many that reach an empty queue are one to three of a size, that is the flow's packet size.
    Otherwise a rise is taken for as few packets as can hold it.
    """
    alone = rise[was_empty]
    if len(alone) >= _LEAST_SAMPLES:
        sizes = np.quantile(alone, np.linspace(0.1, 0.9, 9))
        counts = alone / sizes[:, None]
        shares = (np.abs(counts - counts.round().clip(1, 3)) < _SAME_SIZE).mean(axis=1)
        if shares.max() > _USUAL_SHARE:
            return np.maximum(np.round(rise / sizes[shares.argmax()]), 1).astype(np.int64)
    return -(-rise // _LARGEST_PIECE_BYTES)


def _arrival_curve(
    events: Events, lcg: int, cell: pb.Cell, built: Ints, drained: Ints
) -> tuple[Ints, Ints, Ints]:
    """Return the times of all observations, and A and D at each."""
    reports = events.bsr[events.bsr["index"][:, lcg] >= 0]
    index = reports["index"][:, lcg]
    empty_at = _silently_empty(events, cell)
    at = np.concatenate([reports["at"], empty_at, built])
    low = np.concatenate([BSR_LOW_BYTES[index], np.zeros(len(empty_at) + len(built))])
    high = np.concatenate([BSR_HIGH_BYTES[index], np.zeros(len(empty_at)), built + np.inf])
    at, first = np.unique(at, return_index=True)  # a BSR says more than the block beside it
    gone = drained[np.searchsorted(built, at, side="right")]
    low, high = gone + low[first], gone + high[first]
    most = np.minimum.accumulate(high[::-1])[::-1]
    least = np.minimum(np.maximum.accumulate(low), most)
    # Where a later report caps this one, no arrival between them is needed, so none is invented.
    likely = np.where(np.isinf(high), least, np.where(most < high, most, (least + most) / 2))
    arrived = np.maximum.accumulate(likely).astype(np.int64)
    # A block of unreported bytes with no room for a BSR began a packet: the next ones show its end.
    is_partial = np.isinf(high) & (np.diff(arrived, prepend=0) >= _LEAST_PACKET_BYTES)
    whole = np.where(is_partial, arrived[-1:], arrived)
    return at, np.minimum.accumulate(whole[::-1])[::-1], gone


def _silently_empty(events: Events, cell: pb.Cell) -> Ints:
    """Return when the UE showed empty queues without a BSR."""
    harq = events.harq
    is_empty = harq["outcome"] == pb.HARQ_UNUSED
    if cell.sr_period_subframes == 0:  # such UEs send no padding BSR
        is_empty |= padding_bytes(events, cell)[1] > _LEAST_PACKET_BYTES
    return harq["at"][is_empty] + cell.build_delay_subframes


def padding_bytes(events: Events, cell: pb.Cell) -> tuple[Ints, Ints]:
    """Return each transmission's block size, and the part unused. Both are 0 where unknown."""
    harq, applied = events.harq, events.applied
    row = np.searchsorted(applied["at"], harq["at"])
    known = np.append(applied["at"], -1)[row] == harq["at"]
    decoded = (harq["outcome"] == pb.HARQ_DECODED) & (harq["lcg_bytes"] >= 0).all(axis=1)
    unused = harq["outcome"] == pb.HARQ_UNUSED
    size = np.append(applied["block_bytes"], 0)[row] * (known & (decoded | unused))
    used = (harq["lcg_bytes"].sum(axis=1) + cell.block_overhead_bytes) * decoded
    return size, np.maximum(size - used, 0)


def _spans(
    since: Ints, until: Ints, was_empty: Bools, requests: Ints, cell: pb.Cell
) -> tuple[Floats, Floats]:
    """Return the time in which each rise began.

    Data that reaches an empty queue raises an SR at the next chance, or else a grant came first.
    """
    if cell.sr_period_subframes == 0:  # each arrival is reported at once
        return np.maximum(since, until - 1.0), until.astype(float)
    asked = np.append(requests, np.inf)[np.searchsorted(requests, since, side="right")]
    latest = np.where(was_empty, np.minimum(until, asked), until)
    return np.maximum(
        since, np.where(was_empty, latest - cell.sr_period_subframes, -np.inf)
    ), latest


def _narrowed(earliest: Floats, latest: Floats) -> tuple[Floats, Floats]:
    """Narrow the spans of each run of arrivals that fits one period.

    A grant made just in time for a periodic packet says only that it came since the last one. But
    all packets of the run share a phase, which must lie in every one of their spans.
    """
    whole = len(earliest) - len(earliest) % _PERIODIC_RUN
    low, high = (ends[:whole].reshape(-1, 1, _PERIODIC_RUN) for ends in (earliest, latest))
    middle, width = (low + high) / 2, high - low
    slack = (width[..., :1] + width[..., -1:]) / 2 * _PERIOD_TRIALS[:, None]
    period = (middle[..., -1:] - middle[..., :1] + slack) / (_PERIODIC_RUN - 1)
    shift = period * np.arange(_PERIODIC_RUN)  # by run, trial period and arrival
    first, last = (low - shift).max(2, keepdims=True), (high - shift).min(2, keepdims=True)
    fits = first <= last
    is_periodic = fits.any(axis=1)
    low = np.where(is_periodic, np.where(fits, first + shift, np.inf).min(1), low[:, 0])
    high = np.where(is_periodic, np.where(fits, last + shift, -np.inf).max(1), high[:, 0])
    return np.append(low, earliest[whole:]), np.append(high, latest[whole:])
