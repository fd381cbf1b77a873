"""Feeds the live view and the metrics, which run in a process of their own.

In a thread they would hold Python's interpreter lock for milliseconds at a time.
"""

import logging
import os
import pickle
import queue
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any

from ulsched.agent.serve import child

if TYPE_CHECKING:
    from ulsched.agent.protocol.session import CellStatus
    from ulsched.agent.serve.server import Server

_CELLS_PER_UPDATE = 8
_MAX_WAITING_UPDATES = 16


class Feed(logging.Handler):
    """The agent's end. It drops updates rather than wait. As a handler it prints above the view."""

    def __init__(self, pipe_fd: int, metrics_url: str) -> None:
        super().__init__()
        self.metrics_url = metrics_url
        self._waiting: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._turns: list[int] = []
        threading.Thread(target=self._forward, args=[os.dup(pipe_fd)], daemon=True).start()

    def update(self, server: "Server") -> None:
        """Send the status of the next few cells: describing all at once could delay a reply."""
        peers = {peer.number: peer for peer in server.peers.values()}
        self._turns = self._turns or list(peers)
        due, self._turns = self._turns[:_CELLS_PER_UPDATE], self._turns[_CELLS_PER_UPDATE:]
        sessions = {number: peers[number].session for number in due if number in peers}
        fresh = {number: vars(session.status()) for number, session in sessions.items() if session}
        self._offer(([number for number, peer in peers.items() if peer.session], fresh))

    def emit(self, record: logging.LogRecord) -> None:
        self._offer(self.format(record))

    def end(self) -> None:
        """Close the pipe, at which the other process exits."""
        self._waiting.put(None)

    def _offer(self, message: object) -> None:
        if self._waiting.qsize() < _MAX_WAITING_UPDATES:
            self._waiting.put(message)

    def _forward(self, pipe_fd: int) -> None:
        with suppress(BrokenPipeError), os.fdopen(pipe_fd, "wb") as pipe:
            while (message := self._waiting.get()) is not None:
                pickle.dump(message, pipe)
                pipe.flush()


@contextmanager
def monitoring(live: bool, metrics_address: str | None) -> Iterator[Feed]:
    """Show the live view on standard output, serve metrics at [HOST:]PORT, or both."""
    with child.started(__name__, "live" if live else "", metrics_address or "") as (process, url):
        assert process.stdin
        feed = Feed(process.stdin.fileno(), url)
        try:
            yield feed
        finally:
            feed.end()


def _messages() -> Iterator[Any]:
    with suppress(EOFError, pickle.UnpicklingError):  # the agent was killed as it wrote
        while True:
            yield pickle.load(sys.stdin.buffer)


def _main(on_ready: Callable[[str], None], live: str, metrics_address: str) -> None:
    os.nice(10)
    signal.signal(signal.SIGTERM, signal.SIG_IGN)  # it ends with its input, and tidies the screen
    cells: dict[int, CellStatus] = {}
    with ExitStack() as stack:
        url, view = "", None
        if metrics_address:
            from ulsched.agent.watch.metrics import serve_metrics

            url = serve_metrics(metrics_address, lambda: cells)
        if live:
            from ulsched.agent.watch.live import LiveView

            view = stack.enter_context(LiveView())
        on_ready(url)
        for message in _messages():
            if not isinstance(message, str):
                numbers, fresh = message
                known: Any = cells | {number: SimpleNamespace(**fresh[number]) for number in fresh}
                cells = {number: known[number] for number in numbers if number in known}
            if view and isinstance(message, str):
                view.note(message)
            elif view:
                view.show(cells)


if __name__ == "__main__":
    child.run_as_child(_main)
