"""Puts a user's traces and channel logs on the run's clock."""

from typing import NamedTuple

import numpy as np

from ulsched.arrays import Floats
from ulsched.errors import UlschedError
from ulsched.experiments.flow import Flow
from ulsched.experiments.scenario import ChannelLog, Run
from ulsched.traffic.channel_log import Route, read_channel_log
from ulsched.traffic.models import Packets, within
from ulsched.traffic.packet_trace import read_packet_trace


class Journey(NamedTuple):
    """One UE's way along a channel log."""

    route: Route
    offset_ms: float  # the log's time when traffic starts
    period_ms: float | None  # if it loops

    @classmethod
    def of(cls, log: ChannelLog, offset_ms: float) -> "Journey":
        """Return the journey that starts this far into the log."""
        route = _route(log)
        times_ms = route.time_ms
        loops = log.loop and len(times_ms) > 1
        span_ms = float(times_ms[-1] - times_ms[0])
        return cls(route, offset_ms, span_ms * (1 + 1 / (len(times_ms) - 1)) if loops else None)

    def loss_db(self, time_ms: Floats) -> Floats:
        """Return the path loss at these times from the start of traffic."""
        (times_ms, losses_db), at_ms = self.route, time_ms + self.offset_ms
        if self.period_ms is None:
            return np.interp(at_ms, times_ms, losses_db)
        at_ms = times_ms[0] + (at_ms - times_ms[0]).clip(0) % self.period_ms
        way_back = (times_ms[-1], times_ms[0] + self.period_ms), losses_db[[-1, 0]]
        return np.where(
            at_ms > times_ms[-1], np.interp(at_ms, *way_back), np.interp(at_ms, *self.route)
        )


def trace_of(run: Run, flow: Flow) -> Packets:
    """Return the packets of a trace flow, on the clock that all flows from its file share."""
    assert flow.file
    return read_packet_trace(flow.file, flow.sources, flow.header_bytes, _all_sources(run, flow))


def loop_period_ms(run: Run, flow: Flow) -> float:
    """Return the length of a looped trace: the next round follows its file's by the mean gap."""
    assert flow.file
    arrival_ms = read_packet_trace(flow.file, _all_sources(run, flow), 0).arrival_ms
    if arrival_ms[0] == arrival_ms[-1]:
        raise UlschedError(f"all packets of {flow.file} have one time. Remove loop.")
    gaps = np.count_nonzero(np.diff(arrival_ms))
    return float((arrival_ms[-1] - arrival_ms[0]) * (1 + 1 / gaps))


def replayed_packets(run: Run, flow: Flow, offset_ms: float) -> Packets:
    """Return a trace's packets. It starts `offset_ms` late, or if looped, that far into itself."""
    trace = trace_of(run, flow)
    if not flow.loop:
        arrival_ms, size_bytes = within(trace, run.subframes)
        return Packets(arrival_ms + offset_ms, size_bytes * run.load)
    period_ms, count = loop_period_ms(run, flow), len(trace.arrival_ms)

    def sent_before(time_ms: float) -> int:
        rounds = max(0, int((time_ms - trace.arrival_ms[0]) // period_ms))
        return rounds * count + int(np.searchsorted(trace.arrival_ms, time_ms - rounds * period_ms))

    sent = np.arange(sent_before(offset_ms), sent_before(offset_ms + run.subframes))
    rounds, rows = np.divmod(sent, count)
    arrival_ms = trace.arrival_ms[rows] + (rounds * period_ms - offset_ms)
    return Packets(arrival_ms.clip(0), trace.size_bytes[rows] * run.load)


def packets_beyond_end(run: Run, flow: Flow, offset_ms: float) -> int:
    """Return how many packets of a trace come after the run's end. A loop has no end."""
    arrival_ms = trace_of(run, flow).arrival_ms
    unsent = len(arrival_ms) - int(np.searchsorted(arrival_ms, run.subframes - offset_ms))
    return 0 if flow.loop else unsent


def check_files(run: Run) -> None:
    """Raise if a trace or a channel log cannot be read, or has nothing within the run."""
    for flow in (flow for flow in run.scenario.flows if flow.file):
        offset_ms = min(flow.offset_ms or [0]) * (-1 if flow.loop else 1)
        if (first_ms := trace_of(run, flow).arrival_ms[0] + offset_ms) >= run.subframes:
            fix = "Lower its offset_ms" if offset_ms > 0 else "Count its times from 0"
            if set(_all_sources(run, flow)) != set(flow.sources):
                fix = "Flows from one file share its clock, so give this one a copy of the file"
            raise UlschedError(
                f"the first packet of {flow.file} comes at {first_ms / 1e3:g} s, after the run has "
                f"ended. {fix}, or simulate more seconds."
            )
    for log in run.scenario.channel_logs:
        first_ms, last_ms = _route(log).time_ms[[0, -1]]
        low_ms, high_ms = log.offset_ms
        if first_ms >= low_ms + run.subframes or (high_ms > last_ms and not log.loop):
            raise UlschedError(
                f"{log.file} runs from {first_ms / 1e3:g} to {last_ms / 1e3:g} s, which a UE's run "
                f"misses. Set its offset_ms between {first_ms:.0f} and {last_ms:.0f}."
            )


def _route(log: ChannelLog) -> Route:
    return read_channel_log(log.file, log.reference_dbm, log.where)


def _all_sources(run: Run, flow: Flow) -> tuple[str, ...]:
    same_file = (other for other in run.scenario.flows if other.file == flow.file)
    return tuple(sorted({source for other in same_file for source in other.sources}))
