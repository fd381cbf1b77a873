"""The policy through which a learner steers a cell, and the two messages between them.

It runs in the agent's process, so a learner that holds the GIL cannot make a reply late. Each cell
connects to the learner's socket and sends its name; then each Order is answered with a Sighting.
"""

import atexit
import shutil
import socket
from pathlib import Path
from typing import NamedTuple

import numpy as np
from typing_extensions import Self

from ulsched.arrays import Bools, Floats
from ulsched.learning.rewards import COSTS
from ulsched.policies import CellView, Weights
from ulsched.policies.features import FEATURES, unscaled

SOCKET_NAME = "learner.sock"
MAX_MESSAGE_BYTES = 1 << 18
UNTIL_DATA = 0  # in place of a number of subframes
COLUMNS = (*FEATURES, "rnti", "qci")

_PATIENCE_SUBFRAMES = 1000  # a silent learner's weights last this much longer than it asked
_LEAST_WEIGHT = 1e-6  # of the largest, so that a weight of 0 leaves no PRB idle beside a queue
_NO_QCI = 256


class Order(NamedTuple):
    """Use these weights, and report after this many subframes."""

    subframes: int
    rnti: Floats
    weight: Floats
    uploaders: Floats | None = None  # their RNTIs, if known; else those that the agent finds bulk

    def pack(self) -> bytes:
        head = [self.subframes, len(self.rnti), self.uploaders is not None]
        tail = np.zeros(0) if self.uploaders is None else self.uploaders
        return np.concatenate([head, self.rnti, self.weight, tail], dtype="f8").tobytes()

    @classmethod
    def unpack(cls, message: bytes) -> Self:
        numbers = np.frombuffer(message, "f8")
        (subframes, rows, knows_uploaders), rest = numbers[:3].astype(int).tolist(), numbers[3:]
        uploaders = rest[2 * rows :] if knows_uploaders else None
        return cls(subframes, rest[:rows], rest[rows : 2 * rows], uploaders)


class Sighting(NamedTuple):
    """The cell now. The sums run over the `subframes` since the order."""

    complete: bool
    subframe: int
    subframes: int
    cost_sum: float
    hol_ms_sum: float  # of the mean over the UEs
    queue_bytes_sum: float  # of the whole cell's
    table: np.ndarray  # (COLUMNS, UEs)

    def pack(self) -> bytes:
        return np.array(self[:-1], "f8").tobytes() + self.table.astype("f4").tobytes()

    @classmethod
    def unpack(cls, message: bytes) -> Self:
        head = np.frombuffer(message, "f8", len(cls._fields) - 1)
        table = np.frombuffer(message, "f4", offset=head.nbytes).reshape(len(COLUMNS), -1)
        complete, subframe, subframes, *sums = head.tolist()
        return cls._make([bool(complete), int(subframe), int(subframes), *sums, table])


class Steering:
    """Serves a cell by the learner's latest weights, or without any, by weighted delay.

    In `lockstep` it waits for each order, and reports every subframe, because it cannot know which
    is the simulation's last. Otherwise it never waits.
    """

    def __init__(self, folder: Path, lockstep: bool, reward: str) -> None:
        self._cost = COSTS.get(reward)  # None if the learner's side knows the reward
        self._address, self._lockstep = str(folder / SOCKET_NAME), lockstep
        self._link: socket.socket | None = None
        self._introduced = self._owes_sighting = False
        self._order = Order(0, np.zeros(0), np.zeros(0))
        self._subframes = 0
        self._cost_sum = self._hol_ms_sum = self._queue_bytes_sum = 0.0
        self._weights, self._weights_are_for = Weights([]), b"?"

    def close(self) -> None:
        """Tell the learner that the cell has gone."""
        self._hang_up()

    def decide(self, cell: CellView) -> Weights:
        """Tell the learner what is due, take its next order, and return the weights."""
        self._subframes += 1
        try:
            if not self._introduced:
                self._introduce(cell.name)
            if self._link and self._owes_sighting:
                self._report(self._link, cell)
            if self._link and not self._owes_sighting:
                self._take_order(self._link)
        except OSError:
            self._hang_up()
        order = self._order
        is_fresh = self._subframes < order.subframes + _PATIENCE_SUBFRAMES
        if not (self._link and len(order.rnti) and is_fresh):
            return Weights(cell.class_weight * (1.0 + cell.hol_ms))
        if (rntis := cell.rnti.tobytes()) != self._weights_are_for:
            self._weights, self._weights_are_for = _weights(order, cell), rntis
        return self._weights

    def _introduce(self, name: str) -> None:
        self._introduced = True
        self._link = socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET)
        self._link.setblocking(self._lockstep)
        self._link.connect(self._address)
        self._link.send(f"{name}\n".encode())

    def _report(self, link: socket.socket, cell: CellView) -> None:
        if self._cost:
            self._cost_sum += self._cost(cell, _uploads(self._order, cell))
        self._hol_ms_sum += float(cell.hol_ms.sum()) / max(len(cell.rnti), 1)
        self._queue_bytes_sum += float(cell.queue_bytes.sum())
        if self._order.subframes == UNTIL_DATA:
            complete = bool(cell.lcg_queue_bytes[cell.lcg_qci > 0].any())
        else:
            complete = self._subframes >= self._order.subframes
        if complete or self._lockstep:
            sums = self._subframes, self._cost_sum, self._hol_ms_sum, self._queue_bytes_sum
            link.send(Sighting(complete, cell.subframe, *sums, _table(cell)).pack())
            self._owes_sighting = not complete

    def _take_order(self, link: socket.socket) -> None:
        try:
            message = link.recv(MAX_MESSAGE_BYTES)
        except BlockingIOError:
            return
        if not message:
            raise ConnectionResetError
        self._order, self._owes_sighting, self._weights_are_for = Order.unpack(message), True, b"?"
        self._subframes = 0
        self._cost_sum = self._hol_ms_sum = self._queue_bytes_sum = 0.0

    def _hang_up(self) -> None:
        if self._link:
            self._link.close()
            self._link = None


def policy_class(folder: str, lockstep: bool, reward: str) -> type[Steering]:
    """Return the policy for the agent to load. The folder goes with it if the learner dies."""
    atexit.register(shutil.rmtree, folder, ignore_errors=True)

    class Steered(Steering):
        def __init__(self) -> None:
            super().__init__(Path(folder), lockstep, reward)

    return Steered


def _weights(order: Order, cell: CellView) -> Weights:
    """A UE that the learner has not seen gets the mean weight."""
    scaled = np.maximum(order.weight / (order.weight.max() or 1.0), _LEAST_WEIGHT)
    known, mean = dict(zip(order.rnti.tolist(), scaled.tolist(), strict=True)), scaled.mean()
    return Weights(np.array([known.get(rnti, mean) for rnti in cell.rnti.tolist()], np.float64))


def _table(cell: CellView) -> np.ndarray:
    qci = np.where(cell.lcg_qci > 0, cell.lcg_qci, _NO_QCI).min(axis=1) % _NO_QCI
    return np.concatenate([unscaled(cell), [cell.rnti, qci]])


def _uploads(order: Order, cell: CellView) -> Bools:
    if order.uploaders is None:
        return cell.bulk
    return (cell.rnti[:, None] == order.uploaders).any(axis=1)
