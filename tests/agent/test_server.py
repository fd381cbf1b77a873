"""The server's limits. tests/e2e/test_peers.py has its behaviour with real hooks."""

import time

import pytest
import zmq

from tests.support.cells import private_endpoint, serving, wait_until
from tests.support.scripted_host import ScriptedHost
from ulsched.agent import ulsched_pb2 as pb
from ulsched.agent.protocol.ue_repository import UeRepository
from ulsched.agent.serve import server as server_module


@pytest.fixture
def connect():
    context = zmq.Context()
    sockets = []

    def connected(endpoint):
        sockets.append(context.socket(zmq.DEALER))
        sockets[-1].rcvtimeo = 60_000
        sockets[-1].connect(endpoint)
        return sockets[-1]

    yield connected
    context.destroy(linger=0)


def ask(socket):
    socket.send(ScriptedHost().report())
    while not (frame := socket.recv()):
        pass
    return pb.Reply.FromString(frame)


@pytest.mark.parametrize("busy_poll", [False, True])
def test_a_cell_beyond_the_limit_is_refused_until_another_leaves(connect, monkeypatch, busy_poll):
    monkeypatch.setattr(server_module, "MAX_CELLS", 2)
    with private_endpoint() as endpoint, serving(endpoint, busy_poll=busy_poll):
        first, second, third = (connect(endpoint) for _ in range(3))
        assert ask(first).status == ask(second).status == pb.STATUS_GRANTS
        assert "already serves 2 cells" in ask(third).error
        first.close()
        wait_until(lambda: ask(third).status == pb.STATUS_GRANTS)


def test_further_parts_of_a_message_are_discarded(connect):
    with private_endpoint() as endpoint, serving(endpoint) as server:
        socket, host = connect(endpoint), ScriptedHost()
        for extra_parts in 2, 0, 1, 2, 3, 4, 0:
            socket.send_multipart([host.report(), *[b"", b"x", b"y", b"z"][:extra_parts]])
            while not (frame := socket.recv()):
                pass
            host.apply(frame)
            assert (host.reply.status, host.reply.sequence) == (pb.STATUS_GRANTS, host.sequence)
        assert len(server.peers) == 1


def test_a_frame_beyond_the_limit_is_never_read(connect):
    sizes = []
    with (
        private_endpoint() as endpoint,
        serving(endpoint, on_exchange=lambda _peer, report, _reply: sizes.append(len(report))),
    ):
        socket = connect(endpoint)
        with socket.get_monitor_socket(zmq.EVENT_DISCONNECTED) as events:
            socket.send(bytes(pb.LIMIT_FRAME_BYTES + 1))
            assert events.poll(60_000)
            socket.disable_monitor()
        assert ask(connect(endpoint)).status == pb.STATUS_GRANTS
    assert max(sizes) < 1000


def test_other_cells_are_served_during_a_snapshot_and_its_own_reports_keep_their_order(
    connect, monkeypatch
):
    answered, configure = [], UeRepository.configure

    def slowly(roster, ue):
        if ue.rnti == 1:
            other.send(ScriptedHost().report())
        time.sleep(0.002 * (len(answered) < 2))
        configure(roster, ue)

    host = ScriptedHost()
    for rnti in range(1, 1001):
        host.add_ue(rnti)
    snapshot = host.report()
    later = [pb.Report(version=1, sequence=n + 1, subframe=host.now + n) for n in (1, 2, 3)]
    with (
        private_endpoint() as endpoint,
        serving(endpoint, on_exchange=lambda peer, *_: answered.append(peer.number)),
    ):
        other, large = connect(endpoint), connect(endpoint)
        ask(other)
        monkeypatch.setattr(UeRepository, "configure", slowly)
        for frame in snapshot, *(report.SerializeToString() for report in later):
            large.send(frame)
        replies = []
        while len(replies) < 4:
            replies += [pb.Reply.FromString(frame) for frame in [large.recv()] if frame]
    assert answered == [1, 1, 2, 2, 2, 2]
    assert [(r.sequence, r.status) for r in replies] == [(n, pb.STATUS_GRANTS) for n in range(1, 5)]
