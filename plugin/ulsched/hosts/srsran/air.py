"""What becomes of one subframe's samples between the UEs and the cells.

The uplink has path loss, power control, fading, outages and white noise. The downlink has none of
these: a UE hears its nearest cell as sent, and the other weaker by the difference in path loss.
"""

from collections.abc import Iterable, Sequence
from itertools import chain

import numpy as np

from ulsched.arrays import Floats
from ulsched.hosts.srsran.power import PowerControl, read_burst
from ulsched.hosts.srsran.setup import Setup
from ulsched.lte import fading
from ulsched.lte.fading import Complexes

GAIN_DB = 1  # of every transmitter and receiver; 0 would mean automatic

_SAMPLES_PER_SUBFRAME = {15: 3840, 25: 5760, 50: 11520}
_BINS_PER_PRB = 180  # a subframe's spectrum has one for each kHz
_THERMAL_PER_PRB_DBM = -121.4
_NOISE_AMPLITUDE = 0.01
_NOISE_SUBFRAMES = 64


class Air:
    """Until `start`, each UE stands at its first path loss, with no fading or outage.

    `taps` are chunks as from fading.tap_chunks.
    """

    def __init__(self, setup: Setup, taps: Iterable[Complexes]) -> None:
        self._setup, self._scenario, cell = setup, setup.scenario, setup.scenario.cell
        self.cells, self.samples = setup.cells, _SAMPLES_PER_SUBFRAME[cell.prbs]
        self._subframe = 0
        self._started_at: int | None = None
        self._random = np.random.default_rng(setup.run.seed)
        size = 2 * _NOISE_SUBFRAMES * self.samples
        noise = self._random.normal(0, _NOISE_AMPLITUDE / 2**0.5, size)
        self._noise = noise.astype(np.float32).view(np.complex64)

        prb_share = _BINS_PER_PRB / self.samples
        noise_dbm = _THERMAL_PER_PRB_DBM + cell.noise_figure_db + cell.interference_db
        self._power_of_0_dbm = _NOISE_AMPLITUDE**2 * prb_share * 10 ** (-noise_dbm / 10)
        # srsue's PUSCH always has the power of one PRB with this amplitude on each subcarrier.
        srsue_power = ((cell.prbs // 15) / 2 * 10 ** (GAIN_DB / 20)) ** 2 * prb_share
        self._gains = [self._gain(cell.ue_power_dbm, srsue_power)] * len(setup.ues)
        self._controls = [
            PowerControl(cell.p0_dbm, cell.alpha, cell.ue_power_dbm) for _ in setup.ues
        ]

        self._band = np.arange(_BINS_PER_PRB * cell.prbs) - _BINS_PER_PRB * cell.prbs // 2
        from_prb_0_hz = np.fft.fftfreq(self.samples, 1e-3 / self.samples) + (
            (cell.prbs - 1) / 2 * fading.PRB_HZ
        )
        self._steering = fading.steering_at(setup.scenario.fading.profile, from_prb_0_hz)
        self._taps = chain.from_iterable(taps)
        self._routes_db = [ue.routes_db[: self.cells] for ue in setup.ues]

    def start(self) -> None:
        """Let the time of walks, outages and fading begin."""
        self._started_at = self._subframe

    def downlink(self, ue: int, sent: Sequence[Complexes]) -> Complexes:
        """Return what a UE hears of what each cell sent."""
        if self.cells == 1:
            return sent[0]
        losses_db = self._losses_db(ue)
        weights = (10 ** ((losses_db.min() - losses_db) / 20)).astype(np.float32)
        heard: Complexes = weights[0] * sent[0] + weights[1] * sent[1]
        return heard

    def uplink(self, sent: Sequence[Complexes]) -> list[Complexes]:
        """Return what each cell hears of what the first UEs sent, and go on by one subframe."""
        has_power_control, seconds = self._scenario.testbed.power_control, self._seconds()
        fades = self._scenario.fading.profile != "none" and self._started_at is not None
        if fades:
            taps = next(self._taps).reshape(-1, self.cells, self._steering.shape[1])
        heard = [self._some_noise() for _ in range(self.cells)]
        faded = np.zeros((self.cells, self.samples if fades else 0), np.complex64)
        for ue, samples in enumerate(sent):
            if not samples.view(np.float32).any():
                continue
            losses_db = self._losses_db(ue)
            spectrum = _spectrum(samples) if fades or has_power_control else samples
            if has_power_control:
                self._control_power(ue, samples, spectrum, losses_db.min())
            if any(start <= seconds < end for start, end in self._setup.ues[ue].outages_s):
                continue
            for cell, loss_db in enumerate(losses_db):
                gain = np.float32(self._gains[ue] * 10 ** (-loss_db / 20))
                if fades:
                    faded[cell] += self._steering @ (gain * taps[ue, cell]) * spectrum
                else:
                    heard[cell] += gain * samples
        for cell in range(self.cells if fades else 0):
            heard[cell] += np.fft.ifft(faded[cell])
        self._subframe += 1
        return heard

    def _control_power(
        self, ue: int, samples: Complexes, spectrum: Complexes, path_loss_db: float
    ) -> None:
        energies = (abs(spectrum[self._band]) ** 2).reshape(-1, _BINS_PER_PRB).sum(1)
        if burst := read_burst(samples, energies):
            power_dbm = self._controls[ue].power_dbm(burst, self._subframe, path_loss_db)
            self._gains[ue] = self._gain(power_dbm, burst.power)

    def _gain(self, wanted_dbm: float, sample_power: float) -> float:
        return float((self._power_of_0_dbm * 10 ** (wanted_dbm / 10) / sample_power) ** 0.5)

    def _seconds(self) -> float:
        return -1.0 if self._started_at is None else (self._subframe - self._started_at) / 1000

    def _losses_db(self, ue: int) -> Floats:
        """Return the path loss to each cell."""
        progress = self._seconds() / self._scenario.seconds
        return np.array(
            [
                np.interp(progress * (len(route) - 1), np.arange(len(route)), route)
                for route in self._routes_db[ue]
            ]
        )

    def _some_noise(self) -> Complexes:
        start = self._random.integers(len(self._noise) - self.samples)
        return self._noise[start : start + self.samples].copy()


def _spectrum(samples: Complexes) -> Complexes:
    return np.asarray(np.fft.fft(samples), np.complex64)
