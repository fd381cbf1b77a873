"""Seeded packet sources. A longer run starts with the same packets as a shorter one."""

from typing import NamedTuple

import numpy as np

from ulsched.arrays import Bools, Floats, Ints

_PACKETS_PER_FRAME = 8
_GAP_PARETO = (1.2, 2.5, 12.5)  # exponent, lowest and highest milliseconds
_SIZE_PARETO = (0.7, 215, 1500)  # exponent, lowest and highest bytes at about 500 kbit/s
_DWELL_MS = 2000
_SPEECH_BYTES, _SILENCE_BYTES, _TICKS_PER_SILENCE_PACKET = 40, 15, 8  # AMR 12.2 with ROHC
_POSE_BYTES = 100  # TR 38.838
_FRAME_SIGMA, _FRAME_LIMITS = 0.105, (0.5, 1.5)  # TR 38.838; shares of a frame's mean size
_GAME_GUMBEL_BYTES = (45, 5.7)  # NGMN's uplink
_FILE_LOG_NORMAL = (14.45, 0.35)  # NGMN; the mean is 2 MB

# Unless a flow sets its own. Those of XR are from TR 38.838, and that of gaming is NGMN's.
PERIODS_MS = {
    "streaming-video": 100,
    "live-video": 20,
    "voip": 20,
    "xr-pose": 4,
    "video": 1000 / 30,
    "ar-video": 1000 / 60,
    "gaming": 40,
}
# On average. Other sources send one.
PACKETS_PER_PERIOD = {
    "streaming-video": _PACKETS_PER_FRAME,
    "live-video": 1 / 2,
    "voip": (1 + 1 / _TICKS_PER_SILENCE_PACKET) / 2,
}


class Clock(NamedTuple):
    """When a periodic source ticks."""

    period_ms: float
    phase_ms: float | None = None  # of the first tick; None: anywhere in the first period

    def ticks_ms(self, duration_ms: float, random: np.random.Generator) -> Floats:
        """Return the times of the ticks in a run."""
        drawn_ms = random.uniform(0, self.period_ms)  # always, so that a phase changes no size
        first_ms = drawn_ms if self.phase_ms is None else self.phase_ms
        return np.arange(first_ms, duration_ms, self.period_ms, dtype=float)


class KeyFrames(NamedTuple):
    """How often a video's encoder sends a whole picture, and how much larger that is."""

    interval_ms: float = 2000
    size_ratio: float = 5


class Packets(NamedTuple):
    """Packets in order of arrival. Sizes are not yet rounded."""

    arrival_ms: Floats
    size_bytes: Floats


def streaming_video(
    rate_kbps: float, clock: Clock, duration_ms: float, random: np.random.Generator
) -> Packets:
    """Eight packets in each frame, with capped Pareto gaps and sizes."""
    drawn_ms = random.uniform(0, clock.period_ms)  # the first frame began before the run
    first_ms = -drawn_ms if clock.phase_ms is None else clock.phase_ms
    frames = int(duration_ms // clock.period_ms) + 2
    draws = random.random((frames, 2, _PACKETS_PER_FRAME))
    gaps_ms = _capped_pareto(draws[:, 0], *_GAP_PARETO)
    arrival_ms = np.arange(frames)[:, None] * clock.period_ms + first_ms + gaps_ms.cumsum(1)
    mean_bytes = rate_kbps * clock.period_ms / 8 / _PACKETS_PER_FRAME
    sizes = _capped_pareto(draws[:, 1], *_SIZE_PARETO) / _capped_pareto_mean(*_SIZE_PARETO)
    return within(Packets(arrival_ms.ravel(), sizes.ravel() * mean_bytes), duration_ms)


def live_video(
    rate_kbps: float, clock: Clock, duration_ms: float, random: np.random.Generator
) -> Packets:
    """Equal packets at each tick while on. The source is on half the time; the rate is the mean."""
    tick_ms, on = _on_off_ticks(clock, duration_ms, random)
    return Packets(tick_ms[on], np.full(on.sum(), 2 * rate_kbps * clock.period_ms / 8))


def voip(clock: Clock, duration_ms: float, random: np.random.Generator) -> Packets:
    """A speech frame at each tick of a talk spurt, and else a silence descriptor at each eighth."""
    tick_ms, talking = _on_off_ticks(clock, duration_ms, random)
    sent = talking | (np.arange(len(tick_ms)) % _TICKS_PER_SILENCE_PACKET == 0)
    return Packets(tick_ms[sent], np.where(talking[sent], _SPEECH_BYTES, _SILENCE_BYTES) * 1.0)


def constant_rate(
    rate_kbps: float, clock: Clock, duration_ms: float, random: np.random.Generator
) -> Packets:
    """Equal packets at equal gaps."""
    arrival_ms = clock.ticks_ms(duration_ms, random)
    return Packets(arrival_ms, np.full(len(arrival_ms), rate_kbps * clock.period_ms / 8))


def poisson(
    rate_kbps: float, packet_bytes: float, duration_ms: float, random: np.random.Generator
) -> Packets:
    """Equal packets at exponential gaps."""
    gap_ms = 8 * packet_bytes / rate_kbps
    gaps_ms = random.exponential(gap_ms, int(1.5 * duration_ms / gap_ms) + 100)  # never too few
    return within(Packets(gaps_ms.cumsum(), np.full(len(gaps_ms), 1.0 * packet_bytes)), duration_ms)


def xr_pose(clock: Clock, duration_ms: float, random: np.random.Generator) -> Packets:
    """A headset's position: 100 bytes at each tick."""
    return constant_rate(8 * _POSE_BYTES / clock.period_ms, clock, duration_ms, random)


def video(
    rate_kbps: float,
    clock: Clock,
    duration_ms: float,
    random: np.random.Generator,
    key_frames: KeyFrames | None = None,
) -> Packets:
    """A frame of normal size at each tick. The rate is the mean, key frames included.

    With a phase, the first frame is a key frame. Otherwise any of the first group may be.
    """
    arrival_ms = clock.ticks_ms(duration_ms, random)
    shares = np.ones(len(arrival_ms))
    if key_frames:
        group_frames = max(1, round(key_frames.interval_ms / clock.period_ms))
        drawn = random.integers(group_frames)
        first = drawn if clock.phase_ms is None else 0
        shares[first::group_frames] = key_frames.size_ratio
        shares *= group_frames / (group_frames - 1 + key_frames.size_ratio)
    shares *= random.normal(1, _FRAME_SIGMA, len(arrival_ms)).clip(*_FRAME_LIMITS)
    return Packets(arrival_ms, shares * rate_kbps * clock.period_ms / 8)


def gaming(clock: Clock, duration_ms: float, random: np.random.Generator) -> Packets:
    """A packet at each tick, with sizes by the largest extreme value law."""
    arrival_ms = clock.ticks_ms(duration_ms, random)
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


def _on_off_ticks(
    clock: Clock, duration_ms: float, random: np.random.Generator
) -> tuple[Floats, Bools]:
    """Return the ticks, and the state at each of a Markov chain that dwells 2 s on average."""
    starts_on = random.integers(2)
    tick_ms = clock.ticks_ms(duration_ms, random)
    flips = np.cumsum(random.random(len(tick_ms)) < clock.period_ms / _DWELL_MS)
    return tick_ms, (starts_on + flips) % 2 == 1


def _capped_pareto(uniform: Floats, exponent: float, low: float, high: float) -> Floats:
    return np.minimum(low * (1 - uniform) ** (-1 / exponent), high)


def _capped_pareto_mean(exponent: float, low: float, high: float) -> float:
    return low + low * ((high / low) ** (1 - exponent) - 1) / (1 - exponent)
