"""Ten of the sweep's cells of phones, cut down for the testbed: is the default worse than time_pf
there, and how well does `--like srsenb` predict it? Runs that OUT holds are not repeated.

python examples/testbed_cells.py ~/srsRAN_4G OUT
"""

import json
import subprocess
import sys
from pathlib import Path

import tomli_w

from ulsched.studies.random_cells import draw, rules

MOST_UES = {"voice": 2, "game": 1, "video": 2, "upload": 1}
VIDEO_SHARE = 0.7  # of the drawn cell's video, as srsenb carries less than ns-3
PATIENT = "--policy-args=budget_us=200000"  # so that a busy machine changes no verdict


def small_cell(seed: int) -> str:
    """Return the scenario file of a drawn cell."""
    cell = draw.random_cell(seed).model_dump(mode="json", exclude_defaults=True)
    for group in cell["ues"]:
        [flow], count = group["flows"], group.get("count", 1)
        group["count"] = min(count, MOST_UES[flow["name"]])
        if flow["name"] == "upload":
            group["flows"] = [{"name": "upload", "traffic": "tcp-upload"}]
        if flow["name"] == "video":
            scale = VIDEO_SHARE * count / group["count"]
            flow["rate_kbps"] = round(scale * flow["rate_kbps"][0])
            if "packet_bytes" in flow:
                flow["packet_bytes"] = round(scale * flow["packet_bytes"])
    return tomli_w.dumps(cell)


def classes(folder: Path, *command: object) -> dict[str, dict]:
    """Run the command unless it has run, and return each class's figures."""
    if not (folder / "summary.json").exists():
        words = [
            sys.executable,
            "-m",
            "ulsched",
            *map(str, command),
            "--overwrite",
            "--out",
            folder,
        ]
        subprocess.run(words, check=True, stdout=subprocess.DEVNULL)
    return json.loads((folder / "summary.json").read_text())["classes"]


def figures(run: dict[str, dict]) -> rules.Figures:
    """Return what the rule beside pf reads."""
    p95_ms = {
        name: part["delay_ms"]["p95"] or 0 for name, part in run.items() if not part["upload"]
    }
    kbps = {name: part["throughput_kbps"] for name, part in run.items()}
    return rules.Figures(p95_ms, kbps, {}, 0, 0, 0, 0, 0)


def main(tree: Path, out: Path) -> None:
    """Print a table for each cell."""
    out.mkdir(parents=True, exist_ok=True)
    for seed in [seed for seed in range(1, 100) if draw.family_of(seed) == "phones"][:10]:
        (file := out / f"{seed}.toml").write_text(small_cell(seed))
        testbed = "srsran", "testbed", tree, "--scenario", file, "--seed", seed
        runs = [
            classes(out / f"{seed}-time_pf", *testbed, "--policy=time_pf"),
            classes(out / f"{seed}-default", *testbed, PATIENT),
            classes(out / f"{seed}-like", "simulate", file, "--seed", seed, "--like=srsenb"),
        ]
        harms = rules.HARMS["pf"](figures(runs[1]), figures(runs[0]))
        print(f"cell {seed}: time_pf, the default, ns-3.", *(f"WORSE: {h.figure}" for h in harms))
        for name, first in runs[0].items():
            rows = {"kbit/s": [run[name]["throughput_kbps"] for run in runs]}
            for rank in () if first["upload"] else ("p50", "p95"):
                rows[rank] = [run[name]["delay_ms"][rank] or 0 for run in runs]
            texts = (f"{key} " + " ".join(f"{each:6.0f}" for each in rows[key]) for key in rows)
            print(f"  {name:7}", *texts, sep="   ", flush=True)


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
