"""Random cells on ns-3: the default policy's gate, and the command as a user meets it."""

import csv

from tests.support.small_cells import ulsched
from ulsched.results.result import load_run


def rows(file):
    return list(csv.DictReader(file.read_text().splitlines()))


def test_the_default_wins_in_a_fixed_sample_of_cells(tmp_path):
    """The full sweep may lose 10% of its cells to pf and 5% to stock; these round that up."""
    done = ulsched("sweep", "--cells", 12, "--against", "pf,stock", "--out", tmp_path)
    assert done.returncode == 0, done.stderr
    found = {(r["over"], r["figure"]): float(r["mean"]) for r in rows(tmp_path / "table.csv")}
    limits = {
        ("pf", "share of cells worse"): 2 / 12,
        ("stock", "share of cells worse"): 1 / 12,
        ("pf", "voice p95 ms, ratio"): 0.8,
        ("pf", "game p95 ms, ratio"): 0.95,
        ("pf", "video p95 ms, ratio"): 1.05,
    }
    assert not [name for name, most in limits.items() if found[name] > most], done.stdout
    assert found["pf", "bulk kbit/s, ratio"] >= 0.92, done.stdout


def test_a_worse_cell_is_saved_and_repeats_and_a_variant_reuses_the_other_runs(tmp_path):
    policy = "from ulsched.policies import Grants\nidle = lambda cell: Grants(0 * cell.rnti)\n"
    (tmp_path / "mine.py").write_text(policy)
    options = "--cells 1 --seed 2 --seconds 0.5 --policy mine.py:idle --against stock --out out"
    done = ulsched("sweep", *options.split(), cwd=tmp_path)
    assert (done.returncode, "in 1 of 1 cells (100.0%)" in done.stdout) == (0, True), done.stdout
    ulsched("simulate", "out/random-2.toml", "--seed", 2, "--out", "again", cwd=tmp_path)
    p95_ms = float(rows(tmp_path / "out" / "runs.csv")[0]["delay_ms.p95"])
    assert load_run(tmp_path / "again").summary["delay_ms"]["p95"] == p95_ms

    done = ulsched("sweep", *options.split(), "--set", "agent.policy=rr", cwd=tmp_path)
    assert "1 of 3 runs are already" in done.stderr and "policy=rr" in done.stdout
