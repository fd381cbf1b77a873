"""Tells from a run's settings, before any packet is made, whether memory and disks can hold it."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ulsched.errors import UlschedError
from ulsched.experiments.flow import SELF_CLOCKED, Flow
from ulsched.experiments.population import period_ms
from ulsched.experiments.replayed import loop_period_ms, trace_of
from ulsched.experiments.scenario import Run
from ulsched.hosts.ns3.plan import MTU_BYTES
from ulsched.output_dir import require_room
from ulsched.traffic.models import PACKETS_PER_PERIOD

MAX_PACKETS = 10_000_000  # at about 350 bytes of memory each, they fit in 4 GB
MAX_BUSY_UE_SECONDS = 100_000  # a run keeps 32 bytes for each subframe in which a UE holds data

_PEAK_KBPS_PER_PRB, _LEAST_KBPS_PER_PRB = 750, 25  # at the highest and the lowest MCS
# What the scenario program writes: of each packet, and of each subframe in which a UE holds data
# (its head-of-line delay, and a share of a grant and a BSR). A packet waits for about an SR period.
_PACKET_BYTES, _BUSY_SUBFRAME_BYTES, _WAIT_SUBFRAMES = 56, 32, 20
_STORED_SHARE = 0.2  # of that, in a result's compressed tables
_SMALL_FILES_BYTES = 100_000


class _Sent(NamedTuple):
    """About what one flow of one UE sends in the run."""

    sdus: float
    total_bytes: float


def check_size(run: Run) -> None:
    """Raise if the run would make more records of packets or of queues than memory holds."""
    name, groups = run.scenario.name, _expected(run)
    counts = [
        (group.count * sent.sdus, flow.class_name)
        for group, flows in zip(run.scenario.ues, groups, strict=True)
        for flow, sent in zip(group.flows, flows, strict=True)
    ]
    if (total := sum(count for count, _ in counts)) > MAX_PACKETS:
        raise UlschedError(
            f"{name} would send about {total:,.0f} packets of up to {MTU_BYTES:,} "
            f"bytes, above all as {max(counts)[1]}, and a run holds at most {MAX_PACKETS:,}. "
            "Use fewer seconds with more seeds, fewer UEs or lower rates."
        )
    if (busy_s := _busy_subframes(run, groups) / 1000) > MAX_BUSY_UE_SECONDS:
        raise UlschedError(
            f"the UEs of {name} may hold data for {busy_s:,.0f} seconds between them, and a run "
            f"records queues for at most {MAX_BUSY_UE_SECONDS:,}. "
            "Use fewer seconds with more seeds, fewer UEs or lower rates."
        )


def check_temporary_room(run: Run, folder: Path) -> None:
    """Raise if the folder's disk cannot hold what the run writes while it lasts."""
    require_room(folder, _temporary_bytes(run), "set TMPDIR to a folder on another disk")


def check_room_for_results(runs: Sequence[Run], folder: Path) -> None:
    """Raise if the folder's disk cannot hold the results of these runs. It need not exist yet."""
    needed_bytes = sum(_STORED_SHARE * _temporary_bytes(run) for run in runs)
    require_room(folder, needed_bytes)


def _temporary_bytes(run: Run) -> float:
    groups = _expected(run)
    sdus = sum(
        group.count * sent.sdus
        for group, flows in zip(run.scenario.ues, groups, strict=True)
        for sent in flows
    )
    busy_bytes = _busy_subframes(run, groups) * _BUSY_SUBFRAME_BYTES
    return _SMALL_FILES_BYTES + sdus * _PACKET_BYTES + busy_bytes


def _busy_subframes(run: Run, groups: list[list[_Sent]]) -> float:
    """Sum over the UEs. At worst each waits while its cell sends everything at the lowest MCS."""
    cell, counts = run.scenario.cell, [group.count for group in run.scenario.ues]
    sdus, total_bytes = np.array([np.sum(flows, axis=0) for flows in groups]).T
    drain_subframes = 8 * (counts @ total_bytes) / (_LEAST_KBPS_PER_PRB * cell.prbs * cell.count)
    waits_subframes = np.maximum(sdus * _WAIT_SUBFRAMES, drain_subframes)
    return float(counts @ np.minimum(waits_subframes, run.subframes))


def _expected(run: Run) -> list[list[_Sent]]:
    """Return an entry for each flow of each group."""
    scenario = run.scenario
    greedy = sum(
        group.count
        for group in scenario.ues
        for flow in group.flows
        if flow.traffic in SELF_CLOCKED or flow.full_buffer_share
    )
    fair_kbps = (
        _PEAK_KBPS_PER_PRB * scenario.cell.prbs * min(1, scenario.cell.count / (greedy or 1))
    )
    return [
        [_replayed(run, f) if f.file else _generated(run, f, fair_kbps) for f in group.flows]
        for group in scenario.ues
    ]


def _generated(run: Run, flow: Flow, fair_kbps: float) -> _Sent:
    if flow.traffic in SELF_CLOCKED:
        total_bytes = fair_kbps * run.subframes / 8
        return _Sent(total_bytes / MTU_BYTES, total_bytes)
    kbps = sum(flow.rate_range_kbps or ()) / 2 or (flow.full_buffer_share or 0) * fair_kbps
    packets = run.subframes / period_ms(flow, kbps) * PACKETS_PER_PERIOD.get(flow.traffic, 1)
    if flow.traffic == "poisson":
        packets *= run.load
    total_bytes = run.load * kbps * run.subframes / 8
    pieces = max(1, math.ceil(round(total_bytes / packets) / MTU_BYTES))
    return _Sent(packets * pieces, total_bytes)


def _replayed(run: Run, flow: Flow) -> _Sent:
    arrival_ms, size_bytes = trace_of(run, flow)
    if flow.loop:
        rounds = run.subframes / loop_period_ms(run, flow)
    else:
        end_ms = run.subframes - min(flow.offset_ms or [0])
        rounds, size_bytes = 1, size_bytes[: np.searchsorted(arrival_ms, end_ms)]
    size_bytes = size_bytes * run.load
    return _Sent(rounds * np.ceil(size_bytes / MTU_BYTES).sum(), rounds * size_bytes.sum())
