"""Splits each delivered packet's delay into parts that sum to it, from ground truth.

A packet waits in its UE until its last byte is built into a block, is on the air, waits for
retransmissions of its blocks, and waits in RLC for earlier ones. Each subframe of the first wait
has a cause, which is the same for all packets that the UE then holds. It follows from what the eNB
knew of the UE's oldest byte when it decided that subframe, and from what it granted.
"""

from collections.abc import Sequence

import numpy as np

from ulsched.arrays import Floats, Ints
from ulsched.experiments.population import UeFlow
from ulsched.experiments.records import DROPPED, OUTCOMES, SR, Records
from ulsched.experiments.scenario import Run
from ulsched.results.explain.parts import BUILD_DELAY, PARTS, SEND_DELAY
from ulsched.traffic.statistics import Rows

BUILD_OFFSET_MS = 3 / 14  # into its subframe: the end of the DCI's symbols

_COLUMN = {name: column for column, name in enumerate(PARTS)}
_UNUSED = OUTCOMES.index("unused")


def delay_parts_ms(records: Records, starts: Ints, run: Run, flows: Sequence[UeFlow]) -> Floats:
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
    ue_cells = np.array(run.scenario.ue_cells)
    used_prbs = np.zeros((run.scenario.cell.count, run.subframes + 1))
    np.add.at(used_prbs, (ue_cells[grants["ue"]], grants["subframe"] + BUILD_DELAY), grants["prbs"])
    sdu_ues = np.array([flow.ue for flow in flows])[sdus["flow"]]
    packet_ues = sdu_ues[starts]
    edges_ms = np.arange(-1, run.subframes + 2) + BUILD_OFFSET_MS
    for ue, cell in enumerate(ue_cells):
        causes = _causes(
            sdus[sdu_ues == ue],
            grants[grants["ue"] == ue],
            signals[signals["ue"] == ue],
            used_prbs[cell],
            run.scenario.cell.prbs,
            has_srs=run.scenario.signalling.kind == "lte",
        )
        own = np.flatnonzero(packet_ues == ue)
        for name, shares in causes.items():
            so_far_ms = np.append(0, np.cumsum(shares))
            start, end = (np.interp(t[own], edges_ms, so_far_ms) for t in (arrival_ms, built_ms))
            parts[own, _COLUMN[name]] = end - start
    # Every block is decoded at the same point of a subframe, so whole subframes are retries.
    air_ms = SEND_DELAY + (received_ms - built_ms) % 1
    parts[:, _COLUMN["air"]] = air_ms
    parts[:, _COLUMN["retransmission"]] += np.rint(received_ms - built_ms - air_ms)
    parts[:, _COLUMN["reordering"]] = delivered_ms - received_ms
    parts[np.minimum.reduceat(sdus["delivered_ns"], starts) < 0] = np.nan
    return parts


def _causes(
    sdus: Rows, grants: Rows, signals: Rows, used_prbs: Floats, prbs: int, has_srs: bool
) -> dict[str, Floats]:
    """Return each cause's share of one UE's slots, from slot -1 on.

    Slot n runs from the instant at which a block can be built in subframe n to that in n + 1.
    """
    slots = len(used_prbs) + 1
    used_share = np.append(0, used_prbs) / prbs

    def latest(slot: Ints, time_ms: Floats) -> Floats:
        found = np.full(slots + 1, -np.inf)
        np.maximum.at(found, np.minimum(slot + 1, slots), time_ms)
        return np.maximum.accumulate(found[:-1])

    queued = sdus[sdus["delivered_ns"] != DROPPED]
    last_slot = np.where(queued["built_ns"] < 0, slots - 2, queued["built_ns"] // 10**6 - 1)
    oldest_ms = np.full(slots, np.inf)
    np.minimum.at(oldest_ms, last_slot + 1, queued["arrival_ns"] / 1e6)
    oldest_ms = np.minimum.accumulate(oldest_ms[::-1])[::-1]

    srs, bsrs = signals[signals["bytes"] == SR], signals[signals["bytes"] != SR]
    sr_ms = latest(srs["made_ns"] // 10**6, srs["made_ns"] / 1e6)
    # What the eNB decodes in one subframe decides the next one's grants.
    reported_ms = latest(bsrs["received_ns"] // 10**6 + 1 + BUILD_DELAY, bsrs["made_ns"] / 1e6)
    built = grants["subframe"][~grants["retransmission"]] + BUILD_DELAY
    block_ms = latest(built, built + BUILD_OFFSET_MS)

    known = reported_ms >= oldest_ms
    asked = ~known & (sr_ms > block_ms)
    silent = ~known & ~asked & (block_ms < oldest_ms) & has_srs

    slot = grants["subframe"] + BUILD_DELAY + 1
    own_share, is_served, is_repeating = np.zeros(slots), np.zeros(slots), np.zeros(slots)
    own_share[slot] = grants["prbs"] / prbs
    is_served[slot] = 1
    # A block that takes nothing from a queue with data carries a retransmission of HARQ or RLC,
    # or is padding while RLC waits to make one.
    is_repeating[slot] = (grants["data_bytes"] == 0) & (grants["outcome"] != _UNUSED)
    others = known * (used_share - own_share).clip(0, 1) * (1 - is_repeating)
    rest = known - others
    return {
        "sr": 1.0 * silent,
        "first_grant": 1.0 * asked,
        "bsr": 1.0 * (~known & ~asked & ~silent),
        "other_ues": others,
        "own_queue": rest * (is_served - is_repeating),
        "ungranted": rest * (1 - is_served),
        "retransmission": rest * is_repeating,
    }
