"""Which packets take the agent's signals. dpkt builds them, and so is the judge of checksums."""

import random

import dpkt
import pytest

from tests.support.hook_shell import HookShell
from ulsched.agent import ulsched_pb2 as pb

NOT_ECT, ECT_1, ECT_0, CE = range(4)


def packet(port=5201, ecn=NOT_ECT, size=1400, tcp=True, v6=False, ident=0):
    data = (dpkt.tcp.TCP if tcp else dpkt.udp.UDP)(sport=40_000, dport=port, data=bytes(size))
    protocol, tos = 6 if tcp else 17, 0x28 | ecn
    if v6:
        made = dpkt.ip6.IP6(nxt=protocol, src=b"\1" * 16, dst=b"\2" * 16, data=data, plen=len(data))
        made.fc, made.flow = tos, 0xABCDE
        return bytes(made)
    return bytes(dpkt.ip.IP(p=protocol, tos=tos, id=ident, src=b"\1" * 4, dst=b"\2" * 4, data=data))


def signal(agent, hook, kind, rnti=1, lcg=2, **fields):
    return agent.exchange(hook, aqm_rnti=[rnti], aqm_lcg=[lcg], aqm_signal=[kind], **fields)


def fates(hook, *packets, rnti=1):
    return [hook.pass_on(rnti, each)[0] for each in packets]


@pytest.mark.parametrize("v6", [False, True])
def test_each_signal_does_what_the_packets_ecn_allows(agent, hook, v6):
    expected = {
        pb.SIGNAL_SCALABLE: ["passed passed", "marked marked", "passed passed"],
        pb.SIGNAL_MARK: ["passed passed", "marked marked", "marked passed"],
        pb.SIGNAL_DROP: ["dropped passed", "marked marked", "marked passed"],
    }
    for kind, by_ecn in expected.items():
        for ecn, wanted in enumerate(by_ecn):
            signal(agent, hook, kind)
            assert fates(hook, *[packet(ecn=ecn, v6=v6)] * 2) == wanted.split(), (kind, ecn)


def test_a_mark_changes_only_ecn_and_the_checksum(agent, hook):
    signal(agent, hook, pb.SIGNAL_SCALABLE)
    wraps = int.from_bytes(packet(ecn=ECT_1, size=600)[10:12], "big")  # its checksum is then 0
    idents = [*range(wraps - 5, wraps + 5), *random.Random(1).sample(range(65536), 40)]
    for fields in [{"v6": True}] * 2 + [{"ident": ident} for ident in idents]:
        fate, after = hook.pass_on(1, packet(ecn=ECT_1, size=600, **fields))
        assert after == packet(ecn=CE if fate == "marked" else ECT_1, size=600, **fields)
    assert fate == "marked"


def test_the_upload_takes_every_drop_and_a_faster_video_call_none(agent, hook):
    video, voice, upload = packet(3478, tcp=False), packet(5004, size=160, tcp=False), packet()
    signal(agent, hook, pb.SIGNAL_SCALABLE)
    fates(hook, upload, video)
    for _ in range(20):
        signal(agent, hook, pb.SIGNAL_DROP)
        assert fates(hook, voice, video, video, video, upload) == ["passed"] * 4 + ["dropped"]
    report, _ = agent.exchange(hook)
    assert (report.marked_packets, report.dropped_packets) == (0, 1)


def test_a_phone_that_sends_only_small_or_unknown_packets_loses_none(agent, hook):
    signal(agent, hook, pb.SIGNAL_DROP)
    assert set(fates(hook, packet(size=500), bytes(1500), b"\x45", b"")) == {"passed"}


def test_a_signal_is_for_one_queue_and_does_not_outlast_its_time_or_its_ue(agent, hook):
    signal(agent, hook, pb.SIGNAL_DROP, lcg=1)
    assert fates(hook, packet()) == ["passed"]
    signal(agent, hook, pb.SIGNAL_DROP)
    assert fates(hook, packet(), rnti=2) == [hook.pass_on(1, packet(), lcid=4)[0]] == ["passed"]
    agent.exchange(hook, opportunity={"now": hook.now + 51})
    assert fates(hook, packet()) == ["passed"]
    signal(agent, hook, pb.SIGNAL_DROP)
    hook.call("release", 1)
    hook.set_ue(1)
    agent.exchange(hook)
    assert fates(hook, packet()) == ["passed"]


def test_a_dead_agent_signals_nothing(agent, hook):
    signal(agent, hook, pb.SIGNAL_DROP)
    agent.close()
    hook.decide_until(pb.VERDICT_ABSENT)
    assert fates(hook, packet(), packet(ecn=ECT_1)) == ["passed"] * 2


def test_a_late_agent_signals_nothing(agent):
    with HookShell(f"endpoint={agent.endpoint},timing=deadline", simulated=True) as hook:
        hook.set_ue(1)
        for latency_us, fate in ((10, "dropped"), (900, "passed")):
            hook.call("latency", latency_us)
            signal(agent, hook, pb.SIGNAL_DROP)
            assert fates(hook, packet()) == [fate]


@pytest.mark.parametrize(("rnti", "lcg", "kind"), [(0, 2, 2), (1, 4, 2), (1, -1, 2), (1, 2, 3)])
def test_a_bad_signal_makes_the_reply_invalid(agent, hook, rnti, lcg, kind):
    _, decision = signal(agent, hook, kind, rnti, lcg)
    assert decision.verdict == pb.VERDICT_INVALID and "signal" in decision.problem
    assert fates(hook, packet()) == ["passed"]
