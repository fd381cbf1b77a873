"""The parts of delay in timelines that are small enough to work out on paper."""

import numpy as np
import pytest

from ulsched.hosts.ns3 import records
from ulsched.hosts.ns3.delay_parts import delay_parts_ms
from ulsched.results.columns import PARTS

SUBFRAMES, PRBS = 60, 25
BUILT, DECODED = 3 / 14, 13 / 14  # into a subframe


def rows(dtype, **columns):
    found = np.zeros(len(next(iter(columns.values()))), dtype)
    for name, values in columns.items():
        found[name] = np.round(np.array(values) * 1e6) if name.endswith("_ns") else values
    return found


def parts_of(packets, blocks, bsrs):
    """UE 0 sends in a cell that UE 1 fills. Blocks and BSRs are dated by their building.

    Packets are (came, built, LCID), blocks (built, bytes) and BSRs (built, decoded, bytes).
    """
    came, built, lcids = map(np.array, zip(*packets, strict=True))
    ends = built + 4 + DECODED
    sdus = rows(
        records.SDU, arrival_ns=came, built_ns=built + BUILT, received_ns=ends, delivered_ns=ends
    )
    own = dict(blocks)
    grants = [(at - 2, 0, 1, own[at]) for at in own]
    grants += [(at - 2, 1, PRBS - (at in own), 1000) for at in range(2, SUBFRAMES)]
    subframe, ue, prbs, size = zip(*grants, strict=True)
    made, decoded, shown = map(np.array, zip(*bsrs, strict=True))
    truth = records.Records(
        sdus=sdus,
        lcids=lcids,
        causes=None,
        aqm=None,
        grants=rows(
            records.GRANT, subframe=subframe, ue=ue, prbs=prbs, block_bytes=size, data_bytes=size
        ),
        signals=rows(
            records.SIGNAL, made_ns=made + BUILT, received_ns=decoded + DECODED, bytes=shown
        ),
        hol=None,
        links=rows(records.LINK, ue=[0, 1]),
        cells=rows(records.CELL, prbs=[PRBS]),
        ues=rows(records.UE, sends_srs=[1, 1]),
        round_trips_us=None,
        totals={},
    )
    parts_ms = delay_parts_ms(truth, np.arange(len(sdus)), np.zeros(len(sdus), int), SUBFRAMES)
    assert parts_ms.sum(1) == pytest.approx(ends - came)
    return dict(zip(PARTS, parts_ms[-1], strict=True))


def test_reported_data_that_gets_no_grant_waits_behind_others():
    parts = parts_of([(9, 30, 3)], [(10, 50), (30, 200)], [(10, 14, 200)])

    assert (parts["bsr"], parts["other_ues"]) == pytest.approx((7, 13))


def test_a_bsr_that_waits_in_harq_is_a_retransmission():
    parts = parts_of([(9, 31, 3)], [(10, 50), (31, 200)], [(10, 28, 200)])

    assert (parts["bsr"], parts["retransmission"], parts["other_ues"]) == pytest.approx((7, 14, 0))


def test_so_it_is_when_an_earlier_bsr_has_been_granted_in_full():
    # Headers leave a few bytes behind, which only the second BSR shows.
    blocks, bsrs = [(10, 50), (17, 100), (38, 50)], [(10, 14, 100), (17, 35, 10)]

    parts = parts_of([(9, 38, 3)], blocks, bsrs)

    assert parts["retransmission"] == pytest.approx(14)
    assert parts["other_ues"] < 1


def test_and_when_the_enb_knows_only_of_another_bearers_data():
    packets = [(1, 50, 3), (9, 31, 4)]
    blocks, bsrs = [(2, 50), (10, 50), (31, 200), (50, 5000)], [(2, 6, 5000), (10, 28, 5200)]

    parts = parts_of(packets, blocks, bsrs)

    assert (parts["retransmission"], parts["other_ues"]) == pytest.approx((14, 0))
