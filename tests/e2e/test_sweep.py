"""Random cells against ns-3's own scheduler."""

import csv

import pytest

from tests.support.small_cells import ulsched
from ulsched.results.stored import read_summary
from ulsched.studies.random_cells import harms, random_cell

STOCK = {"stalled UEs": 1, "sent": 1000, "delivered": 990, "p95 ms": 20, "upload kbit/s": 1000}


@pytest.mark.parametrize(
    ("figure", "fair", "worse"),
    [
        ("stalled UEs", 1, 2),
        ("delivered", 980, 979),
        ("p95 ms", 24, 24.1),
        ("upload kbit/s", 900, 899),
    ],
)
def test_each_rule_has_its_edge(figure, fair, worse):
    assert not harms(STOCK | {figure: fair}, STOCK)
    assert [harm.figure for harm in harms(STOCK | {figure: worse}, STOCK)] == [figure]


def test_the_cells_are_valid_and_cover_every_combination():
    cells = [random_cell(seed, 1) for seed in range(1, 201)]
    kinds = {(c.cell.count, c.cell.rlc, c.cell.max_transmissions, c.signalling.kind) for c in cells}
    assert len(kinds) == 3 * 2 * 2 * 2
    assert cells[0] == random_cell(1, 1)


def test_the_default_is_no_worse_than_stock_in_three_cells(tmp_path):
    done = ulsched("sweep", "--cells", 3, "--out", tmp_path)
    assert "Worse than stock in 0 of 3 cells." in done.stdout, done.stdout + done.stderr


def test_a_worse_cell_is_saved_and_repeats(tmp_path):
    policy = "from ulsched.policies import Weights\nidle = lambda cell: Weights(0 * cell.rnti)\n"
    (tmp_path / "mine.py").write_text(policy)
    options = "--cells 1 --seed 2 --seconds 0.5 --policy mine.py:idle --out out"
    done = ulsched("sweep", *options.split(), cwd=tmp_path)
    assert (done.returncode, "in 1 of 1 cells (100.0%)" in done.stdout) == (0, True), done.stdout
    ulsched("simulate", "out/random-2.toml", "--seed", 2, "--out", "again", cwd=tmp_path)
    row = next(csv.DictReader((tmp_path / "out" / "runs.csv").read_text().splitlines()))
    assert read_summary(tmp_path / "again")["delay_ms"]["p95"] == float(row["delay_ms.p95"])
