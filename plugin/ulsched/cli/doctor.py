"""`ulsched doctor`."""

import math
import os
from collections.abc import Callable
from pathlib import Path
from typing import Annotated

import typer
import zmq
from rich.console import Console

from ulsched.agent.serve.endpoint import default_endpoint
from ulsched.agent.ulsched_pb2 import LIMIT_UES
from ulsched.bench import advice, live, load_driver
from ulsched.cli.options import Allocator, ConfigFile, Estimator, Policy, agent_config
from ulsched.errors import UlschedError
from ulsched.hosts import toolchain
from ulsched.hosts.ns3.build import find_ns3


def command(
    ues: Annotated[int, typer.Option(min=1, max=LIMIT_UES, help="Backlogged UEs to try.")] = 20,
    subframes: Annotated[int, typer.Option(min=1, help="To measure in each placement.")] = 5000,
    config: ConfigFile = None,
    policy: Policy = None,
    allocator: Allocator = None,
    estimator: Estimator = None,
) -> None:
    """Check this machine, try the live default from a caller like srsenb, and advise on pinning."""
    settings = agent_config(config, policy, allocator, estimator)
    if not settings.uses_agent or settings.estimator == "oracle":
        raise UlschedError(
            "the doctor measures an agent that schedules a live cell. "
            "Choose a policy other than stock, and an estimator other than oracle."
        )
    checks: dict[str, Callable[[], str]] = {
        "CPUs": _cpus,
        "real-time": _realtime,
        "ZeroMQ": lambda: f"{zmq.zmq_version()}, {'with' if zmq.has('curve') else 'no'} CURVE",
        "endpoint": default_endpoint,
        "compiler": _compiler,
        "ns-3": lambda: str(find_ns3(None).version),
    }
    for name, check in checks.items():
        try:
            finding = check()
        except UlschedError as error:
            finding = str(error)
        print(f"{name:10} {finding}", flush=True)

    console, placements, measured = Console(stderr=True), advice.placements(), {}
    with console.status("Building the load driver"):
        load_driver.build()
    load = load_driver.Load(ues, ues, subbands=1 if settings.allocator == "flat" else 5)
    print(f"\nThe default timing, with {ues} backlogged UEs")
    print(f"{'':22}{'agent decides':>14}{'lead ms':>9}{'round trip µs: p50':>20}{'p99':>7}")
    for name, placement in placements.items():
        with console.status(f"Measuring: {name}", refresh_per_second=1):
            measured[name] = result = live.measure(settings, load, placement, subframes)
        p50, p99, _ = (f"{us:.0f}" if math.isfinite(us) else "late" for us in result.round_trip_us)
        row = f"{name:22}{result.agent_share:14.2%}{result.lead_ms:9.1f}{p50:>20}{p99:>7}"
        print(row, flush=True)

    chosen = advice.best(measured)
    print(f"\nAdvice for the machine as it is loaded now ({chosen}):")
    print("  " + " ".join(["ulsched agent", *placements[chosen].agent_flags()]))
    options = ",".join(placements[chosen].hook_options()) or "none are needed"
    print(f"  hook options (policy_args in enb.conf): {options}")
    if measured[chosen].agent_share < advice.GOOD_SHARE:
        print(
            f"In no placement did the agent decide {advice.GOOD_SHARE:.1%} of subframes. Stop "
            "other work, free a CPU for the agent, or choose a quicker policy."
        )
    elif budget_us := advice.budget_us(measured[chosen]):
        print(
            f"If the eNB can afford to wait, timing=deadline,budget_us={budget_us} saves the lead."
        )


def _cpus() -> str:
    files = Path("/sys/devices/system/cpu").glob("cpu*/cpufreq/scaling_governor")
    slow = sorted({file.read_text().strip() for file in files} - {"performance"})
    usable = ", ".join(map(str, sorted(os.sched_getaffinity(0))))
    finding = f"{usable}; load {os.getloadavg()[0]:.1f}"
    if slow:
        finding += f"; the {slow[0]} governor slows wake-ups: set `performance` for a live cell"
    return finding


def _realtime() -> str:
    if priority := live.caller_priority():
        return f"allowed: the caller runs at SCHED_FIFO {priority}, as srsenb's workers do"
    return (
        f"SCHED_FIFO {live.SRSENB_PRIORITY} is not allowed, so the caller is an ordinary thread, "
        "unlike srsenb's. Run as root or raise `ulimit -r` for figures that hold there"
    )


def _compiler() -> str:
    toolchain.check()
    return " ".join(toolchain.compiler())
