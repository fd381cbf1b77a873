"""Measures queue management on Linux's TCP, in drawn cells. docs/emulate.md has its figures.

Each of one to four phones uploads with iperf3, beside a call of 200 bytes every 20 ms by ping.

    python -m tests.benchmarks.queue_management results/aqm --cells 1 20 --arms off drop

Each arm after `off` is compared with it.
"""

import argparse
from pathlib import Path
from random import Random

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from matplotlib.figure import Figure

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


def phones_in(folder):
    """Return each phone's call, the kbit/s of its upload, and the share of it that was dropped."""
    live = [flow for flow in load_run(folder).summary["flows"] if "protocol" in flow]
    for call in sorted((f for f in live if f["protocol"] == "icmp"), key=lambda f: f["ue"]):
        own = [f for f in live if f["ue"] == call["ue"] and f is not call]
        dropped = sum(f["aqm_packets"]["dropped"] for f in own)
        crossed = dropped + sum(f["packets"]["delivered"] for f in own)
        yield call, sum(f["throughput_kbps"] for f in own), dropped / crossed


def report(name, folders, unmanaged):
    def spread(values):
        return "{:.3g} ({:.3g} to {:.3g})".format(*np.percentile(values, [50, 0, 100]))

    cells, bases = ([list(phones_in(folder)) for folder in each] for each in (folders, unmanaged))
    calls, _, dropped = zip(*(phone for cell in cells for phone in cell), strict=True)
    p95_ms = np.array([call["delay_ms"]["p95"] for call in calls])
    base_ms = np.array([call["delay_ms"]["p95"] for cell in bases for call, *_ in cell])
    kbps, base_kbps = (np.array([sum(p[1] for p in cell) for cell in c]) for c in (cells, bases))
    clocks = [load_run(folder).summary["clock"]["behind_ms"]["p99"] for folder in folders]
    print(f"{name}: {len(calls)} phones in {len(cells)} cells; the median and the range")
    print(f"  call's p95 ms: {spread(p95_ms)}; {sum(p95_ms <= 60)} within 60 ms", end=", ")
    print(f"{sum(p95_ms <= base_ms / 4)} within a quarter of off's")
    print(f"  call's loss %: {spread([100 * call['lost_share'] for call in calls])}")
    print(f"  uploads keep %: {spread(100 * kbps / base_kbps)}", end="; ")
    print(f"{sum(kbps >= 0.9 * base_kbps)} cells keep 90%")
    print(f"  upload dropped %: {spread(100 * np.array(dropped))}")
    print(f"  behind the clock, p99 ms: {spread(clocks)}")


def plot(folders, file):
    """Draw the first phone's call in one cell, under each arm."""
    figure = Figure(figsize=(8, 3), layout="constrained")
    axes = figure.subplots()
    for arm, folder in folders.items():
        result, (_, kbps, _) = load_run(folder), next(phones_in(folder))
        packets = pa.concat_tables([result.tables["warmup"], result.packets])
        is_call = (pc.field("ue") == 0) & (pc.field("bytes") == 200)
        call = packets.filter(is_call & (pc.field("fate") == "delivered"))
        label = f'aqm = "{arm}": the upload has {kbps / 1e3:.1f} Mbit/s'
        axes.plot(call["arrival_ms"].to_numpy() / 1e3, call["delay_ms"].to_numpy(), label=label)
    axes.set(xlabel="time (s)", ylabel="ping's uplink delay (ms)", ylim=(0, None))
    axes.legend(frameon=False)
    axes.spines[["top", "right"]].set_visible(False)
    figure.savefig(file, dpi=100)


def main():
    gain_rights()
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("out", type=Path, help="runs that it holds already are kept")
    parser.add_argument("--cells", type=int, nargs=2, default=(1, 20), metavar=("FIRST", "LAST"))
    parser.add_argument("--arms", nargs="+", choices=ARMS, default=["off", "drop"])
    parser.add_argument("--sender", choices=SENDERS, default="cubic")
    parser.add_argument("--seconds", type=float, default=9)
    given = parser.parse_args()
    seeds = range(given.cells[0], given.cells[1] + 1)
    folders = {arm: [given.out / f"{given.sender}-{seed}-{arm}" for seed in seeds] for arm in ARMS}
    for arm in given.arms:
        for seed, folder in zip(seeds, folders[arm], strict=True):
            if not (folder / "summary.json").exists():
                measure(drawn_cell(seed, given.seconds, ARMS[arm]), given.sender, folder)
        if "off" in given.arms[: given.arms.index(arm) + 1]:
            report(arm, folders[arm], folders["off"])
    plot({arm: folders[arm][0] for arm in given.arms}, given.out / f"{given.sender}.png")


if __name__ == "__main__":
    main()
