"""Long runs of the real hook and agent: memory over many subframes, and a soak with failures."""

import os
import signal
import time
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ulsched.agent.config import AgentConfig
from ulsched.agent.ulsched_pb2 import VERDICT_AGENT
from ulsched.bench.load_driver import Load, LoadDriver
from ulsched.bench.round_trip import BUDGET_US, Placement
from ulsched.errors import UlschedError
from ulsched.hosts.agent_process import AgentProcess, private_folder

FOOTPRINT_LOAD = Load(1000, 200, churn_subframes=100)
SOAK_LOAD = Load(200, 40, churn_subframes=20)

_STARTS = 5
_POLL_S = 0.05
_FREEZE_S = 1.0
_SPARED_SUBFRAMES = 2000
_FAILURES = signal.SIGKILL, signal.SIGTERM, signal.SIGSTOP

Progress = Callable[[int], None]  # gets the subframes that are done


class Footprint(NamedTuple):
    """What an agent needs."""

    ready_s: float  # from starting its process, with a warm cache; the median of several
    subframes: int
    early_mb: float  # resident, after a tenth of the subframes
    final_mb: float


class Soak(NamedTuple):
    """What a cell went through, and how it fared."""

    seconds: float
    subframes: int
    ue_changes: int
    restarts: int
    freezes: int
    grants: int
    illegal_grants: int
    longest_call_ms: float  # that the hook held the host up
    p999_call_ms: float
    absent_call_us: float  # the median while no agent was ready
    agent_share: float  # of the subframes in which an agent was ready
    longest_return_ms: float  # from an agent being ready or thawed to its being in charge
    host_mb: tuple[float, float]  # resident, after a tenth of the run and at its end
    agent_mb: tuple[float, float]  # of the last agent, early in its life and at the end


def resident_mb(pid: int) -> float:
    """Return a process's resident memory."""
    return int(Path(f"/proc/{pid}/statm").read_text().split()[1]) * os.sysconf("SC_PAGESIZE") / 1e6


def measure_footprint(subframes: int, cpu: int | None, progress: Progress) -> Footprint:
    """Serve 1,000 UEs that come and go, as fast as the driver can send."""
    starts_s = []
    for _ in range(1 + _STARTS):  # the first may have to compile
        started_s = time.monotonic()
        with AgentProcess(AgentConfig()):
            starts_s.append(time.monotonic() - started_s)
    options = "timing=lockstep" if cpu is None else f"timing=lockstep,cpu={cpu}"
    with (
        AgentProcess(AgentConfig(), cpu=cpu) as agent,
        LoadDriver(
            agent.endpoint, FOOTPRINT_LOAD, subframes, options, period_us=0, cpu=cpu
        ) as load,
    ):
        _await(load, subframes // 10, progress)
        early_mb = resident_mb(agent.process.pid)
        _await(load, subframes, progress)
        final_mb = resident_mb(agent.process.pid)
        if (load.samples()["verdict"] != VERDICT_AGENT).any():
            raise UlschedError("the agent did not serve every subframe. See its output above.")
    return Footprint(float(np.median(starts_s[1:])), subframes, early_mb, final_mb)


def soak(subframes: int, failures: int, placement: Placement, progress: Progress) -> Soak:
    """Run a cell in real time. In the first half its agent is killed, ended and frozen in turn.

    The second half keeps one agent, so that any growth of its memory shows.
    """
    outages_ns = []  # from each failure until an agent is ready again
    with private_folder() as folder, ExitStack() as agents:
        endpoint = f"ipc://{folder}/agent.sock"
        agent = agents.enter_context(placement.agent(AgentConfig(), endpoint))
        with placement.driver(endpoint, SOAK_LOAD, subframes, f"budget_us={BUDGET_US}") as driver:
            host_mb, spared_until = [], 0
            for turn in range(failures):
                due = max((turn + 1) * subframes // (2 * failures), spared_until)
                _await(driver, min(due, subframes), progress)
                host_mb.append(resident_mb(driver.process.pid))
                failed_ns, failure = time.monotonic_ns(), _FAILURES[turn % len(_FAILURES)]
                agent.process.send_signal(failure)
                if failure == signal.SIGSTOP:
                    time.sleep(_FREEZE_S)
                    agent.process.send_signal(signal.SIGCONT)
                else:
                    agent.process.wait()
                    agents.close()
                    agent = agents.enter_context(placement.agent(AgentConfig(), endpoint))
                outages_ns.append((failed_ns, time.monotonic_ns()))
                # After a slow start the next failure is overdue, and would hide this return.
                spared_until = driver.subframes_done() + _SPARED_SUBFRAMES
            _await(driver, 11 * subframes // 20, progress)
            early_agent_mb = resident_mb(agent.process.pid)
            _await(driver, subframes - 500, progress)
            final_mb = resident_mb(driver.process.pid), resident_mb(agent.process.pid)
            samples = driver.samples()

    times_ns, served = samples["time_ns"], samples["verdict"] == VERDICT_AGENT
    ready = np.ones(len(samples), bool)
    returns_ms = []
    for failed_ns, ready_ns in outages_ns:
        ready &= (times_ns < failed_ns) | (times_ns > ready_ns)
        later_ns = times_ns[served & (times_ns > ready_ns)]
        returns_ms.append((later_ns[0] - ready_ns) / 1e6 if len(later_ns) else np.inf)
    freezes = failures // len(_FAILURES)
    return Soak(
        float(times_ns[-1] - times_ns[0]) / 1e9,
        len(samples),
        len(samples) // SOAK_LOAD.churn_subframes,
        failures - freezes,
        freezes,
        int(samples["grants"].sum()),
        int(samples["illegal_grants"].sum()),
        float(samples["call_ns"].max()) / 1e6,
        float(np.percentile(samples["call_ns"], 99.9)) / 1e6,
        float(np.median(samples["call_ns"][~ready])) / 1e3 if not ready.all() else 0.0,
        float(served[ready].mean()) if ready.any() else 0.0,
        float(max(returns_ms)),
        (host_mb[failures // 5], final_mb[0]),
        (early_agent_mb, final_mb[1]),
    )


def _await(driver: LoadDriver, goal: int, progress: Progress) -> None:
    while (done := driver.subframes_done()) < goal and driver.process.poll() is None:
        progress(done)
        time.sleep(_POLL_S)
    if driver.process.returncode:
        driver.samples()  # raises with the driver's complaint
