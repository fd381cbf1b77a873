"""Loading and checking 1,000 runs must take under 5 CPU-seconds.

python tests/benchmarks/many_runs.py
"""

import json
import resource
import subprocess
import sys
import tempfile
from pathlib import Path

from ulsched.experiments.scenario import Run, changed, load_scenario
from ulsched.experiments.simulation import simulate
from ulsched.studies.grid import grid

MOST_CPU_SECONDS = 5
LIMITS = (
    "classes.*.late_share<=50%",
    "interactive.delay_ms.p95<=1000",
    "throughput_kbps>=95% of policy=pf",
)


def write_campaign(folder):
    """Store one real run's summary as that of 5 loads, 4 arms and 50 seeds."""
    cell = changed(load_scenario("everyday"), seconds=1)
    stock = changed(cell, agent=changed(cell.agent, policy="stock"))
    summary = simulate(Run(scenario=stock)).summary | {"tables": []}
    arms = ["pf", "pf+predict", "auto", "rr"]
    runs = grid([cell], range(50), [0.6, 0.7, 0.8, 0.9, 1], policy=arms)
    for number, run in enumerate(runs):
        (home := folder / "runs" / str(number)).mkdir(parents=True)
        text = json.dumps(summary | {"run": run.model_dump(mode="json")}, indent=2)
        (home / "summary.json").write_text(text)
    names = [str(number) for number in range(len(runs))]
    (folder / "campaign.json").write_text(json.dumps({"version": 1, "runs": names}))


def cpu_seconds(*arguments):
    """Return what the whole command takes, with Python's start."""
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    subprocess.run([sys.executable, "-m", "ulsched", "check", *arguments], check=True)
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before


def main():
    with tempfile.TemporaryDirectory() as scratch:
        new, old = Path(scratch, "new"), Path(scratch, "old")
        for folder in (new, old):
            write_campaign(folder)
        limits_s = cpu_seconds(new, *(f"--expect={limit}" for limit in LIMITS))
        baseline_s = cpu_seconds(new, "--baseline", old)
    print(f"1,000 runs against three limits: {limits_s:.1f} CPU-seconds")
    print(f"1,000 runs against a baseline of 1,000 more: {baseline_s:.1f} CPU-seconds")
    return limits_s > MOST_CPU_SECONDS


if __name__ == "__main__":
    sys.exit(main())
