"""Compares the default policy with srsenb's time_pf, as it ships and as tune_srsenb.py tuned it.

The last three ratios add what all our policies share, then prediction, then auto's priorities.
Runs that OUT holds are not repeated. Name arms to run only those.

python examples/compare_on_srsenb.py ~/srsRAN_4G OUT [ARM ...]
"""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np

from ulsched.results.statistics import student_t

SEEDS = (1, 2, 3, 4)
TIMERS = ["--set=signalling.sr_period_ms=5", "--set=signalling.bsr_period_ms=10"]
FOR_DELAY = [*TIMERS, "--enb=scheduler.ul_snr_avg_alpha=0.3"]
FOR_THROUGHPUT = [
    *FOR_DELAY,
    "--enb=scheduler.adaptive_ul_mcs_step_size=0.01",
    "--enb=scheduler.target_bler=0.2",
    "--enb=scheduler.max_delta_ul_snr=12",
]
# Of the agent and the hook's threads. Else the lead would measure the machine's other work.
PROMPT = ["--realtime-priority=50", "--policy-args=realtime_priority=50"]
ARMS = {
    "shipped": ["--policy=time_pf"],
    "for-delay": ["--policy=time_pf", *FOR_DELAY],
    "for-throughput": ["--policy=time_pf", *FOR_THROUGHPUT],
    "auto-shipped": PROMPT,
    "pf": ["--policy=pf", *PROMPT, *TIMERS],
    "pf+predict": ["--policy=pf", "--predict", *PROMPT, *TIMERS],
    "auto": [*PROMPT, *TIMERS],
}
RATIOS = [
    ("auto-shipped", "shipped"),
    ("auto", "for-delay"),
    ("auto", "for-throughput"),
    ("pf", "for-delay"),
    ("pf+predict", "pf"),
    ("auto", "pf+predict"),
]


def figures(tree: str, folder: Path, options: list[str], seed: int) -> dict[str, float]:
    """Return one run's delays in ms and its rates in Mbit/s."""
    if not (folder / "summary.json").exists():
        command = [sys.executable, "-m", "ulsched", "srsran", "testbed", tree, *options]
        command += ["--scenario=everyday-small", f"--seed={seed}", "--overwrite", f"--out={folder}"]
        subprocess.run(command, check=True, stdout=sys.stderr)
    summary = json.loads((folder / "summary.json").read_text())
    found = {}
    for name, part in summary["classes"].items():
        if part["upload"]:
            found[f"{name} Mbit/s"] = part["throughput_kbps"] / 1000
        else:
            found |= {f"{name} {rank}": part["delay_ms"][rank] for rank in ("p50", "p95")}
    return found | {"cell Mbit/s": summary["throughput_kbps"] / 1000}


def with_interval(logs: np.ndarray) -> str:
    """Return the geometric mean over the seeds, and its 95% interval."""
    half = student_t(len(logs) - 1) * logs.std(ddof=1) / len(logs) ** 0.5
    mean, low, high = np.exp(logs.mean() + np.array([0, -half, half]))
    digits = 0 if mean >= 5 else 2
    return f"{mean:.{digits}f} ({low:.{digits}f}–{high:.{digits}f})"


def main(tree: str, out: str, *arms: str) -> None:
    """Print a column for each arm, and for each ratio of two. Ratios pair runs of one seed."""
    logs = {}
    for arm in arms or ARMS:
        runs = [figures(tree, Path(out, f"{arm}-{seed}"), ARMS[arm], seed) for seed in SEEDS]
        logs[arm] = np.log([list(run.values()) for run in runs])
    ratios = {f"{a} / {b}": logs[a] - logs[b] for a, b in RATIOS if a in logs and b in logs}
    for columns in filter(None, (logs, ratios)):
        print("\n| |", " | ".join(columns), "|")
        for row, name in enumerate(runs[0]):
            print(
                "|", name, "|", *(f"{with_interval(each[:, row])} |" for each in columns.values())
            )


if __name__ == "__main__":
    main(*sys.argv[1:])
