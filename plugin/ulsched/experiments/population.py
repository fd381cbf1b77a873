"""Draws a run's UEs, flows and packets from its seed. No draw depends on the scheduler."""

from collections.abc import Sequence
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from ulsched.arrays import Floats, Ints
from ulsched.experiments.flow import Flow
from ulsched.experiments.replayed import Journey, replayed_packets
from ulsched.experiments.scenario import ChannelLog, Run, UeGroup
from ulsched.traffic import models
from ulsched.traffic.models import Packets

_DEFAULT_PACKET_BYTES = 1000
_DEFAULT_PAUSE_MS = 1000
_QUICKEST_FILE_MS = 10  # TCP's handshake alone takes longer

_OF_FIXED_RATE = {"voip": models.voip, "xr-pose": models.xr_pose, "gaming": models.gaming}
_OF_ANY_RATE = {
    "streaming-video": models.streaming_video,
    "live-video": models.live_video,
    "constant-rate": models.constant_rate,
}


class Stream(IntEnum):
    """Each use of randomness has a stream of its own, so that changing one leaves the others."""

    PATH_LOSS = 0
    RATE = 1
    TRAFFIC = 2
    FADING = 3
    JITTER = 4
    OFFSET = 5
    ISOLATION = 6
    SPEED = 7


class UeFlow(NamedTuple):
    """One flow of one UE."""

    ue: int
    path_loss_db: float  # the mean over the run
    settings: Flow
    rate_kbps: float | None  # at this run's load
    cell: int = 0
    bearer: int = 0  # within its UE
    offset_ms: float = 0  # of a trace, or a periodic source's phase
    journey: Journey | None = None  # if the path loss changes

    def path_loss_at_db(self, time_ms: Floats) -> Floats:
        """Return the UE's path loss at these times from the start of traffic."""
        if self.journey is None:
            return np.full(len(time_ms), self.path_loss_db)
        return self.journey.loss_db(time_ms)


def random_stream(seed: int, stream: Stream, *key: int) -> np.random.Generator:
    """Return the generator for this use."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(stream, *key)))


def draw_flows(run: Run, full_buffer_kbps: Sequence[float] = ()) -> list[UeFlow]:
    """Return every flow, in order of UE. `full_buffer_kbps` has a calibrated rate for each."""
    flows: list[UeFlow] = []
    first_ue, cells = 0, run.scenario.ue_cells
    for number, group in enumerate(run.scenario.ues):
        paths = _draw_paths(run, group, random_stream(run.seed, Stream.PATH_LOSS, number))
        rates_kbps, offsets_ms = [], []
        for index, flow in enumerate(group.flows):
            random = random_stream(run.seed, Stream.RATE, number, index)
            rates_kbps.append(_stratified(flow.rate_range_kbps or (0, 0), group.count, random))
            random = random_stream(run.seed, Stream.OFFSET, number, _leader(group, index))
            bounds_ms = flow.offset_ms or flow.phase_ms or (0, 0)
            offsets_ms.append(_stratified(bounds_ms, group.count, random))
        for member, (loss_db, journey) in enumerate(paths):
            ue = first_ue + member
            for index, (flow, bearer) in enumerate(zip(group.flows, group.bearers, strict=True)):
                rate_kbps = None
                if flow.full_buffer_share:
                    rate_kbps = run.load * flow.full_buffer_share * full_buffer_kbps[len(flows)]
                elif flow.rate_range_kbps:
                    rate_kbps = run.load * float(rates_kbps[index][member])
                offset_ms = float(offsets_ms[index][member])
                flows.append(
                    UeFlow(ue, loss_db, flow, rate_kbps, cells[ue], bearer, offset_ms, journey)
                )
        first_ue += group.count
    return flows


def draw_speeds_kmh(run: Run) -> Floats:
    """Return the speed of each UE, which sets how fast it fades."""
    usual_kmh, speeds_kmh = run.scenario.fading.speed_kmh, []
    for number, group in enumerate(run.scenario.ues):
        bounds = group.speed_kmh or (usual_kmh, usual_kmh)
        speeds_kmh.append(
            _stratified(bounds, group.count, random_stream(run.seed, Stream.SPEED, number))
        )
    return np.concatenate(speeds_kmh)


def draw_isolation_db(run: Run) -> Floats:
    """Return how much weaker each UE is at each eNB than at its own, as (UEs, cells)."""
    scenario = run.scenario
    isolation_db = np.zeros((scenario.ue_count, scenario.cell.count))
    for cell in range(scenario.cell.count):
        random = random_stream(run.seed, Stream.ISOLATION, cell)
        groups = [_stratified(group.isolation_db, group.count, random) for group in scenario.ues]
        isolation_db[:, cell] = np.concatenate(groups)
    isolation_db[np.arange(scenario.ue_count), scenario.ue_cells] = 0
    return isolation_db


def draw_packets(run: Run, flows: Sequence[UeFlow]) -> list[Packets]:
    """Return each flow's packets, in whole bytes. Full buffers and TCP make theirs as they run."""
    drawn = []
    for number, flow in enumerate(flows):
        jitter_ms = flow.settings.jitter_ms or 0
        if flow.settings.file:
            packets = replayed_packets(run, flow.settings, flow.offset_ms)
        else:
            random = random_stream(run.seed, Stream.TRAFFIC, number)
            packets = _generated(flow, run.load, run.subframes + jitter_ms, random)
        if jitter_ms:
            random = random_stream(run.seed, Stream.JITTER, number)
            packets = models.jittered(packets, jitter_ms, random)
        arrival_ms, size_bytes = models.within(packets, run.subframes)
        drawn.append(Packets(arrival_ms, np.maximum(1, np.rint(size_bytes))))
    return drawn


def period_ms(flow: Flow, rate_kbps: float) -> float:
    """Return the period of a source, or its mean gap, given its rate at a load of 1."""
    if period := flow.period_ms or models.PERIODS_MS.get(flow.traffic):
        return period
    return 8 * (flow.packet_bytes or _DEFAULT_PACKET_BYTES) / rate_kbps


def draw_files(run: Run, number: int, flow: Flow) -> tuple[float, Ints]:
    """Return a file upload's pause, and the sizes of more files than it can send in the run."""
    pause_ms = _DEFAULT_PAUSE_MS if flow.pause_ms is None else flow.pause_ms
    count = int(run.subframes / (pause_ms + _QUICKEST_FILE_MS)) + 1
    if flow.file_bytes:
        return pause_ms, np.full(count, flow.file_bytes)
    return pause_ms, models.file_sizes(count, random_stream(run.seed, Stream.TRAFFIC, number))


def _draw_paths(
    run: Run, group: UeGroup, random: np.random.Generator
) -> list[tuple[float, Journey | None]]:
    log = group.path_loss_db
    if not isinstance(log, ChannelLog):
        return [(loss_db, None) for loss_db in _stratified(log, group.count, random).tolist()]
    journeys = [Journey.of(log, ms) for ms in _stratified(log.offset_ms, group.count, random)]
    times_ms = np.linspace(run.warmup_subframes, run.subframes, min(run.subframes + 1, 10_001))
    return [(float(journey.loss_db(times_ms).mean()), journey) for journey in journeys]


def _leader(group: UeGroup, index: int) -> int:
    """Return the flow whose offset this one shares, so that one file's senders stay in step."""
    own = group.flows[index]
    first = next(n for n, flow in enumerate(group.flows) if flow.file == own.file)
    return first if group.flows[first].sources != own.sources else index


def _generated(
    flow: UeFlow, load: float, duration_ms: float, random: np.random.Generator
) -> Packets:
    """The load makes a periodic source's packets larger, and a Poisson source's more frequent."""
    settings, kind, rate_kbps = flow.settings, flow.settings.traffic, flow.rate_kbps or 0
    if not rate_kbps and kind not in _OF_FIXED_RATE:
        return Packets(np.empty(0), np.empty(0))
    phase_ms = flow.offset_ms if settings.phase_ms else None
    clock = models.Clock(period_ms(settings, rate_kbps / load), phase_ms)
    if kind in _OF_FIXED_RATE:
        return _OF_FIXED_RATE[kind](clock, duration_ms, random)
    if kind in _OF_ANY_RATE:
        return _OF_ANY_RATE[kind](rate_kbps, clock, duration_ms, random)
    if kind == "poisson":
        packet_bytes = settings.packet_bytes or rate_kbps / load * clock.period_ms / 8
        return models.poisson(rate_kbps, packet_bytes, duration_ms, random)
    return models.video(rate_kbps, clock, duration_ms, random, _key_frames(settings))


def _key_frames(flow: Flow) -> models.KeyFrames | None:
    if flow.traffic == "ar-video" and not (flow.key_frame_ms or flow.key_frame_ratio):
        return None
    usual = models.KeyFrames()
    return models.KeyFrames(
        flow.key_frame_ms or usual.interval_ms, flow.key_frame_ratio or usual.size_ratio
    )


def _stratified(bounds: tuple[float, float], count: int, random: np.random.Generator) -> Floats:
    """Draw one value from each of `count` equal slices, in random order.

    Each value is uniform on the range, but their sum, and so the cell's load, hardly varies.
    """
    low, high = bounds
    return low + (high - low) * (random.permutation(count) + random.random(count)) / count
