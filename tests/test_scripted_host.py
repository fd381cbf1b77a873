"""The scripted host is the truth of many tests, so its own answers are worked out by hand here."""

from math import inf

import pytest

from tests.support.scripted_host import SIGNALLING, ScriptedHost, decoding_chance
from tests.support.sources import upload
from ulsched.agent import ulsched_pb2 as pb


def run(host, subframes, grant_at=()):
    """Grant UE 1 five PRBs at MCS 10, which hold 103 bytes of data, in these subframes."""
    for _ in range(subframes):
        host.report()
        reply = pb.Reply(version=pb.VERSION_1, sequence=host.sequence, subframe=host.now)
        if host.now in grant_at:
            reply.MergeFrom(
                pb.Reply(grant_rnti=[1], grant_first_prb=[0], grant_prbs=[5], grant_mcs=[10])
            )
        host.apply(reply.SerializeToString())


def test_a_block_needs_its_share_of_shannons_bound_and_gains_from_each_transmission():
    # 8,784 bits on 7,200 symbols need log2(1 + SINR) = 1.22 / 0.75, which is 3.2 dB.
    assert decoding_chance(50, 10, [2.9]) < 0.01 and decoding_chance(50, 10, [3.5]) > 0.99
    assert decoding_chance(50, 10, [0, 0]) > 0.99


def test_more_bits_than_a_block_has_coded_bits_never_decode_at_once():
    assert decoding_chance(1, 6, [40]) == 0 and decoding_chance(1, 6, [40, 40]) == 1


def test_a_packet_waits_for_harq_and_for_those_before_it_and_counts_while_unsent():
    host = ScriptedHost()
    ue = host.add_ue(1, loss=1.0)
    for _ in range(3):
        host.arrive(1, 103)
    run(host, 8, grant_at={0, 1})
    ue.loss = 0.0
    run(host, 92)
    assert ue.delivery_ms(host.now) == [7 + 7, 7 + 7, 100]


@pytest.mark.parametrize(("mode", "delay_ms"), [(pb.RLC_UM, inf), (pb.RLC_AM, 40 + 7)])
def test_a_block_that_harq_gives_up_is_lost_or_sent_again(mode, delay_ms):
    host = ScriptedHost()
    ue = host.add_ue(1, loss=1.0, bearers=(SIGNALLING, pb.Bearer(lcid=3, lcg=2, rlc_mode=mode)))
    host.arrive(1, 100)
    run(host, 40, grant_at={0})
    ue.loss = 0.0
    run(host, 20, grant_at={40})
    assert ue.delivery_ms(host.now) == [delay_ms]


def test_lost_blocks_do_not_close_an_uploads_window():
    host, source = ScriptedHost(), upload(1000)
    ue = host.add_ue(1, loss=1.0)
    source(host, 1)
    run(host, 60, grant_at=range(10))
    source(host, 1)
    assert (ue.lost_bytes, ue.queue_bytes()) == (1000, 1000)
