import random

import pytest

from ulsched.hosts.srsran.prb_account import account
from ulsched.lte.blocks import VALID_PRBS

PUCCH, PRACH = [0, 24], list(range(4, 10))


def uses(blocks, waiting=(), held_up=(), control_prbs=PUCCH):
    """Blocks are (RNTI, first PRB, PRBs, is new), in a band of 25."""
    rows = [[*block[:3], 9, block[3]] for block in blocks]
    line = {"blocks": rows, "control_prbs": control_prbs, "waiting": waiting, "held_up": held_up}
    return +account(line, 25)


@pytest.mark.parametrize(
    ("subframe", "idle"),
    [
        (([(70, 1, 20, 1)],), {"no_data": 3}),
        (([(70, 1, 20, 1)], [70]), {"width": 3}),
        (([(70, 1, 20, 1)], [70, 71]), {"unused": 3}),
        (([(70, 3, 18, 1)], [70]), {"unused": 2, "width": 3}),
        (([(70, 1, 12, 0)], [], [70]), {"held_up": 11}),
        (([(70, 1, 10, 1), (71, 11, 3, 0)], [70]), {"scattered": 10}),
        (([(70, 10, 12, 1)], [70], [], PUCCH + PRACH), {"scattered": 4, "width": 1}),
    ],
)
def test_an_idle_prb_has_its_reason(subframe, idle):
    found = uses(*subframe)
    assert {use: found[use] for use in found.keys() - {"control", "new", "retransmitted"}} == idle


def test_every_prb_is_counted_once():
    draw = random.Random(1)
    for _ in range(300):
        blocks, first_prb = [], 1
        for rnti in range(4):
            first_prb += draw.choice((0, 0, 2))
            prbs = draw.choice(VALID_PRBS[:10].tolist())
            if first_prb + prbs <= 24:
                blocks.append((rnti, first_prb, prbs, draw.random() < 0.8))
                first_prb += prbs
        assert uses(blocks, draw.sample(range(5), draw.randint(0, 3))).total() == 25
