"""Splits each delivered packet's delay into parts that sum to it, from ground truth.

A packet waits in its UE until its last byte is built into a block, is on the air, waits for
retransmissions of its blocks, and waits in RLC for earlier ones. Each subframe of the first wait
has a cause, which is the same for all packets that the bearer then holds. It follows from what the
eNB knew of the bearer's oldest byte when it decided that subframe, and from what it granted.

Slot n runs from the instant at which a block can be built in subframe n to that in n + 1. Arrays
of slots start at slot -1.
"""

import numpy as np

from ulsched.arrays import Bools, Floats, Ints
from ulsched.hosts.ns3.records import DROPPED, SR, Records
from ulsched.results.columns import OUTCOMES, PARTS, Rows

BUILD_DELAY = 2  # subframes from a grant until the UE builds its block
SEND_DELAY = 4  # and from then until it sends it
BUILD_OFFSET_MS = 3 / 14  # into its subframe: the end of the DCI's symbols

_COLUMN = {name: column for column, name in enumerate(PARTS)}
_UNUSED = OUTCOMES.index("unused")
_HIGHEST_BSR_BYTES = 150_000  # which means "or more"
# What the eNB decodes in one subframe decides the next one's grants.
_DECODED_TO_BUILT = 1 + BUILD_DELAY


def delay_parts_ms(records: Records, starts: Ints, sdu_ues: Ints, subframes: int) -> Floats:
    """Return (packets, PARTS), with NaN for a packet that was not delivered.

    `starts` has the first SDU of each packet.
    """
    sdus, grants, signals = records.sdus, records.grants, records.signals
    parts = np.zeros((len(starts), len(PARTS)))
    if len(starts) == 0:
        return parts
    arrival_ms = sdus["arrival_ns"][starts] / 1e6
    built_ms, received_ms, delivered_ms = (
        np.maximum.reduceat(sdus[name], starts) / 1e6
        for name in ("built_ns", "received_ns", "delivered_ns")
    )
    slots = np.arange(-1, subframes + 1)
    cell_prbs = records.cells["prbs"]
    used_share = np.zeros((len(cell_prbs), len(slots)))
    built_slots = grants["cell"], grants["subframe"] + BUILD_DELAY + 1
    np.add.at(used_share, built_slots, grants["prbs"] / cell_prbs[grants["cell"]])
    edges_ms = np.append(slots, subframes + 1) + BUILD_OFFSET_MS
    packet_ues, packet_lcids = sdu_ues[starts], records.lcids[starts]
    for ue in np.unique(packet_ues):
        cells = records.cells_of(ue, slots)
        uplink = _Uplink(
            grants[grants["ue"] == ue],
            signals[signals["ue"] == ue],
            used_share[cells, slots + 1],
            cell_prbs[cells],
        )
        own_sdus, lcids = sdus[sdu_ues == ue], records.lcids[sdu_ues == ue]
        is_silent = uplink.is_silent_since(_oldest_ms(own_sdus, len(slots)))
        is_silent &= bool(records.ues["sends_srs"][ue])
        for lcid in np.unique(lcids):
            causes = uplink.causes(_oldest_ms(own_sdus[lcids == lcid], len(slots)), is_silent)
            own = np.flatnonzero((packet_ues == ue) & (packet_lcids == lcid))
            for name, shares in causes.items():
                so_far_ms = np.append(0, np.cumsum(shares))
                start, end = (
                    np.interp(t[own], edges_ms, so_far_ms) for t in (arrival_ms, built_ms)
                )
                parts[own, _COLUMN[name]] = end - start
    # Every block is decoded at the same point of a subframe, so whole subframes are retries.
    air_ms = SEND_DELAY + (received_ms - built_ms) % 1
    parts[:, _COLUMN["air"]] = air_ms
    parts[:, _COLUMN["retransmission"]] += np.rint(received_ms - built_ms - air_ms)
    parts[:, _COLUMN["reordering"]] = delivered_ms - received_ms
    parts[np.minimum.reduceat(sdus["delivered_ns"], starts) < 0] = np.nan
    return parts


def _oldest_ms(sdus: Rows, slots: int) -> Floats:
    """Return when the oldest SDU came that is queued in each slot or later."""
    queued = sdus[sdus["delivered_ns"] != DROPPED]
    last_slot = np.where(queued["built_ns"] < 0, slots - 2, queued["built_ns"] // 10**6 - 1)
    oldest_ms = np.full(slots, np.inf)
    np.minimum.at(oldest_ms, last_slot + 1, queued["arrival_ns"] / 1e6)
    return np.minimum.accumulate(oldest_ms[::-1])[::-1]


class _Uplink:
    """What one UE signalled and was granted, slot by slot."""

    def __init__(self, grants: Rows, signals: Rows, used_share: Floats, prbs: Ints) -> None:
        self._slots = slots = len(used_share)
        new = grants[~grants["retransmission"]]
        built = new["subframe"] + BUILD_DELAY
        self._block_ms = self._latest(built, built + BUILD_OFFSET_MS)
        srs = signals[signals["bytes"] == SR]
        self._has_asked = (
            self._latest(srs["made_ns"] // 10**6, srs["made_ns"] / 1e6) > self._block_ms
        )

        self._granted_before = np.cumsum(np.bincount(built + 2, new["block_bytes"], slots + 1))
        self._bsrs = bsrs = np.sort(signals[signals["bytes"] != SR], order="made_ns")
        self._shown_ms = self._shown_until_ms(bsrs["received_ns"] // 10**6)
        self._shown_without_harq_ms = self._shown_until_ms(bsrs["made_ns"] // 10**6 + SEND_DELAY)

        slot = grants["subframe"] + BUILD_DELAY + 1
        own_share, self._is_served, self._is_repeating = np.zeros((3, slots))
        own_share[slot] = grants["prbs"] / prbs[slot]
        self._is_served[slot] = 1
        # A block that takes nothing from a queue with data carries a retransmission of HARQ or RLC,
        # or is padding while RLC waits to make one.
        self._is_repeating[slot] = (grants["data_bytes"] == 0) & (grants["outcome"] != _UNUSED)
        self._others_share = (used_share - own_share).clip(0, 1) * (1 - self._is_repeating)

    def is_silent_since(self, time_ms: Floats) -> Bools:
        """Return in which slots the UE has neither asked nor sent since that slot's time."""
        return ~self._has_asked & (self._block_ms < time_ms)

    def causes(self, oldest_ms: Floats, is_silent: Bools) -> dict[str, Floats]:
        """Return each cause's share of the slots, for a bearer whose oldest byte came then."""
        known = self._shown_ms >= oldest_ms
        in_harq = ~known & (self._shown_without_harq_ms >= oldest_ms)
        unknown = ~known & ~in_harq
        others = known * self._others_share
        rest = known - others
        return {
            "sr": 1.0 * (unknown & is_silent),
            "first_grant": 1.0 * (unknown & self._has_asked),
            "bsr": 1.0 * (unknown & ~self._has_asked & ~is_silent),
            "other_ues": others,
            "own_queue": rest * (self._is_served - self._is_repeating),
            "ungranted": rest * (1 - self._is_served),
            "retransmission": rest * self._is_repeating + in_harq,
        }

    def _shown_until_ms(self, decoded: Ints) -> Floats:
        """Return up to when the eNB knows of arrivals, if the BSRs are decoded in these subframes.

        It knows of none once it has granted all that its newest BSR showed.
        """
        if len(self._bsrs) == 0:
            return np.full(self._slots, -np.inf)
        newest = self._latest(decoded + _DECODED_TO_BUILT, np.arange(len(decoded), dtype=float))
        bsrs = self._bsrs[newest.clip(0).astype(int)]
        made_ms = bsrs["made_ns"] / 1e6
        # A BSR allows for the block that carries it. A stock UE's is made before any block.
        first_later = np.floor(made_ms + 1 - BUILD_OFFSET_MS / 2).astype(int).clip(-1)
        granted = self._granted_before[: self._slots] - self._granted_before[first_later + 1]
        has_more = (granted < bsrs["bytes"]) | (bsrs["bytes"] >= _HIGHEST_BSR_BYTES)
        return np.where((newest >= 0) & has_more, made_ms, -np.inf)

    def _latest(self, slot: Ints, values: Floats) -> Floats:
        """Return the greatest of the values so far, where each counts from its slot on."""
        found = np.full(self._slots + 1, -np.inf)
        np.maximum.at(found, np.minimum(slot + 1, self._slots), values)
        return np.maximum.accumulate(found[:-1])
