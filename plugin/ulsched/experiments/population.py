"""Draws a run's UEs, flows and packets from its seed. No draw depends on the scheduler."""

from collections.abc import Sequence
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from ulsched.arrays import Floats
from ulsched.errors import UlschedError
from ulsched.experiments.scenario import Flow, Run
from ulsched.traffic import models
from ulsched.traffic.models import Packets
from ulsched.traffic.packet_trace import read_packet_trace

_DEFAULT_PACKET_BYTES = 1000
_MAX_PACKETS = 20_000_000


class Stream(IntEnum):
    """Each use of randomness has a stream of its own, so that changing one leaves the others."""

    PATH_LOSS = 0
    RATE = 1
    TRAFFIC = 2
    FADING = 3


class UeFlow(NamedTuple):
    """One flow of one UE."""

    ue: int
    path_loss_db: float
    settings: Flow
    rate_kbps: float | None  # at this run's load


def random_stream(seed: int, stream: Stream, *key: int) -> np.random.Generator:
    """Return the generator for this use."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(stream, *key)))


def draw_flows(run: Run, full_buffer_kbps: Sequence[float] = ()) -> list[UeFlow]:
    """Return every flow, in order of UE. `full_buffer_kbps` has a calibrated rate for each."""
    flows: list[UeFlow] = []
    first_ue = 0
    for number, group in enumerate(run.scenario.ues):
        random = random_stream(run.seed, Stream.PATH_LOSS, number)
        losses_db = _stratified(group.path_loss_db, group.count, random)
        rates_kbps = {
            bearer: _stratified(
                flow.rate_kbps, group.count, random_stream(run.seed, Stream.RATE, number, bearer)
            )
            for bearer, flow in enumerate(group.flows)
            if flow.rate_kbps
        }
        for member, loss_db in enumerate(losses_db):
            for bearer, flow in enumerate(group.flows):
                rate_kbps = None
                if flow.full_buffer_share:
                    rate_kbps = run.load * flow.full_buffer_share * full_buffer_kbps[len(flows)]
                elif flow.rate_kbps:
                    rate_kbps = run.load * float(rates_kbps[bearer][member])
                flows.append(UeFlow(first_ue + member, float(loss_db), flow, rate_kbps))
        first_ue += group.count
    return flows


def draw_packets(run: Run, flows: Sequence[UeFlow]) -> list[Packets]:
    """Return each flow's packets, in whole bytes. Full buffers and TCP make theirs as they run."""
    files = {flow.settings.file for flow in flows if flow.settings.file}
    traces = {file: models.within(read_packet_trace(file), run.subframes) for file in files}
    drawn = []
    for number, flow in enumerate(flows):
        if flow.settings.file:
            arrival_ms, size_bytes = traces[flow.settings.file]
            size_bytes = size_bytes * run.load
        else:
            random = random_stream(run.seed, Stream.TRAFFIC, number)
            arrival_ms, size_bytes = _generated(flow, run.subframes, random)
        drawn.append(Packets(arrival_ms, np.maximum(1, np.rint(size_bytes))))
    return drawn


def _generated(flow: UeFlow, duration_ms: int, random: np.random.Generator) -> Packets:
    kind, rate_kbps = flow.settings.traffic, flow.rate_kbps
    if kind == "voip":
        return models.voip(duration_ms, random)
    if not rate_kbps:
        return Packets(np.empty(0), np.empty(0))
    if kind == "streaming-video":
        return models.streaming_video(rate_kbps, duration_ms, random)
    if kind == "live-video":
        return models.live_video(rate_kbps, duration_ms, random)
    packet_bytes = flow.settings.packet_bytes or _DEFAULT_PACKET_BYTES
    if rate_kbps * duration_ms / 8 / packet_bytes > _MAX_PACKETS:
        raise UlschedError(
            f"a {flow.settings.class_name} flow would send over {_MAX_PACKETS:,} packets. "
            "Use a lower rate_kbps, a larger packet_bytes or a shorter run."
        )
    return models.constant_rate(rate_kbps, packet_bytes, duration_ms, random)


def _stratified(bounds: tuple[float, float], count: int, random: np.random.Generator) -> Floats:
    """Draw one value from each of `count` equal slices, in random order.

    Each value is uniform on the range, but their sum, and so the cell's load, hardly varies.
    """
    low, high = bounds
    return low + (high - low) * (random.permutation(count) + random.random(count)) / count
