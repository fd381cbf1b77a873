"""A cell that keeps starting afresh, as a neighbour for the one that is measured."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

import zmq

from ulsched.agent import ulsched_pb2 as pb

_PERIOD_S = 0.047  # out of step with the driver's turns of 50 subframes


@contextmanager
def sending_snapshots(endpoint: str, ues: int) -> Iterator[None]:
    """Send the agent a snapshot of this many UEs, about 20 times a second."""
    cell = pb.Cell(
        prbs=100, max_transmissions=4, feedback_delay_subframes=4, harq_round_trip_subframes=8
    )
    bearers = [pb.Bearer(lcid=1, lcg=0), pb.Bearer(lcid=3, lcg=2, qci=9)]
    members = [pb.Ue(rnti=rnti + 1, bearers=bearers) for rnti in range(ues)]
    frame = pb.Report(version=pb.VERSION_1, sequence=1, cell=cell, ues=members).SerializeToString()
    done = threading.Event()

    def send() -> None:
        with zmq.Context() as context, context.socket(zmq.DEALER) as socket:
            socket.linger = 0
            socket.connect(endpoint)
            while not done.wait(_PERIOD_S):
                socket.send(frame)
                while not socket.poll(100) and not done.is_set():
                    pass
                while socket.poll(0):
                    socket.recv()

    thread = threading.Thread(target=send)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()
