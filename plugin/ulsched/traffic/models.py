"""Seeded packet sources. A longer run starts with the same packets as a shorter one."""

from typing import NamedTuple

import numpy as np

from ulsched.arrays import Bools, Floats, Ints

_FRAME_MS = 100
_PACKETS_PER_FRAME = 8
_GAP_PARETO = (1.2, 2.5, 12.5)  # exponent, lowest and highest milliseconds
_SIZE_PARETO = (0.7, 215, 1500)  # exponent, lowest and highest bytes at about 500 kbit/s
_TICK_MS = 20
_DWELL_MS = 2000
_SPEECH_BYTES, _SILENCE_BYTES, _TICKS_PER_SILENCE_PACKET = 40, 15, 8  # AMR 12.2 with ROHC
_POSE_BYTES, _POSE_GAP_MS = 100, 4  # TR 38.838
_AR_GAP_MS, _AR_SIGMA, _AR_LIMITS = 1000 / 60, 0.105, (0.5, 1.5)  # TR 38.838; shares of the mean
_GAME_GAP_MS, _GAME_GUMBEL_BYTES = 40, (45, 5.7)  # NGMN's uplink
_FILE_LOG_NORMAL = (14.45, 0.35)  # NGMN; the mean is 2 MB

# On average, of the sources whose rate sets only their sizes.
PACKETS_PER_S = {
    "streaming-video": 1000 * _PACKETS_PER_FRAME / _FRAME_MS,
    "live-video": 1000 / _TICK_MS / 2,
    "voip": 1000 / _TICK_MS * (1 + 1 / _TICKS_PER_SILENCE_PACKET) / 2,
    "xr-pose": 1000 / _POSE_GAP_MS,
    "ar-video": 1000 / _AR_GAP_MS,
    "gaming": 1000 / _GAME_GAP_MS,
}


class Packets(NamedTuple):
    """Packets in order of arrival. Sizes are not yet rounded."""

    arrival_ms: Floats
    size_bytes: Floats


def streaming_video(rate_kbps: float, duration_ms: float, random: np.random.Generator) -> Packets:
    """Eight packets in each 100 ms frame, with capped Pareto gaps and sizes."""
    phase_ms = random.uniform(0, _FRAME_MS)
    frames = int(duration_ms // _FRAME_MS) + 2
    draws = random.random((frames, 2, _PACKETS_PER_FRAME))
    gaps_ms = _capped_pareto(draws[:, 0], *_GAP_PARETO)
    arrival_ms = (np.arange(frames)[:, None] * _FRAME_MS - phase_ms + gaps_ms.cumsum(1)).ravel()
    mean_bytes = rate_kbps * _FRAME_MS / 8 / _PACKETS_PER_FRAME
    sizes = _capped_pareto(draws[:, 1], *_SIZE_PARETO) / _capped_pareto_mean(*_SIZE_PARETO)
    return within(Packets(arrival_ms, sizes.ravel() * mean_bytes), duration_ms)


def live_video(rate_kbps: float, duration_ms: float, random: np.random.Generator) -> Packets:
    """Equal packets every 20 ms while on. The source is on half the time; the rate is the mean."""
    tick_ms, on = _on_off_ticks(duration_ms, random)
    return Packets(tick_ms[on], np.full(on.sum(), 2 * rate_kbps * _TICK_MS / 8))


def voip(duration_ms: float, random: np.random.Generator) -> Packets:
    """A speech frame every 20 ms in talk spurts, and a silence descriptor every 160 ms between."""
    tick_ms, talking = _on_off_ticks(duration_ms, random)
    sent = talking | (np.arange(len(tick_ms)) % _TICKS_PER_SILENCE_PACKET == 0)
    return Packets(tick_ms[sent], np.where(talking[sent], _SPEECH_BYTES, _SILENCE_BYTES) * 1.0)


def constant_rate(
    rate_kbps: float, packet_bytes: int, duration_ms: float, random: np.random.Generator
) -> Packets:
    """Equal packets at equal gaps, from a random phase."""
    arrival_ms = _ticks(8 * packet_bytes / rate_kbps, duration_ms, random)
    return Packets(arrival_ms, np.full(len(arrival_ms), float(packet_bytes)))


def poisson(
    rate_kbps: float, packet_bytes: int, duration_ms: float, random: np.random.Generator
) -> Packets:
    """Equal packets at exponential gaps."""
    gap_ms = 8 * packet_bytes / rate_kbps
    gaps_ms = random.exponential(gap_ms, int(1.5 * duration_ms / gap_ms) + 100)  # never too few
    return within(Packets(gaps_ms.cumsum(), np.full(len(gaps_ms), 1.0 * packet_bytes)), duration_ms)


def xr_pose(duration_ms: float, random: np.random.Generator) -> Packets:
    """A headset's position: 100 bytes every 4 ms."""
    return constant_rate(8 * _POSE_BYTES / _POSE_GAP_MS, _POSE_BYTES, duration_ms, random)


def ar_video(rate_kbps: float, duration_ms: float, random: np.random.Generator) -> Packets:
    """Sixty frames a second, with normal sizes."""
    arrival_ms = _ticks(_AR_GAP_MS, duration_ms, random)
    shares = random.normal(1, _AR_SIGMA, len(arrival_ms)).clip(*_AR_LIMITS)
    return Packets(arrival_ms, shares * rate_kbps * _AR_GAP_MS / 8)


def gaming(duration_ms: float, random: np.random.Generator) -> Packets:
    """A packet every 40 ms, with sizes by the largest extreme value law."""
    arrival_ms = _ticks(_GAME_GAP_MS, duration_ms, random)
    return Packets(arrival_ms, random.gumbel(*_GAME_GUMBEL_BYTES, len(arrival_ms)))


def file_sizes(count: int, random: np.random.Generator) -> Ints:
    """The bytes of files to upload, log-normal."""
    return np.ceil(random.lognormal(*_FILE_LOG_NORMAL, count)).astype(np.int64)


def jittered(packets: Packets, jitter_ms: float, random: np.random.Generator) -> Packets:
    """Move each packet by its own uniform time of up to `jitter_ms`, earlier or later."""
    moved_ms = packets.arrival_ms + random.uniform(-jitter_ms, jitter_ms, len(packets.arrival_ms))
    order = np.argsort(moved_ms, kind="stable")
    return Packets(moved_ms[order], packets.size_bytes[order])


def within(packets: Packets, duration_ms: float) -> Packets:
    """Return the packets that arrive during a run."""
    kept = (packets.arrival_ms >= 0) & (packets.arrival_ms < duration_ms)
    return Packets(packets.arrival_ms[kept], packets.size_bytes[kept])


def _ticks(gap_ms: float, duration_ms: float, random: np.random.Generator) -> Floats:
    return np.arange(random.uniform(0, gap_ms), duration_ms, gap_ms)


def _on_off_ticks(duration_ms: float, random: np.random.Generator) -> tuple[Floats, Bools]:
    """Return 20 ms ticks, and the state at each of a Markov chain that dwells 2 s on average."""
    starts_on = random.integers(2)
    tick_ms = _ticks(_TICK_MS, duration_ms, random)
    flips = np.cumsum(random.random(len(tick_ms)) < _TICK_MS / _DWELL_MS)
    return tick_ms, (starts_on + flips) % 2 == 1


def _capped_pareto(uniform: Floats, exponent: float, low: float, high: float) -> Floats:
    return np.minimum(low * (1 - uniform) ** (-1 / exponent), high)


def _capped_pareto_mean(exponent: float, low: float, high: float) -> float:
    return low + low * ((high / low) ** (1 - exponent) - 1) / (1 - exponent)
