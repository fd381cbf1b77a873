"""`ulsched doctor`."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Annotated

import typer
import zmq
from rich.console import Console

from ulsched.agent.serve.endpoint import default_endpoint
from ulsched.agent.ulsched_pb2 import LIMIT_UES
from ulsched.bench import advice, load_driver, round_trip
from ulsched.cli.options import Allocator, ConfigFile, Estimator, Policy, agent_config
from ulsched.errors import UlschedError
from ulsched.hosts import toolchain
from ulsched.hosts.ns3.build import find_ns3


def command(
    ues: Annotated[int, typer.Option(min=1, max=LIMIT_UES, help="Backlogged UEs to try.")] = 20,
    subframes: Annotated[int, typer.Option(min=1, help="To measure in each placement.")] = 3000,
    config: ConfigFile = None,
    policy: Policy = None,
    allocator: Allocator = None,
    estimator: Estimator = None,
) -> None:
    """Check this machine, measure its round trip, and advise a timing, a budget and pinning."""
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
    print(f"\n{f'Round trip in µs, {ues} UEs':28}{'p50':>7}{'p99':>7}{'p99.9':>7}")
    for name, placement in placements.items():
        with console.status(f"Measuring: {name}", refresh_per_second=1):
            measured[name] = round_trip.measure_agent(settings, load, placement, subframes)
        print(f"{name:28}" + "".join(f"{us:7.0f}" for us in measured[name]), flush=True)

    chosen = advice.best(measured)
    options = [*advice.timing_options(measured[chosen]), *placements[chosen].hook_options()]
    print(f"\nAdvice for the machine as it is loaded now ({chosen}):")
    print("  " + " ".join(["ulsched agent", *placements[chosen].agent_flags()]))
    print(f"  hook options (policy_args in enb.conf): {','.join(options)}")


def _cpus() -> str:
    files = Path("/sys/devices/system/cpu").glob("cpu*/cpufreq/scaling_governor")
    slow = sorted({file.read_text().strip() for file in files} - {"performance"})
    usable = ", ".join(map(str, sorted(os.sched_getaffinity(0))))
    finding = f"{usable}; load {os.getloadavg()[0]:.1f}"
    if slow:
        finding += f"; the {slow[0]} governor slows wake-ups: set `performance` for a live cell"
    return finding


def _realtime() -> str:
    allowed = round_trip.may_use_realtime()
    return "allowed" if allowed else "not allowed: run as root or raise `ulimit -r` to try it"


def _compiler() -> str:
    toolchain.check()
    return " ".join(toolchain.compiler())
