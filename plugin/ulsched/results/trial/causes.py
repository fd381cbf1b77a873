"""Splits an inferred packet's delay into the parts of `columns.PARTS`, from what the eNB saw.

    arrives   SR     first block   BSR known      its last block   heard   decoded   in order
       │──sr──│─first_grant─│──bsr──│─other_ues, own_queue,─│──air──│─retrans─│─reordering─│
                                           ungranted                 mission

As in a simulation, the cause of a wait is that of the queue's oldest byte. Once the eNB knows of
the data, each subframe is shared out: other UEs get the share of the band that they held, and the
rest is the UE's own queue if it had a grant, and ungranted if it had none. A subframe in which the
UE repeats a block counts as retransmission.
"""

from typing import NamedTuple

import numpy as np

from ulsched.agent import ulsched_pb2 as pb
from ulsched.arrays import Bools, Floats, Ints
from ulsched.results.columns import PARTS, Rows
from ulsched.results.trial.events import Events


class Busy(NamedTuple):
    """The share of a cell's band that was granted, by the subframe in which blocks are built."""

    at: Ints
    share: Floats
    so_far: Floats  # the sum of the earlier subframes' shares


def busy_shares(events: Events, cell: pb.Cell, start: int, end: int) -> Busy:
    """Return the use of the band in this time."""
    built, shares, _ = _transmissions(events, cell)
    inside = (start <= built) & (built <= end)
    share = np.bincount(built[inside] - start, shares[inside], end + 1 - start).clip(0, 1)
    return Busy(np.arange(start, end + 1), share, np.cumsum(share) - share)


def _transmissions(events: Events, cell: pb.Cell) -> tuple[Ints, Floats, Bools]:
    """Return when each is built, in order; its share of the band; and if it repeats a block."""
    applied, retries = events.applied, events.harq[events.harq["outcome"] == pb.HARQ_RETRYING]
    keys, wanted = ((rows["at"] << 20) + rows["ue"] for rows in (applied, retries))
    by_key = np.argsort(keys)
    block = np.searchsorted(keys[by_key], wanted)
    is_known = np.append(keys[by_key], -1)[block] == wanted
    built = np.append(applied["at"], retries["heard"][is_known]) + cell.build_delay_subframes
    prbs = np.append(applied["prbs"], applied["prbs"][by_key[block[is_known]]])
    order = np.argsort(built, kind="stable")
    return built[order], prbs[order] / max(cell.prbs, 1), order >= len(applied)


def delay_parts_ms(
    packets: Rows, shown: Ints, blocks: Rows, events: Events, cell: pb.Cell, busy: Busy
) -> Floats:
    """Return (packets, PARTS) for delivered packets, given the events of their UE.

    `shown` is when a BSR or a block that shows each was made, and `blocks` hold their last bytes.
    """
    build, air = (
        cell.build_delay_subframes,
        cell.feedback_delay_subframes - cell.build_delay_subframes,
    )
    arrival = packets["arrival_ms"]
    built = np.maximum(blocks["at"] + build, arrival)
    own_built, own_share, is_repeat = _transmissions(events, cell)
    new_built = own_built[~is_repeat]
    first_block = np.append(new_built, np.inf)[np.searchsorted(new_built, arrival)]
    asked = np.append(events.sr["at"], np.inf)[np.searchsorted(events.sr["at"], arrival)]
    has_asked = asked < first_block

    def within_wait(times: Floats) -> Floats:
        of_oldest = np.where(packets["found_empty"], np.minimum(times, built), -np.inf)
        return np.clip(np.maximum.accumulate(of_oldest), arrival, built)

    sr_ends = within_wait(np.where(has_asked, asked, arrival))
    grant_ends = within_wait(np.where(has_asked, first_block, arrival))
    known = np.maximum(within_wait(shown.astype(float) + air + build), grant_ends)

    others_then = (np.interp(own_built, busy.at, busy.share) - own_share).clip(0)

    def while_known(amounts: Floats) -> Floats:
        """Return the sum over the UE's own grants, each of which ends a subframe of waiting."""
        so_far = np.append(0, np.cumsum(amounts))
        start, end = (np.searchsorted(own_built, times, "right") for times in (known, built))
        return so_far[end] - so_far[start]

    all_ms = np.interp(built + 1, busy.at, busy.so_far) - np.interp(known + 1, busy.at, busy.so_far)
    repeats_ms = np.minimum(while_known(is_repeat.astype(float)), built - known)
    rest_ms = built - known - repeats_ms
    others_ms = (all_ms - while_known(own_share + others_then * is_repeat)).clip(0, rest_ms)
    own_ms = np.minimum(while_known((1 - others_then) * ~is_repeat), rest_ms - others_ms)
    decoded = np.maximum(blocks["heard"], built)
    parts = {
        "sr": sr_ends - arrival,
        "first_grant": grant_ends - sr_ends,
        "bsr": known - grant_ends,
        "other_ues": others_ms,
        "own_queue": own_ms,
        "ungranted": rest_ms - others_ms - own_ms,
        "air": np.minimum(decoded - built, air),
        "retransmission": repeats_ms + np.maximum(decoded - built - air, 0),
        "reordering": np.maximum(arrival + packets["delay_ms"] - decoded, 0),
    }
    return np.column_stack([parts[name] for name in PARTS])
