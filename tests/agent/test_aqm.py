"""When the agent signals a queue, against a scripted host that knows the true delays."""

import numpy as np
import pytest

from tests.support.sources import Cell, periodic, poisson, upload, video
from ulsched.agent import ulsched_pb2 as pb


def replies_of(cell, subframes):
    replies, handle = [], cell.agent.handle

    def keep(frame):
        replies.append(pb.Reply.FromString(reply := handle(frame)))
        return reply

    cell.agent.handle = keep
    cell.run(subframes)
    return replies


def times_of(replies, rnti, kind):
    signals = (zip(reply.aqm_rnti, reply.aqm_signal, strict=True) for reply in replies)
    return [now for now, own in enumerate(signals) if (rnti, kind) in own]


def test_it_changes_nothing_else_in_a_reply_and_is_off_by_default():
    plain, managed = (
        replies_of(Cell([upload(), periodic(20, 100)], **config), 400)
        for config in ({}, {"aqm": "Drop"})
    )
    assert times_of(managed, 1, pb.SIGNAL_DROP) and not any(reply.aqm_rnti for reply in plain)
    for reply in managed:
        del reply.aqm_rnti[:], reply.aqm_lcg[:], reply.aqm_signal[:]
    assert managed == plain


def test_signals_follow_codels_law_and_end_with_the_queue():
    cell = Cell([upload(100_000, lambda now: now < 900)], aqm="mark")
    replies = replies_of(cell, 1300)
    marks = times_of(replies, 1, pb.SIGNAL_MARK)
    assert 100 <= marks[0] < 150 and not times_of(replies, 1, pb.SIGNAL_DROP)
    assert np.diff(marks)[:5] == pytest.approx(100 / np.sqrt([1, 2, 3, 4, 5]), abs=1)
    assert times_of(replies, 1, pb.SIGNAL_SCALABLE)[0] < marks[0] - 50
    assert not any(reply.aqm_rnti for reply in replies[1050:])


def test_a_deaf_sender_gets_two_signals_in_the_time_that_its_queue_takes():
    cell = Cell([upload(140_000)], prbs=6, aqm="drop")
    gaps_ms = np.diff(times_of(replies_of(cell, 2500), 1, pb.SIGNAL_DROP))
    true_ms = np.median(cell.ues[0].delivery_ms(cell.host.now)[20:])
    assert true_ms > 250 and gaps_ms[-3:] == pytest.approx(true_ms / 2, rel=0.25)


@pytest.mark.parametrize("period_ms", [5, 20, 80])
def test_a_cell_without_a_standing_queue_gets_no_drop(period_ms):
    sources = [periodic(20, 100), periodic(33, 4000), poisson(10, 1200), video(800, 1)]
    timers = {"sr_period_subframes": period_ms, "bsr_period_subframes": period_ms}
    replies = replies_of(Cell(sources, cell=timers, aqm="drop"), 1500)
    assert not any(set(reply.aqm_signal) - {pb.SIGNAL_SCALABLE} for reply in replies)


def test_a_higher_target_lets_a_short_queue_stand_and_stock_is_left_alone():
    for config in ({"aqm_target_ms": 500}, {"policy": "stock"}):
        replies = replies_of(Cell([upload()], aqm="drop", **config), 400)
        assert not any(reply.aqm_rnti for reply in replies)
