"""Code rates by TS 36.212, 5.2.2.6, and PHICH resources by TS 36.213, 9.1.2."""

import random

import pytest

from tests.support.enb_shell import EnbShell
from ulsched.hosts.agent_process import private_folder
from ulsched.lte.blocks import block_bytes

APERIODIC_CQI_AND_ACK = 38 * 1.75 + 8  # bits times beta offsets


@pytest.fixture(scope="module")
def enb():
    with private_folder() as folder, EnbShell(f"endpoint=ipc://{folder}/none") as shell:
        yield shell


def fitted(enb, prbs, mcs, max_prbs=100, control_bits=0, enb_bits_per_element=0):
    sizes = [block_bytes(prbs, each) for each in range(29)]
    enb.call("fit", prbs, mcs, max_prbs, control_bits, enb_bits_per_element, *sizes)
    return tuple(enb.answer())


def code_rate(prbs, mcs, control_bits):
    bits, elements = 8 * block_bytes(prbs, mcs) + 24, 144 * prbs
    return bits / ((2 if mcs <= 10 else 4) * (elements - control_bits * elements / bits))


@pytest.mark.parametrize("control_bits", [0, 8, APERIODIC_CQI_AND_ACK])
def test_no_block_is_sent_above_the_highest_code_rate(enb, control_bits):
    assert code_rate(1, 23, APERIODIC_CQI_AND_ACK) > 1
    for prbs in (1, 2, 3, 25, 96):
        for asked in range(11, 25):
            _, mcs = fitted(enb, prbs, asked, control_bits=control_bits, enb_bits_per_element=5.5)
            assert code_rate(prbs, mcs, control_bits) <= 0.93
            assert mcs == asked or code_rate(prbs, mcs + 1, control_bits) > 0.93


def test_control_information_lowers_the_mcs_only_where_it_takes_much_of_the_block(enb):
    _, mcs = fitted(enb, 1, 18, control_bits=APERIODIC_CQI_AND_ACK)
    assert mcs < 18 and code_rate(1, mcs, APERIODIC_CQI_AND_ACK) < 1.07 * code_rate(1, 18, 0)
    assert fitted(enb, 20, 18, control_bits=APERIODIC_CQI_AND_ACK) == (20, 18)


def test_a_grant_is_narrowed_to_the_headroom_but_not_below_a_useful_block(enb):
    assert fitted(enb, 20, 12, max_prbs=14) == (12, 12)
    assert fitted(enb, 20, 0, max_prbs=1) == (3, 0)


@pytest.mark.parametrize("groups", [1, 2, 3])
def test_each_block_is_acknowledged_on_a_resource_of_its_own(enb, groups):
    def shifts(tti, sent):
        enb.call("phich", groups, tti, *(word for each in sent for word in each))
        return enb.answer()

    draw, sent, before = random.Random(groups), [], []
    for tti in range(0, 800, 8):
        kept = [number for number in range(len(sent)) if draw.random() < 0.3]
        sent = [(*sent[number][:2], False, False) for number in kept]
        free = sorted(set(range(0, 96, 4)) - {first for _, first, *_ in sent})
        for first in draw.sample(free, 8 - len(sent)):
            sent.append((100 + first, first, True, True))
        now = shifts(tti, sent)
        resources = {
            ((first + shift) % groups, (first // groups + shift) % 8)
            for (_, first, *_), shift in zip(sent, now, strict=True)
        }
        assert len(resources) == 8 and set(now) <= set(range(8))
        assert now[: len(kept)] == [before[number] for number in kept]
        before = now
