"""The learner's side: an agent process that runs the steering policy, and links to its cells."""

import os
import select
import socket
from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

from ulsched.agent.config import AgentConfig
from ulsched.errors import UlschedError
from ulsched.hosts.agent_process import AgentProcess, private_folder
from ulsched.learning import steering
from ulsched.learning.steering import MAX_MESSAGE_BYTES, SOCKET_NAME, Order, Sighting

_POLL_MS = 20
_BACKLOG = 1024

KeepWaiting = Callable[[], bool]


class SteeredAgent:
    """An agent, started at once. `settings` are those of AgentProcess.

    Its `folder` is removed at the end, even if this process is killed.
    """

    def __init__(self, config: AgentConfig, lockstep: bool, reward: str, **settings: Any) -> None:
        self._owing: set[socket.socket] = set()  # they stopped before answering an order
        self.cells: dict[socket.socket, str] = {}  # names, the earliest to connect first
        with ExitStack() as stack:
            self.folder = folder = Path(stack.enter_context(private_folder()))
            self._listener = stack.enter_context(
                socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET)
            )
            self._listener.bind(str(folder / SOCKET_NAME))
            self._listener.listen(_BACKLOG)
            # An agent takes its policy by name, so the arguments go in a file.
            file = folder / "ulsched_steered.py"
            file.write_text(
                f"from {steering.__name__} import policy_class\n"
                f"Steered = policy_class({str(folder)!r}, {lockstep}, {reward!r})\n",
                encoding="utf-8",
            )
            steered = config.model_copy(update={"policy": f"{file}:Steered"})
            self._agent = stack.enter_context(AgentProcess(steered, **settings))
            stack.callback(self._release_all)  # first, as a waiting policy would keep it alive
            self._resources = stack.pop_all()
        self.endpoint = self._agent.endpoint
        self._owner_pid = os.getpid()

    def close(self) -> None:
        """Stop the agent, unless this is a forked copy."""
        if os.getpid() == self._owner_pid:
            self._resources.close()

    def find(self, name: str | None, keep_waiting: KeepWaiting) -> socket.socket | None:
        """Return the link to the latest cell to connect that has this name, or any for None."""
        while True:
            while _is_readable(self._listener, 0):
                link = self._listener.accept()[0]
                self.cells[link] = link.recv(MAX_MESSAGE_BYTES).decode().removesuffix("\n")
            for link in list(self.cells):
                self._catch_up(link)
            for link, its_name in reversed(self.cells.items()):
                if name in (None, its_name) and link not in self._owing:
                    return link
            if not _is_readable(self._listener, _POLL_MS):
                self._check_agent()
                if not keep_waiting():
                    return None

    def follow(
        self, link: socket.socket, order: Order, keep_waiting: KeepWaiting
    ) -> Sighting | None:
        """Give an order and return the answer, or if the cell stops, its latest sighting."""
        latest = None
        with suppress(ConnectionError):
            link.send(order.pack())
            while not (latest and latest.complete) and self._wait(link, keep_waiting):
                if not (message := link.recv(MAX_MESSAGE_BYTES)):
                    break
                latest = Sighting.unpack(message)
        if not (latest and latest.complete):
            self._owing.add(link)
        return latest

    def release(self, link: socket.socket) -> None:
        """Leave a cell to itself."""
        self.cells.pop(link, None)
        self._owing.discard(link)
        with suppress(OSError), link:
            link.shutdown(socket.SHUT_RDWR)  # a forked process may hold a copy

    def _release_all(self) -> None:
        while _is_readable(self._listener, 0):
            self.cells[self._listener.accept()[0]] = ""
        self._listener.close()
        for link in list(self.cells):
            self.release(link)

    def _catch_up(self, link: socket.socket) -> None:
        """Drop a late answer, and forget a cell that has hung up."""
        with suppress(ConnectionError):
            while _is_readable(link, 0):
                if not link.recv(MAX_MESSAGE_BYTES):
                    break
                self._owing.discard(link)
            else:
                return
        self.release(link)

    def _check_agent(self) -> None:
        if self._agent.process.poll() is not None:
            raise UlschedError("the environment's agent has ended. Call reset to restart it.")

    def _wait(self, source: socket.socket, keep_waiting: KeepWaiting) -> bool:
        while not _is_readable(source, _POLL_MS):
            self._check_agent()
            if not keep_waiting():
                return _is_readable(source, 0)
        return True


def _is_readable(source: socket.socket, timeout_ms: int) -> bool:
    poller = select.poll()
    poller.register(source, select.POLLIN)
    return bool(poller.poll(timeout_ms))
