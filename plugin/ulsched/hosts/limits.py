"""Tells from a run's settings, before any packet is made, whether memory and disks can hold it."""

import math
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from ulsched.errors import UlschedError
from ulsched.experiments.flow import SELF_CLOCKED, Flow
from ulsched.experiments.population import DEFAULT_PACKET_BYTES
from ulsched.experiments.replayed import loop_period_ms, trace_of
from ulsched.experiments.scenario import Run
from ulsched.hosts.ns3.plan import MTU_BYTES
from ulsched.output_dir import require_room
from ulsched.traffic.models import PACKETS_PER_S

MAX_PACKETS = 10_000_000  # at about 350 bytes of memory each, they fit in 4 GB

_PEAK_KBPS_PER_PRB = 750
# What the scenario program writes: of each packet, and of each subframe in which a UE holds data
# (its head-of-line delay, and a share of a grant and a BSR). A packet waits for about an SR period.
_PACKET_BYTES, _BUSY_SUBFRAME_BYTES, _WAIT_SUBFRAMES = 56, 32, 20
_STORED_SHARE = 0.2  # of that, in a result's compressed tables
_SMALL_FILES_BYTES = 100_000


def check_size(run: Run) -> None:
    """Raise if all flows together would send more than MAX_PACKETS, counting each piece."""
    counts = [(ues * packets, flow.class_name) for ues, flow, packets in _expected(run)]
    if (total := sum(count for count, _ in counts)) > MAX_PACKETS:
        raise UlschedError(
            f"{run.scenario.name} would send about {total:,.0f} packets of up to {MTU_BYTES:,} "
            f"bytes, above all as {max(counts)[1]}, and a run holds at most {MAX_PACKETS:,}. "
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
    total = float(_SMALL_FILES_BYTES)
    for ues, _, packets in _expected(run):
        busy = min(run.subframes, packets * _WAIT_SUBFRAMES)
        total += ues * (packets * _PACKET_BYTES + busy * _BUSY_SUBFRAME_BYTES)
    return total


def _expected(run: Run) -> Iterator[tuple[int, Flow, float]]:
    """Yield each group's flows, with the group's size and about how many SDUs one UE sends."""
    scenario = run.scenario
    flows = [(group.count, flow) for group in scenario.ues for flow in group.flows]
    greedy = sum(
        ues for ues, flow in flows if flow.traffic in SELF_CLOCKED or flow.full_buffer_share
    )
    fair_kbps = (
        _PEAK_KBPS_PER_PRB * scenario.cell.prbs * min(1, scenario.cell.count / (greedy or 1))
    )
    for ues, flow in flows:
        yield ues, flow, _replayed(run, flow) if flow.file else _generated(run, flow, fair_kbps)


def _generated(run: Run, flow: Flow, fair_kbps: float) -> float:
    if flow.traffic in SELF_CLOCKED:
        return fair_kbps * run.subframes / 8 / MTU_BYTES
    kbps = sum(flow.rate_kbps) / 2 if flow.rate_kbps else (flow.full_buffer_share or 0) * fair_kbps
    total_bytes = run.load * kbps * run.subframes / 8
    if flow.traffic in PACKETS_PER_S:
        packets = PACKETS_PER_S[flow.traffic] * run.scenario.seconds
        return packets * max(1, math.ceil(total_bytes / packets / MTU_BYTES))
    packet_bytes = flow.packet_bytes or DEFAULT_PACKET_BYTES
    return total_bytes / packet_bytes * math.ceil(packet_bytes / MTU_BYTES)


def _replayed(run: Run, flow: Flow) -> float:
    arrival_ms, size_bytes = trace_of(run, flow)
    if flow.loop:
        rounds = run.subframes / loop_period_ms(run, flow)
    else:
        end_ms = run.subframes - min(flow.offset_ms or [0])
        rounds, size_bytes = 1, size_bytes[: np.searchsorted(arrival_ms, end_ms)]
    return rounds * float(np.ceil(size_bytes * (run.load / MTU_BYTES)).sum())
