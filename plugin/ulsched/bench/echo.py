"""A bare ZeroMQ echo in Python: what a round trip costs before the agent does anything."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import zmq

from ulsched.agent.serve import child, realtime
from ulsched.hosts.agent_process import private_folder


@contextmanager
def echo_process(cpu: int | None, realtime_priority: int) -> Iterator[str]:
    """Yield the endpoint of an echo that is placed as an agent with these settings would be."""
    with private_folder() as folder:
        arguments = f"ipc://{folder}/echo.sock", "" if cpu is None else cpu, realtime_priority
        with child.started(__name__, *map(str, arguments)) as (_, endpoint):
            yield endpoint


def _echo(router: "zmq.Socket[bytes]") -> None:
    """It makes the same lean calls as the agent, so that the comparison does not flatter that."""
    send, receive, more = zmq.backend.Socket.send, zmq.backend.Socket.recv, int(zmq.SNDMORE)
    while True:
        address, frame = receive(router), receive(router)
        send(router, address, more)
        send(router, frame)


def _main(on_ready: Callable[[str], None], endpoint: str, cpu: str, priority: str) -> None:
    realtime.place_this_thread(int(cpu) if cpu else None, int(priority))
    router = zmq.Context().socket(zmq.ROUTER)
    router.bind(endpoint)
    threading.Thread(target=_echo, args=[router], daemon=True).start()
    on_ready(endpoint)
    child.await_parents_end()


if __name__ == "__main__":
    child.run_as_child(_main)
