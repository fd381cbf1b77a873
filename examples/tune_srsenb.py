"""Searches for the settings under which srsenb's own time_pf serves a scenario best.

It tries one group of settings after another, and keeps what lowers the cost. Runs that OUT holds
are not repeated. Judge the result on other seeds than these.

python examples/tune_srsenb.py ~/srsRAN_4G OUT [SCENARIO]
"""

import json
import subprocess
import sys
from pathlib import Path
from statistics import geometric_mean

SEEDS, SECONDS = (101, 102), 4
ENB = "testbed.enb.scheduler."  # as --enb scheduler.NAME sets it
# The outer loop's step in dB, its target, and how far it may go in dB. They only work together.
OUTER_LOOP = (ENB + "adaptive_ul_mcs_step_size", ENB + "target_bler", ENB + "max_delta_ul_snr")
SMOOTHING = (ENB + "ul_snr_avg_alpha",)  # how quickly srsenb follows the measured SNR
# Where a setting first appears, its first value is the one that srsRAN ships.
STAGES = [
    (("signalling.sr_period_ms",), [(20,), (10,), (5,)]),
    (("signalling.bsr_period_ms",), [(20,), (10,), (5,)]),
    (OUTER_LOOP, [(0.001, 0.05, 5), (0.01, 0.05, 5), (0.1, 0.05, 5)]),
    (OUTER_LOOP, [(0.01, 0.2, 12), (0.1, 0.1, 12), (0.1, 0.2, 12), (0.1, 0.3, 12)]),
    (SMOOTHING, [(0.05,), (0.3,)]),
    ((ENB + "policy_args",), [(2,), (4,)]),  # the fairness
    (OUTER_LOOP, [(0.01, 0.1, 12), (0.01, 0.2, 12)]),
    (SMOOTHING, [(0.7,)]),
]


def options(settings: dict) -> tuple[str, ...]:
    """Return these settings as options of the testbed."""
    return tuple(f"--set={name}={value}" for name, value in settings.items())


def run(tree: str, out: Path, scenario: str, settings: dict, seed: int) -> dict[str, dict]:
    """Return each class's figures under these settings."""
    folder = out / "_".join(map(str, [*settings.values(), seed]))
    if not (folder / "summary.json").exists():
        command = [sys.executable, "-m", "ulsched", "srsran", "testbed", tree, "--policy=time_pf"]
        command += [f"--scenario={scenario}", f"--seed={seed}", f"--seconds={SECONDS}"]
        command += options(settings)
        subprocess.run([*command, "--overwrite", f"--out={folder}"], check=True, stdout=sys.stderr)
    return json.loads((folder / "summary.json").read_text())["classes"]


def cost(figures: dict) -> float:
    """Return a class's delay, as the mean of two percentiles, or an upload's time for a Mbit."""
    if figures["upload"]:
        return 1e6 / figures["throughput_kbps"]
    return geometric_mean(figures["delay_ms"][rank] for rank in ("p50", "p95"))


def main(tree: str, out: str, scenario: str = "everyday-small") -> None:
    """Print the cost of each setting that is tried, and then the best as options."""
    carried_kbps = {}

    def cost_of(settings: dict) -> float:
        runs = [run(tree, Path(out), scenario, settings, seed) for seed in SEEDS]
        total = geometric_mean(cost(figures) for classes in runs for figures in classes.values())
        kbps = geometric_mean(sum(each["throughput_kbps"] for each in c.values()) for c in runs)
        carried_kbps[options(settings)] = kbps
        print(*settings.values(), f"cost {total:.1f}", f"{kbps:.0f} kbit/s", sep="\t", flush=True)
        return total

    stages = [[dict(zip(names, row, strict=True)) for row in rows] for names, rows in STAGES]
    best = {}
    for first, *_ in stages:
        best |= {name: value for name, value in first.items() if name not in best}
    for changes in stages:
        best = min([best, *(best | each for each in changes if best | each != best)], key=cost_of)
    print("The lowest cost:", *options(best))
    print("The most throughput:", *max(carried_kbps, key=carried_kbps.get))


if __name__ == "__main__":
    main(*sys.argv[1:])
