"""Measures the whole round trip, from the hook's call to its checked grants, beside a bare echo."""

import os
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ulsched.agent.config import AgentConfig
from ulsched.agent.protocol.session import STAGES, CellSession, warm_up
from ulsched.agent.serve import realtime
from ulsched.agent.serve.server import Peer, Server
from ulsched.agent.ulsched_pb2 import VERDICT_AGENT
from ulsched.arrays import Records
from ulsched.bench.echo import echo_process
from ulsched.bench.load_driver import Load, LoadDriver
from ulsched.bench.snapshots import sending_snapshots
from ulsched.errors import UlschedError
from ulsched.hosts.agent_process import AgentProcess, private_folder

BUDGET_US = 1000
SETTLING_SUBFRAMES = 500  # while the UEs attach and their queues fill; not measured


class Case(NamedTuple):
    """A cell to measure."""

    allocator: str
    load: Load
    cells: int = 1  # on one agent
    snapshot_ues: int = 0  # of another cell on that agent, which starts afresh again and again


CASES = {
    "flat, 20 UEs": Case("flat", Load(20, 20)),
    "flat, 200 of 1,000 UEs": Case("flat", Load(1000, 200)),
    "selective, 20 UEs × 5": Case("selective", Load(20, 20, subbands=5)),
    "three cells of 20 UEs": Case("flat", Load(20, 20), cells=3),
    "20 UEs beside snapshots": Case("flat", Load(20, 20), snapshot_ues=1000),
}


@dataclass(frozen=True)
class Placement:
    """Where the threads run. None leaves a choice to the kernel."""

    agent_cpu: int | None = None
    hook_cpu: int | None = None  # of the hook's own threads
    host_cpu: int | None = None  # of the thread that calls the hook
    realtime_priority: int = 0
    busy_poll: bool = False  # the agent's

    def hook_options(self) -> list[str]:
        """Return it as options of the hook."""
        options = [] if self.hook_cpu is None else [f"cpu={self.hook_cpu}"]
        if self.realtime_priority:
            options.append(f"realtime_priority={self.realtime_priority}")
        return options

    def agent_flags(self) -> list[str]:
        """Return it as flags of `ulsched agent`."""
        flags = [] if self.agent_cpu is None else [f"--cpu {self.agent_cpu}"]
        if self.busy_poll:
            flags.append("--busy-poll")
        if self.realtime_priority:
            flags.append(f"--realtime-priority {self.realtime_priority}")
        return flags

    def agent(self, config: AgentConfig, endpoint: str | None = None) -> AgentProcess:
        """Return an agent that runs here."""
        return AgentProcess(
            config,
            endpoint=endpoint,
            cpu=self.agent_cpu,
            realtime_priority=self.realtime_priority,
            busy_poll=self.busy_poll,
            quiet=True,
        )

    def driver(
        self, endpoint: str, load: Load, subframes: int, timing: str, echo: str = ""
    ) -> LoadDriver:
        """Start a load driver here. It outranks the agent, or it could not wake at its deadline."""
        options = ",".join([timing, *self.hook_options()])
        priority = self.realtime_priority + 1 if self.realtime_priority else 0
        return LoadDriver(
            endpoint, load, subframes, options, echo=echo, cpu=self.host_cpu, priority=priority
        )


class Percentiles(NamedTuple):
    """In microseconds."""

    p50: float
    p99: float
    p999: float

    @classmethod
    def of(cls, times_ns: ArrayLike) -> "Percentiles":
        """Return those of these times, of which some may be infinite."""
        ranks_ns = np.percentile(np.asarray(times_ns), [50, 99, 99.9], method="nearest")
        return cls(*(ranks_ns / 1000).tolist())


class RoundTrip(NamedTuple):
    """One case's figures."""

    agent_us: Percentiles
    echo_us: Percentiles
    agent_missed: float  # the share of subframes with no grants within BUDGET_US
    echo_missed: float
    report_bytes: float  # these two are means
    grants: float
    stage_us: dict[str, float]  # medians
    snapshot_us: dict[str, float]  # medians: of a `new` cell, and of a `known` one
    cpu_us: float  # the mean of all the agent's threads in a subframe, after the reply too

    def as_json(self) -> dict[str, object]:
        """Return its figures under the names of `ulsched bench --json`."""
        figures = self._asdict()
        for side in "agent", "echo":
            ranks = figures.pop(f"{side}_us")._asdict()
            figures |= {f"{side}_{rank}_us": us for rank, us in ranks.items()}
        return figures


def may_use_realtime(priority: int) -> bool:
    """Return whether this process may take this real-time priority."""
    with ThreadPoolExecutor(1) as thread:
        return thread.submit(realtime.place_this_thread, None, priority).exception() is None


def last_cpu() -> int:
    """Return the CPU to pin to: the first one usually takes more of the machine's interrupts."""
    return max(os.sched_getaffinity(0))


def measure(case: Case, placement: Placement, subframes: int) -> RoundTrip:
    """Make three passes: waiting for every reply, with a deadline, and with the stages timed.

    Percentiles come from the first, since a deadline would cut off their tail.
    """
    config = AgentConfig.model_validate({"allocator": case.allocator})
    with ExitStack() as stack:
        process = stack.enter_context(placement.agent(config))
        agent = process.endpoint
        echo = stack.enter_context(echo_process(placement.agent_cpu, placement.realtime_priority))
        if case.snapshot_ues:
            stack.enter_context(sending_snapshots(agent, case.snapshot_ues))
        began_ns = _cpu_ns(process)
        waited, waited_echo = _pass(agent, case.load, placement, subframes, "timing=lockstep", echo)
        cpu_ns = _cpu_ns(process) - began_ns
        timing = f"budget_us={BUDGET_US}"
        hurried, hurried_echo = _pass(agent, case.load, placement, subframes, timing, echo)
        if case.cells > 1:  # the echo stays that of one cell alone
            began_ns = _cpu_ns(process)
            waited = _pass_together(agent, case, placement, subframes, "timing=lockstep")
            cpu_ns = _cpu_ns(process) - began_ns
            hurried = _pass_together(agent, case, placement, subframes, timing)
    return RoundTrip(
        _percentiles(waited),
        _percentiles(waited_echo),
        _missed(hurried),
        _missed(hurried_echo),
        float(waited["report_bytes"].mean()),
        float(waited["grants"].mean()),
        *_stage_times(config, case.load, placement, max(subframes // 4, 1)),
        cpu_ns / 1000 / (SETTLING_SUBFRAMES + subframes),
    )


def waited_us(endpoint: str, load: Load, placement: Placement, subframes: int) -> Percentiles:
    """Return the round trips of one pass that waits for every reply."""
    return _percentiles(_pass(endpoint, load, placement, subframes, "timing=lockstep")[0])


def _cpu_ns(agent: AgentProcess) -> int:
    return time.clock_gettime_ns(~agent.process.pid << 3 | 2)  # as clock_getcpuclockid(3) makes it


def _pass(
    endpoint: str, load: Load, placement: Placement, subframes: int, timing: str, echo: str = ""
) -> tuple[Records, Records]:
    with placement.driver(endpoint, load, SETTLING_SUBFRAMES + subframes, timing, echo) as driver:
        samples = driver.samples()
    agent, echoes = samples[~samples["is_echo"]], samples[samples["is_echo"]]
    return agent[SETTLING_SUBFRAMES:], echoes[SETTLING_SUBFRAMES:]


def _pass_together(
    endpoint: str, case: Case, placement: Placement, subframes: int, timing: str
) -> Records:
    """Return a sample for each subframe that all cells began: until the last had its grants."""
    total = SETTLING_SUBFRAMES + subframes
    with ExitStack() as stack:
        starts = (placement.driver(endpoint, case.load, total, timing) for _ in range(case.cells))
        drivers = [stack.enter_context(driver) for driver in starts]
        samples = np.concatenate([driver.samples()[SETTLING_SUBFRAMES:] for driver in drivers])
    samples = np.sort(samples, order="time_ns")
    _, first, counts = np.unique(samples["time_ns"] // 1_000_000, True, return_counts=True)
    joined = samples[first]
    ends_ns = np.maximum.reduceat(samples["time_ns"] + samples["call_ns"], first)
    joined["call_ns"] = ends_ns - joined["time_ns"]
    joined["verdict"] = np.maximum.reduceat(samples["verdict"], first)
    return joined[counts >= min(case.cells, counts.max())]


def _percentiles(samples: Records) -> Percentiles:
    if (samples["verdict"] != VERDICT_AGENT).any():
        raise UlschedError("the agent did not serve every subframe. See its output above.")
    return Percentiles.of(samples["call_ns"])


def _missed(samples: Records) -> float:
    served = (samples["verdict"] == VERDICT_AGENT) & (samples["call_ns"] <= 1000 * BUDGET_US)
    return 1 - float(served.mean())


def _stage_times(
    config: AgentConfig, load: Load, placement: Placement, subframes: int
) -> tuple[dict[str, float], dict[str, float]]:
    """Time the stages at the real pace: between subframes the caches cool, and that costs."""
    rows: list[list[int]] = []
    snapshots = []

    def note(peer: Peer, report: bytes, _reply: bytes) -> None:
        assert peer.session
        if not rows:
            snapshots.append(report)
        rows.append([peer.session.stage_ns[stage] for stage in STAGES])

    def run() -> None:
        realtime.place_this_thread(placement.agent_cpu, placement.realtime_priority)
        with private_folder() as folder:
            server = Server(config, f"ipc://{folder}/agent.sock", timed=True, on_exchange=note)
            with server.in_thread():
                caller.submit(
                    _pass, server.endpoint, load, placement, subframes, "timing=lockstep"
                ).result()

    warm_up(config)
    with ThreadPoolExecutor(1) as caller, ThreadPoolExecutor(1) as placed:
        caller.submit(int).result()  # starts its thread now, so that the driver inherits nothing
        placed.submit(run).result()
    medians_us = np.median(rows[SETTLING_SUBFRAMES:], axis=0) / 1000
    return dict(zip(STAGES, medians_us.tolist(), strict=True)), _snapshot_times(
        config, snapshots[0]
    )


def _snapshot_times(config: AgentConfig, snapshot: bytes) -> dict[str, float]:
    times_ns = []
    for _ in range(9):
        start_ns = time.perf_counter_ns()
        (session := CellSession(config)).handle(snapshot)
        new_ns = time.perf_counter_ns()
        session.handle(snapshot)
        times_ns.append((new_ns - start_ns, time.perf_counter_ns() - new_ns))
        del session  # outside the next one's time
    return dict(zip(("new", "known"), (np.median(times_ns, axis=0) / 1000).tolist(), strict=True))
