"""Seeded Rayleigh multipath fading with Clarke's Doppler spectrum.

A UE's channel on PRB p in subframe t is H = Σ_k steering[p, k] · tap[t, k], with E|H|² = 1.
"""

from collections.abc import Iterator
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

Complexes = NDArray[np.complex64]
Speed = TypeVar("Speed", float, NDArray[np.float64])

CARRIER_HZ = 1.93e9  # ns-3's default uplink, EARFCN 18100
PRB_HZ = 180e3
CHUNK_SUBFRAMES = 250
_SINUSOIDS = 64
_BLOCK_UES = 64  # worked out at a time: each takes up to 0.5 MB
_LIGHT_M_PER_S = 299_792_458

# Delays in ns and powers in dB: ITU-R M.1225 pedestrian A, and TS 36.104 annex B.2.
PROFILES: dict[str, tuple[tuple[float, ...], tuple[float, ...]]] = {
    "none": ((0,), (0,)),
    "peda": ((0, 110, 190, 410), (0, -9.7, -19.2, -22.8)),
    "epa": ((0, 30, 70, 90, 110, 190, 410), (0, -1, -2, -3, -8, -17.2, -20.8)),
    "eva": (
        (0, 30, 150, 310, 370, 710, 1090, 1730, 2510),
        (0, -1.5, -1.4, -3.6, -0.6, -9.1, -7, -12, -16.9),
    ),
    "etu": ((0, 50, 120, 200, 230, 500, 1600, 2300, 5000), (-1, -1, -1, 0, 0, 0, -3, -5, -7)),
}


def doppler_hz(speed_kmh: Speed) -> Speed:
    """Return the largest Doppler shift at this speed."""
    return speed_kmh / 3.6 * CARRIER_HZ / _LIGHT_M_PER_S


def steering(profile: str, prbs: int) -> Complexes:
    """Return each tap's amplitude and phase at the centre of each PRB, as (PRBs, taps)."""
    return steering_at(profile, np.arange(prbs, dtype=np.float64) * PRB_HZ)


def steering_at(profile: str, frequencies_hz: NDArray[np.float64]) -> Complexes:
    """Return the same at any frequencies, counted from the centre of PRB 0."""
    delays_ns, powers_db = (np.array(column) for column in PROFILES[profile])
    powers = 10 ** (powers_db / 10)
    turns = np.outer(frequencies_hz, delays_ns * 1e-9)
    return (np.sqrt(powers / powers.sum()) * np.exp(-2j * np.pi * turns)).astype(np.complex64)


def tap_chunks(
    profile: str, speed_kmh: ArrayLike, ues: int, random: np.random.Generator
) -> Iterator[Complexes]:
    """Yield, without end, independent unit-power taps as (CHUNK_SUBFRAMES, UEs, taps).

    There is one speed, or one for each UE. Each tap is a sum of sinusoids with random phases. Their
    angles of arrival are drawn one from each slice of the half circle, so that every single tap has
    the right spectrum.
    """
    while profile == "none":
        yield np.ones((CHUNK_SUBFRAMES, ues, 1), np.complex64)
    draws = random.random((ues, len(PROFILES[profile][0]), 2, _SINUSOIDS))
    angles = np.pi * (np.arange(_SINUSOIDS) + draws[:, :, 0]) / _SINUSOIDS
    shifts_hz = doppler_hz(np.asarray(speed_kmh, np.float64).reshape(-1, 1, 1))
    radians_per_subframe = 2 * np.pi * shifts_hz * 1e-3 * np.cos(angles)
    phases = 2 * np.pi * draws[:, :, 1]
    while True:
        chunk = np.empty((CHUNK_SUBFRAMES, *phases.shape[:2]), np.complex64)
        for first in range(0, ues, _BLOCK_UES):
            block = slice(first, first + _BLOCK_UES)
            chunk[:, block] = _summed(phases[block], radians_per_subframe[block])
        yield chunk
        phases += radians_per_subframe * CHUNK_SUBFRAMES


def _summed(
    phases: NDArray[np.float64], radians_per_subframe: NDArray[np.float64]
) -> NDArray[np.complex128]:
    """Return one chunk. As 25 rows of 10 subframes, products replace most exponentials."""
    step = np.exp(1j * radians_per_subframe)
    fine = np.vander(step.ravel(), 10, increasing=True).reshape(*step.shape, -1)
    coarse = np.vander(step.ravel() ** 10, CHUNK_SUBFRAMES // 10, increasing=True)
    rows = coarse.reshape(*step.shape, -1).swapaxes(-1, -2)
    taps = rows @ (np.exp(1j * phases)[..., None] * fine) / np.sqrt(_SINUSOIDS)
    return taps.reshape(len(phases), -1, CHUNK_SUBFRAMES).transpose(2, 0, 1)
