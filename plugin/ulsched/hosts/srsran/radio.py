"""Carries samples between srsenb and the UEs, through the air of air.py.

srsRAN's ZeroMQ radio pulls samples: a receiver sends any request, and the reply holds some.
Every station counts time in samples, so the cell stands still whenever the broker does.
"""

from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
import zmq

from ulsched.hosts.srsran.air import Air
from ulsched.hosts.srsran.setup import Setup
from ulsched.lte.fading import Complexes

_ENB_LEAD_SUBFRAMES = 4  # having received subframe k, it sends k + 4
_UE_LEAD_SUBFRAMES = 3.5  # likewise, less its timing advance
_PATIENCE_MS = 200


class _Port:
    """The two sockets that face one UE, or one cell of srsenb."""

    def __init__(self, context: zmq.Context, folder: Path, number: int) -> None:
        self.tx, self.rx = f"ipc://{folder}/tx{number}", f"ipc://{folder}/rx{number}"
        self.source = context.socket(zmq.REQ)
        self.sink = context.socket(zmq.REP)
        for socket in (self.source, self.sink):
            socket.setsockopt(zmq.LINGER, 0)
            socket.setsockopt(zmq.RCVTIMEO, _PATIENCE_MS)
        self.source.connect(self.tx)
        self.sink.bind(self.rx)
        self.source.send(b"\0")
        self.sent = bytearray()  # by the program, and not yet passed on
        self.leads = True  # a UE that searches for a cell sends nothing ahead


class Radio:
    """`while_waiting` is called whenever a station has kept the broker waiting, and may raise."""

    def __init__(self, folder: Path, setup: Setup, while_waiting: Callable[[], None]) -> None:
        self.subframe = 0
        self.air = Air(setup, setup.taps())
        self._enb_lead_subframes = _ENB_LEAD_SUBFRAMES - (setup.phy_threads - 1)
        self._bytes = self.air.samples * np.dtype(np.complex64).itemsize
        self._while_waiting = while_waiting
        self._on_air = 0
        self._context = zmq.Context()
        ports = [_Port(self._context, folder, n) for n in range(setup.cells + len(setup.ues))]
        self._cells, self._ues = ports[: setup.cells], ports[setup.cells :]

    def device_args(self, station: int) -> str:
        """Return a station's rf.device_args. Station 0 is the eNB, and the UEs follow."""
        ports = [self._ues[station - 1]] if station else self._cells
        named = [f"tx_port{n}={port.tx},rx_port{n}={port.rx}," for n, port in enumerate(ports)]
        return f"{''.join(named)}base_srate={1000 * self.air.samples}"

    def admit_ue(self) -> None:
        """Put the next UE on the air. Its clock starts now."""
        self._on_air += 1

    def step(self, in_lockstep: bool) -> None:
        """Carry one subframe. `in_lockstep` also waits until all have dealt with it.

        srsenb need only have a PHY thread free, so its threads overlap and may overtake each other.
        """
        ues = self._ues[: self._on_air]
        downlinks = self._take(self._cells)
        for number, ue in enumerate(ues):
            self._give(ue, self.air.downlink(number, downlinks))
        for cell, uplink in zip(self._cells, self.air.uplink(self._take(ues)), strict=True):
            self._give(cell, uplink)
        if in_lockstep:
            self._fill(self._cells, self._enb_lead_subframes * self._bytes)
            for ue in ues:
                self._await_ue(ue)
        self.subframe += 1

    def close(self) -> None:
        self._context.destroy()

    def _fill(self, ports: Sequence[_Port], size: int) -> None:
        """Read from the emptiest port first, since srsenb writes to its ports in turn."""
        while short := [port for port in ports if len(port.sent) < size]:
            self._read(min(short, key=lambda port: len(port.sent)))

    def _await_ue(self, ue: _Port) -> None:
        """A UE that lagged would fill a block with packets that came after its grant."""
        size = _UE_LEAD_SUBFRAMES * self._bytes
        while len(ue.sent) < size and ue.source.poll(_PATIENCE_MS if ue.leads else 0):
            self._read(ue)
        ue.leads = len(ue.sent) >= size

    def _read(self, port: _Port) -> None:
        port.sent += self._receive(port.source).buffer
        port.source.send(b"\0")

    def _take(self, ports: Sequence[_Port]) -> list[Complexes]:
        self._fill(ports, self._bytes)
        subframes = [np.frombuffer(port.sent[: self._bytes], np.complex64) for port in ports]
        for port in ports:
            del port.sent[: self._bytes]
        return subframes

    def _give(self, port: _Port, samples: Complexes) -> None:
        self._receive(port.sink)
        port.sink.send(samples)

    def _receive(self, socket: zmq.Socket) -> zmq.Frame:
        while True:
            try:
                return socket.recv(copy=False)
            except zmq.Again:
                self._while_waiting()
