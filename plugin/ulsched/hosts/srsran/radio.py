"""The air between srsenb and the UEs: copies downlink samples, and sums uplink ones in noise.

srsRAN's ZeroMQ radio pulls samples: a receiver sends any request, and the reply holds some.
Every station counts time in samples, so the cell stands still whenever the broker does.
"""

from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
import zmq
from numpy.typing import NDArray

Samples = NDArray[np.complex64]

_SAMPLES_PER_SUBFRAME = {15: 3840, 25: 5760, 50: 11520}
_UE_POWER_DBM = 23.0
_NOISE_PER_PRB_DBM = -116.4  # thermal, and a noise figure of 5 dB
_NOISE_SUBFRAMES = 64
_ENB_LEAD_SUBFRAMES = 4  # having received subframe k, it sends k + 4
_PATIENCE_MS = 200


class _Station:
    """The two sockets that face one srsRAN program."""

    def __init__(self, context: zmq.Context, folder: Path, number: int) -> None:
        self.source = context.socket(zmq.REQ)
        self.sink = context.socket(zmq.REP)
        for socket in (self.source, self.sink):
            socket.setsockopt(zmq.LINGER, 0)
            socket.setsockopt(zmq.RCVTIMEO, _PATIENCE_MS)
        self.source.connect(f"ipc://{folder}/tx{number}")
        self.sink.bind(f"ipc://{folder}/rx{number}")
        self.source.send(b"\0")
        self.sent = bytearray()  # by the program, and not yet passed on


class Radio:
    """Station 0 is the eNB, and the UEs follow. The downlink has neither loss nor noise.

    `while_waiting` is called whenever a station has kept the broker waiting, and may raise.
    """

    GAIN_DB = 1  # of every transmitter and receiver; 0 would mean automatic

    def __init__(
        self,
        folder: Path,
        prbs: int,
        path_losses_db: Sequence[float],
        seed: int,
        while_waiting: Callable[[], None],
    ) -> None:
        self.subframe = 0
        self._folder = folder
        self._samples = _SAMPLES_PER_SUBFRAME[prbs]
        self._bytes = self._samples * np.dtype(np.complex64).itemsize
        self._while_waiting = while_waiting
        self._random = np.random.default_rng(seed)
        self._on_air = 0

        # srsue gives a grant of one PRB this amplitude on each subcarrier.
        ue_amplitude = (prbs // 15) / 2 * 10 ** (self.GAIN_DB / 20)
        noise_amplitude = 0.01
        snrs_db = _UE_POWER_DBM - np.array(path_losses_db) - _NOISE_PER_PRB_DBM
        self._gains = (10 ** (snrs_db / 20) * noise_amplitude / ue_amplitude).astype(np.float32)
        noise = self._random.normal(
            0, noise_amplitude / 2**0.5, 2 * _NOISE_SUBFRAMES * self._samples
        )
        self._noise = noise.astype(np.float32).view(np.complex64)

        self._context = zmq.Context()
        self._enb, *self._ues = (
            _Station(self._context, folder, number) for number in range(len(path_losses_db) + 1)
        )

    def device_args(self, station: int) -> str:
        """Return the station's rf.device_args."""
        return (
            f"tx_port=ipc://{self._folder}/tx{station},rx_port=ipc://{self._folder}/rx{station},"
            f"base_srate={1000 * self._samples}"
        )

    def admit_ue(self) -> None:
        """Put the next UE on the air. Its clock starts now."""
        self._on_air += 1

    def step(self, in_lockstep: bool) -> None:
        """Carry one subframe. `in_lockstep` also waits until the eNB has dealt with it."""
        ues = self._ues[: self._on_air]
        downlink = self._take(self._enb)
        for ue in ues:
            self._give(ue, downlink)
        start = self._random.integers(len(self._noise) - self._samples)
        uplink = self._noise[start : start + self._samples].copy()
        for ue, gain in zip(ues, self._gains, strict=False):
            uplink += gain * np.frombuffer(self._take(ue), np.complex64)
        self._give(self._enb, uplink)
        if in_lockstep:
            self._fill(self._enb, _ENB_LEAD_SUBFRAMES * self._bytes)
        self.subframe += 1

    def close(self) -> None:
        self._context.destroy()

    def _fill(self, station: _Station, size: int) -> None:
        while len(station.sent) < size:
            station.sent += self._receive(station.source).buffer
            station.source.send(b"\0")

    def _take(self, station: _Station) -> bytearray:
        self._fill(station, self._bytes)
        subframe = station.sent[: self._bytes]
        del station.sent[: self._bytes]
        return subframe

    def _give(self, station: _Station, samples: bytearray | Samples) -> None:
        self._receive(station.sink)
        station.sink.send(samples)

    def _receive(self, socket: zmq.Socket) -> zmq.Frame:
        while True:
            try:
                return socket.recv(copy=False)
            except zmq.Again:
                self._while_waiting()
