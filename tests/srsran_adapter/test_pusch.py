"""Code rates by TS 36.212, 5.2.2.6, and PHICH resources by TS 36.213, 9.1.2."""

import itertools
import math
import random
from functools import cache

import numpy as np
import pytest

from tests.support.enb_shell import EnbShell
from ulsched.experiments.like_srsenb import decoded_sinr_db
from ulsched.hosts.agent_process import private_folder
from ulsched.lte.blocks import BLOCK_BYTES, VALID_PRBS

# Bits times beta offsets: srsRAN's example ones, and those of two carriers with larger offsets.
CQI_LOADS, ACK_LOADS = (0, 11 * 1.75, 38 * 1.75, 76 * 2.875), (0, 2 * 4.0, 2 * 12.625)
APERIODIC_CQI_AND_ACK = 38 * 1.75, 2 * 4.0
SIZES = BLOCK_BYTES.tolist()


@pytest.fixture(scope="module")
def enb():
    with private_folder() as folder, EnbShell(f"endpoint=ipc://{folder}/none") as shell:
        shell.call("sizes", *BLOCK_BYTES.flat)
        yield shell


def fitted(
    enb,
    prbs,
    max_prbs=100,
    load=(0, 0),
    carries=0,
    has_64qam=False,
    symbols=12,
    free=(0, 100),
    first=0,
):
    """Return the first PRB, width and MCS that the grant gets, for each MCS asked."""
    enb.call("fit", first, prbs, *free, max_prbs, sum(load), carries, has_64qam, symbols)
    return [tuple(grant) for grant in enb.answer()]


@cache
def code_rate(prbs, mcs, load=(0, 0), has_64qam=False, symbols=12):
    bits, elements = 8 * SIZES[prbs][mcs] + 24, 12 * symbols * prbs
    cqi, ack = (math.ceil(each * elements / bits) for each in load)
    left = elements - cqi - min(ack, 4 * 12 * prbs)
    order = 2 if mcs <= 10 else 6 if mcs > 20 and has_64qam else 4
    return bits / (order * left) if left > 0 else math.inf


@pytest.mark.parametrize(("has_64qam", "symbols"), [(False, 12), (True, 12), (False, 10)])
def test_no_grant_of_any_width_mcs_or_control_load_is_left_undecodable(enb, has_64qam, symbols):
    assert code_rate(1, 6) > 1 and code_rate(1, 23, APERIODIC_CQI_AND_ACK) > 1
    for prbs, *load in itertools.product(VALID_PRBS.tolist(), CQI_LOADS, ACK_LOADS):
        radio = tuple(load), has_64qam, symbols
        for max_prbs, carries, room in ((100, 0, 100), (100, 5.5, prbs), (1, 0, prbs)):
            grants = fitted(enb, prbs, max_prbs, radio[0], carries, *radio[1:], free=(0, room))
            for asked, (_, width, mcs) in enumerate(grants):
                if width:
                    assert code_rate(width, mcs, *radio) <= 0.93 and SIZES[width][mcs] >= 10
                    assert mcs <= asked and width <= room
                if SIZES[prbs][asked] >= 10 and code_rate(prbs, asked, *radio) <= 0.91:
                    assert 0 < width <= prbs  # a sound grant is neither refused nor widened
                    assert not carries or (width, mcs) == (prbs, asked) or sum(load) > 0
                assert width or room < 100


def test_a_wide_grant_keeps_the_highest_mcs_that_srsenb_itself_would_use(enb):
    assert [fitted(enb, prbs)[24][2] for prbs in (3, 16, 20)] == [23, 24, 24]


def test_a_probe_of_one_prb_is_not_lowered_onto_mcs_6(enb):
    assert fitted(enb, 1, load=(0, 8))[7] == (0, 1, 7)
    assert fitted(enb, 4, max_prbs=1)[6] == (0, 2, 6)


def test_a_grant_that_a_cqi_would_drown_grows_into_free_prbs_or_is_refused(enb):
    def probe(free):
        return fitted(enb, 1, load=APERIODIC_CQI_AND_ACK, first=9, free=free)[7][:2]

    assert (probe((9, 5)), probe((3, 7)), probe((9, 1))[1]) == ((9, 2), (8, 2), 0)


def test_control_information_lowers_the_mcs_only_where_it_takes_much_of_the_block(enb):
    *_, mcs = fitted(enb, 1, load=APERIODIC_CQI_AND_ACK)[18]
    assert mcs < 18 and code_rate(1, mcs, APERIODIC_CQI_AND_ACK) < 1.07 * code_rate(1, 18)
    assert fitted(enb, 20, load=APERIODIC_CQI_AND_ACK)[18] == (0, 20, 18)


def test_a_grant_is_narrowed_to_the_headroom_but_not_below_a_useful_block(enb):
    assert fitted(enb, 20, max_prbs=14)[12] == (0, 12, 12)
    assert fitted(enb, 20, max_prbs=1)[0] == (0, 4, 0)


@pytest.mark.parametrize(
    ("first", "prbs", "free", "hopped"),
    [
        (1, 3, range(1, 24), 21),
        (15, 6, range(1, 24), 1),
        (1, 12, range(1, 24), 1),
        (18, 4, [1, 2, 3, *range(10, 24)], 10),
        (5, 2, [], 5),
    ],
)
def test_a_failed_block_hops_to_the_farthest_free_prbs_that_are_apart_from_its_own(
    enb, first, prbs, free, hopped
):
    enb.call("hop", first, prbs, f"{sum(1 << prb for prb in free):b}")
    assert enb.answer() == hopped


def enb_snrs_db(prbs, snr, receptions):
    """Return the pilots' power over the noise that their distance from a mean of three suggests."""
    noise = np.random.default_rng(prbs).normal(size=(receptions, 2, 12 * prbs, 2)) @ [1, 1j]
    pilots = snr**0.5 + noise / 2**0.5
    ends = 3 * pilots[..., 1:2] - 2 * pilots[..., :1], 3 * pilots[..., -1:] - 2 * pilots[..., -2:-1]
    padded = np.concatenate([ends[0], pilots, ends[1]], axis=-1)
    distance = pilots - (padded[..., :-2] + pilots + padded[..., 2:]) / 3
    power, noise = ((abs(each) ** 2).mean(axis=(1, 2)) for each in (pilots, distance))
    return 10 * np.log10(0.685 * power / noise)


@pytest.mark.parametrize("prbs", [1, 2, 4, 12])
def test_srsenbs_snr_becomes_the_decoders_and_noise_is_told_from_a_signal(enb, prbs):
    def read(enb_snr_db):
        enb.call("sinr", prbs, enb_snr_db)
        return enb.answer()

    assert read(np.percentile(enb_snrs_db(prbs, 0, 10_000), 99.9))[1]
    for snr_db in (3.0, 8.0, 20.0):
        sinr_db, may_be_noise = read(np.median(enb_snrs_db(prbs, 10 ** (snr_db / 10), 1000)))
        assert sinr_db == pytest.approx(decoded_sinr_db(snr_db), abs=0.3) and not may_be_noise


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
