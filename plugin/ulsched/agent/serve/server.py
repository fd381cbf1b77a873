"""Serves any number of cells from one socket, in one thread."""

import logging
import os
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import zmq
from google.protobuf.message import DecodeError
from typing_extensions import Self

from ulsched.agent import ulsched_pb2 as wire
from ulsched.agent.config import AgentConfig
from ulsched.agent.protocol.account import Account
from ulsched.agent.protocol.session import CellSession
from ulsched.agent.serve.endpoint import default_endpoint, listening
from ulsched.agent.serve.keys import requiring_keys
from ulsched.agent.serve.realtime import Spinner
from ulsched.agent.serve.workers import referral
from ulsched.agent.watch.problems import Problems

MAX_CELLS = 256
CHORE_PERIOD_S = 0.25

_QUEUED_FRAMES = 512  # for each cell, in each direction
_IDLE_MS = 50
_MOST_PAUSED = 16  # snapshots at once: each takes room on Python's stack
_MOST_HELD = 64  # reports: more than a cell sends during the largest snapshot
_FIRST_PING_S = 1.0
_REPLY_LEAVES_S = 1e-4  # on a shared CPU, chores would otherwise run before the host has it

# pyzmq's wrappers and flag enumerations cost more than the calls that they make.
_send, _receive, _get = (getattr(zmq.backend.Socket, name) for name in ("send", "recv", "get"))
_NO_WAIT, _MORE = int(zmq.DONTWAIT), int(zmq.DONTWAIT | zmq.SNDMORE)
_HAS_MORE, _EVENTS, _READABLE = int(zmq.RCVMORE), int(zmq.EVENTS), int(zmq.POLLIN)

_log = logging.getLogger(__name__)


@dataclass(slots=True)
class Peer:
    """One connected hook."""

    number: int
    problems: Problems
    session: CellSession | None = None  # None until it reports, and after a failure
    heard_s: float = 0.0
    pings: int = 0
    reply: bytes = b""  # the latest
    held: list[bytes] | None = None  # while its snapshot is read: the reports that follow it
    failure: str = ""  # the kind that was last shown


class Server:
    """Binds on construction. `serve` answers reports until another thread or a signal calls `stop`.

    Call `session.warm_up(config)` first, or the first subframe waits for the compiler.
    `on_exchange` gets each report and its reply, once that is on its way.
    Each of `chores` is called four times a second, just after a reply or while idle. One may
    replace `config`, and each cell then changes over at its next report.
    """

    def __init__(
        self,
        config: AgentConfig,
        endpoint: str | None = None,
        *,
        policy: Any = None,
        key_file: Path | None = None,
        insecure: bool = False,
        busy_poll: bool = False,
        timed: bool = False,
        workers: int = 1,
        on_exchange: Callable[[Peer, bytes, bytes], object] | None = None,
        chores: Sequence[Callable[["Server"], object]] = (),
    ) -> None:
        self.peers: dict[bytes, Peer] = {}
        self.config = config
        self._policy, self._timed, self._workers = policy, timed, workers
        self._busy_poll, self._on_exchange, self._chores = busy_poll, on_exchange, chores
        self._peers_seen = 0
        self._paused: list[list[bytes]] = []  # the `held` of each cell whose snapshot is being read
        self._catching_up = False
        self._unsettled: dict[int, CellSession] = {}  # by peer
        self._departed: deque[tuple[int, Account]] = deque(maxlen=MAX_CELLS)
        self._sweep_at_s = 0.0
        self._stopping = False
        with ExitStack() as stack:
            self._router = router = stack.enter_context(zmq.Context()).socket(zmq.ROUTER)
            stack.callback(router.close, 0)
            router.router_mandatory = True
            router.sndhwm = router.rcvhwm = _QUEUED_FRAMES
            router.maxmsgsize = wire.LIMIT_FRAME_BYTES
            router.rcvtimeo = _IDLE_MS
            if key_file:
                stack.enter_context(requiring_keys(router, key_file))
                stack.callback(router.close, 0)  # with no authenticator it would admit any key
            guarded = insecure or key_file is not None
            self.endpoint = stack.enter_context(
                listening(router, endpoint or default_endpoint(), guarded=guarded)
            )
            self._resources = stack.pop_all()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Release the endpoint. `serve` must have returned."""
        self._resources.close()

    def stop(self) -> None:
        """Make `serve` return after the report in hand."""
        self._stopping = True

    @contextmanager
    def in_thread(self) -> Iterator[Self]:
        """Serve from a new thread, and close the server at the end."""
        thread = threading.Thread(target=self.serve, name="ulsched-server", daemon=True)
        thread.start()
        try:
            yield self
        finally:
            self.stop()
            thread.join()
            self.close()

    def serve(self) -> None:
        """Answer reports. Each cell waits its turn, and no reply ever blocks."""
        chores_at_s, spin = 0.0, Spinner().spin if self._busy_poll else None
        # Any other yield would hand a whole time slice to a busy process.
        give_way = os.sched_yield if os.sched_getscheduler(0) == os.SCHED_FIFO else spin
        while not self._stopping:
            if not spin or _get(self._router, _EVENTS) & _READABLE or not spin():
                self._answer_one()
            if self._unsettled:
                self._settle(give_way)
            if (now_s := time.monotonic()) >= chores_at_s:
                chores_at_s = now_s + CHORE_PERIOD_S
                time.sleep(_REPLY_LEAVES_S)
                self._show_problems()
                self._ping_silent_peers(now_s)
                for chore in self._chores:
                    chore(self)
        self._show_problems()

    def _settle(self, give_way: Callable[[], object] | None) -> None:
        """Do what the replies did not need, unless another cell's report waits."""
        if len(self._unsettled) < len(self.peers) and _get(self._router, _EVENTS) & _READABLE:
            return
        if give_way:
            give_way()  # on a shared CPU the reply must pass our I/O thread,
            give_way()  # and then the host's
        while self._unsettled:
            self._unsettled.popitem()[1].settle()

    def _answer_one(self) -> None:
        try:
            address = _receive(self._router)
            if not (peer := self.peers.get(address)):
                self._greet(address)
            elif peer.held is None:
                self._answer(address, peer, _receive(self._router))
            else:
                peer.held.append(_receive(self._router))
        except zmq.Again:
            pass

    def _answer_others(self, peer: Peer) -> None:
        """Serve the cells that wait behind this one's snapshot, which takes several subframes."""
        if len(self.peers) == 1 or len(self._paused) == _MOST_PAUSED or self._catching_up:
            return
        peer.held = peer.held or []
        self._paused.append(peer.held)
        try:
            for _ in range(len(self.peers)):
                os.sched_yield()  # the host's I/O thread may need this core,
                os.sched_yield()  # and then ours
                has_room = max(map(len, self._paused)) < _MOST_HELD
                if not (has_room and _get(self._router, _EVENTS) & _READABLE):
                    break
                self._answer_one()
        finally:
            self._paused.pop()

    def _catch_up(self, address: bytes, peer: Peer) -> None:
        held, peer.held, self._catching_up = peer.held or [], None, True
        for report in held:
            self._answer(address, peer, report)
        self._catching_up = False

    def _greet(self, address: bytes) -> None:
        """Take a new hook's first report, or discard the rest of a message of several parts.

        No hook sends those, and asking pyzmq for more parts after each report costs 4% of the
        round trip. So a second part arrives here as an address, at which there is nobody.
        """
        parts = []
        while _get(self._router, _HAS_MORE):
            parts.append(_receive(self._router))
        if not parts or not self._deliver(address, b""):
            return
        if moved := referral(address, parts[0], self._workers):
            self._deliver(address, moved)
        elif peer := self._admit(address):
            self._answer(address, peer, parts[0])
        else:
            reason = f"it already serves {MAX_CELLS} cells. Start another agent."
            self._deliver(address, _refusal(parts[0], reason))

    def _answer(self, address: bytes, peer: Peer, report: bytes) -> None:
        try:
            if peer.session is None:
                pause = partial(self._answer_others, peer)
                peer.session = CellSession(self.config, self._policy, self._timed, pause)
            elif peer.session.config is not self.config:
                peer.session.change(self.config)
            reply = peer.session.handle(report)
        except Exception as error:  # whatever fails, the other cells go on
            reply = _refusal(report, _give_up(peer, error))
        self._deliver(address, reply)
        peer.heard_s, peer.pings, peer.reply = time.monotonic(), 0, reply
        if self._on_exchange:
            self._on_exchange(peer, report, reply)
        if peer.held is not None:
            self._catch_up(address, peer)
        elif peer.session:
            self._unsettled[peer.number] = peer.session

    def _deliver(self, address: bytes, frame: bytes) -> bool:
        """Send if the peer's queue has room. Return False if it has disconnected."""
        try:
            _send(self._router, address, _MORE)
            _send(self._router, frame, _NO_WAIT)
        except zmq.ZMQError as error:
            return error.errno != zmq.EHOSTUNREACH
        return True

    def _admit(self, address: bytes) -> Peer | None:
        now_s = time.monotonic()
        if len(self.peers) >= MAX_CELLS and now_s >= self._sweep_at_s:
            self._sweep_at_s = now_s + CHORE_PERIOD_S
            for known in list(self.peers):
                self._ping(known)
        if len(self.peers) >= MAX_CELLS:
            return None
        self._peers_seen += 1
        _log.info("cell %d connected", self._peers_seen)
        return self.peers.setdefault(address, Peer(self._peers_seen, Problems(self._peers_seen)))

    def accounts(self) -> list[Account]:
        """Return what was decided in each cell, those that have lately left included."""
        present = {p.number: p.session.account() for p in self.peers.values() if p.session}
        return [account for _, account in sorted((dict(self._departed) | present).items())]

    def _show_problems(self) -> None:
        for peer in self.peers.values():
            if peer.session:
                peer.problems.show(peer.session, peer.reply)

    def _ping_silent_peers(self, now_s: float) -> None:
        """A paused host keeps its cell however long it is silent; only a closed one loses it."""
        for address, peer in list(self.peers.items()):
            if now_s - peer.heard_s > _FIRST_PING_S * 2**peer.pings:
                peer.pings += 1
                self._ping(address)

    def _ping(self, address: bytes) -> None:
        if not self._deliver(address, b""):
            peer = self.peers.pop(address)
            _log.info("cell %d left", peer.number)
            if peer.session:
                self._departed.append((peer.number, peer.session.account()))


def _give_up(peer: Peer, error: Exception) -> str:
    """Forget a cell whose scheduling raised, and show the traceback unless it is a repeat."""
    peer.session = None
    cause = error.__cause__ or error
    if peer.failure != type(cause).__name__:
        peer.failure = type(cause).__name__
        _log.error("cell %d is left to its host's scheduler:", peer.number, exc_info=cause)
    return f"scheduling raised {peer.failure}: {cause}. The agent's output has the traceback."


def _refusal(frame: bytes, reason: str) -> bytes:
    try:
        report = wire.Report.FromString(frame)
    except DecodeError:
        report = wire.Report()
    return wire.Reply(
        version=wire.VERSION_1,
        sequence=report.sequence,
        subframe=report.subframe,
        status=wire.STATUS_REFUSED,
        error=reason[:1000].encode(errors="replace").decode(),
    ).SerializeToString()
