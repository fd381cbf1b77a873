"""Measures queue management on Linux's TCP, in drawn cells. docs/emulate.md has its figures.

Each of one to four phones uploads with iperf3, beside a call of 200 bytes every 20 ms by ping.

    python -m tests.benchmarks.queue_management results/aqm --cells 1 20 --arms off drop
"""

import argparse
from pathlib import Path
from random import Random

import numpy as np

from ulsched.experiments.scenario import Run, Scenario
from ulsched.hosts.commands import parse_commands
from ulsched.hosts.namespace import gain_rights
from ulsched.hosts.ns3.build import find_ns3
from ulsched.hosts.ns3.emulation import emulate
from ulsched.results.result import load_run

SENDERS = {"cubic": "-C cubic", "bbr": "-C bbr", "udp": "-u -b 20M"}
ARMS = {
    "off": {},
    "drop": {"aqm": "drop"},
    "mark": {"aqm": "mark"},
    "oracle": {"aqm": "drop", "estimator": "oracle"},
}


def drawn_cell(seed, seconds, agent):
    draw = Random(seed)
    period_ms, losses_db = draw.choice((5, 10, 20, 20)), (100, draw.choice((112, 118, 125)))
    game = {"name": "game", "traffic": "constant-rate", "rate_kbps": 60, "packet_bytes": 125}
    groups = [
        (1 + (seed - 1) % 4, {"name": "phone", "traffic": "live"}),
        (draw.randint(1, 4), {"name": "voice", "traffic": "voip"}),
        (draw.randint(1, 2), game),
    ]
    cell = {"prbs": draw.choice((25, 25, 50)), "rlc": draw.choice(("am", "am", "um"))}
    cell |= {"rlc_timers": "srsran", "max_transmissions": 4, "buffer_bytes": 300_000}
    scenario = Scenario(
        seconds=seconds,
        warmup_seconds=2,
        cell=cell,
        signalling={"sr_period_ms": period_ms, "bsr_period_ms": period_ms},
        fading={"profile": draw.choice(("peda", "epa", "eva")), "speed_kmh": draw.choice((3, 30))},
        ues=[{"count": n, "path_loss_db": losses_db, "flows": [flow]} for n, flow in groups],
        agent=agent,
    )
    return Run(scenario=scenario, seed=seed)


def measure(run, sender, folder):
    phones = range(1, run.scenario.ues[0].count + 1)
    lines = [f"server=iperf3 -s -p {5200 + phone}" for phone in phones]
    lines.append(f"phone=iperf3 -c $SERVER -p $((5200 + PHONE)) -t 0 {SENDERS[sender]}")
    lines.append("phone=ping -q -i 0.02 -s 172 $SERVER")
    folder.mkdir(parents=True, exist_ok=True)
    emulate(run, find_ns3(), parse_commands(lines, run.scenario), folder).save(folder)


def figures(folder):
    """Return the worst call's p95 and loss, the uploads' rate and loss, and the clock's p99."""
    summary = load_run(folder).summary
    live = [flow for flow in summary["flows"] if "protocol" in flow]
    calls = [flow for flow in live if flow["protocol"] == "icmp"]
    uploads = [flow for flow in live if flow["protocol"] != "icmp"]
    dropped = sum(flow["aqm_packets"]["dropped"] for flow in uploads)
    return {
        "phones": len(calls),
        "p95 ms": max(call["delay_ms"]["p95"] or np.inf for call in calls),
        "call lost %": 100 * max(call["lost_share"] for call in calls),
        "Mbit/s": sum(flow["throughput_kbps"] for flow in uploads) / 1e3,
        "dropped %": 100 * dropped / sum(dropped + f["packets"]["delivered"] for f in uploads),
        "behind ms": summary["clock"]["behind_ms"]["p99"],
        "fallback %": 100 * summary["subframes"]["fallback"] / summary["subframes"]["total"],
    }


def main():
    gain_rights()
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("out", type=Path, help="runs that it holds already are kept")
    parser.add_argument("--cells", type=int, nargs=2, default=(1, 20), metavar=("FIRST", "LAST"))
    parser.add_argument("--arms", nargs="+", choices=ARMS, default=["off", "drop"])
    parser.add_argument("--sender", choices=SENDERS, default="cubic")
    parser.add_argument("--seconds", type=float, default=10)
    parser.add_argument("--target-ms", type=float)
    given = parser.parse_args()
    target = {"aqm_target_ms": given.target_ms} if given.target_ms else {}
    for seed in range(given.cells[0], given.cells[1] + 1):
        for arm in given.arms:
            folder = given.out / f"{given.sender}-{seed}-{arm}"
            if not (folder / "summary.json").exists():
                measure(drawn_cell(seed, given.seconds, ARMS[arm] | target), given.sender, folder)
            row = ", ".join(f"{name} {value:.4g}" for name, value in figures(folder).items())
            print(f"{folder.name}: {row}", flush=True)


if __name__ == "__main__":
    main()
