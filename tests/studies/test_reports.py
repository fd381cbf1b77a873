"""What a paper takes from a campaign: figures over seeds, their tables and their pictures."""

import csv
import errno
import html
import re
from itertools import combinations
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from tests.support.campaigns import Scripted, campaign
from tests.support.small_cells import small_run
from ulsched.errors import UlschedError
from ulsched.experiments.scenario import changed
from ulsched.policies.table import POLICIES
from ulsched.results.campaign import pictures, tables
from ulsched.results.report import plots
from ulsched.results.report.page import Picture, Section, write_page
from ulsched.studies.compare import report
from ulsched.studies.grid import grid

LOOP = {"name": "loop", "traffic": "gaming", "budget_ms": 150}
CELL = small_run([LOOP, {"name": "up", "traffic": "tcp-upload"}], seconds=2).scenario
RUNS = grid([CELL], [1, 2, 3], policy=["pf", "rr"])


def losing(count):
    """Delays are 1 to 400 ms times the seed. Under rr, the slowest are lost."""

    def delays_ms(run, class_name):
        delays = run.seed * np.arange(1.0, 401)
        if run.scenario.agent.policy == "rr":
            delays[400 - count :] = np.nan
        return delays

    return Scripted(delays_ms)


def rows(file):
    return list(csv.DictReader(file.read_text().splitlines()))


def test_the_tables_pool_the_seeds_under_the_chosen_names_and_classes(tmp_path):
    campaign(tmp_path, RUNS, losing(100), names={"rr": "R&R_50%"}, classes=["loop"])
    pf, rr = rows(tmp_path / "table.csv")
    assert (pf["scheduler"], rr["scheduler"], rr["class"]) == ("pf", "R&R_50%", "loop")
    p95s = np.percentile(np.arange(1, 401), 95) * np.arange(1, 4)
    ends = np.exp(stats.t.interval(0.95, 2, np.log(p95s).mean(), stats.sem(np.log(p95s))))
    right = {
        **dict(
            zip(("p95_ms", "p95_ms_low", "p95_ms_high"), [stats.gmean(p95s), *ends], strict=True)
        ),
        "p999_ms": np.percentile(np.outer([1, 2, 3], np.arange(1, 401)), 99.9),
        **{"max_ms": 1200, "max_ms_low": 400, "longest_miss_run": 350, "longest_miss_run_low": 250},
        "late_share": (250 + 325 + 350) / 1200,
    }
    assert {name: float(pf[name]) for name in right} == pytest.approx(right, rel=1e-3)
    assert float(pf["late_share_low"]) < 0.5, "the seeds differ far more than 1,200 coins would"
    assert float(rr["lost_share"]) == 0.25
    header, _, _, row = (tmp_path / "table.tex").read_text().splitlines()[-6:-2]
    assert header.split(" & ")[2] == r"late \%" and r"lost \%" in header
    assert row.split(" & ")[1] == r"R\&R\_50\%"
    assert "classes.up.delay_ms.p95" not in (run := rows(tmp_path / "runs.csv")[0])
    assert (run["classes.loop.delay_ms.max"], run["predict"]) == ("400.0", "False")


def test_one_table_holds_each_figure_of_each_run_and_class(tmp_path):
    table = campaign(tmp_path, RUNS).table().to_pylist()
    found = [
        r["value"]
        for r in table
        if (r["scheduler"], r["class"], r["figure"]) == ("rr", "loop", "p95_ms")
    ]
    assert found == [5, 10, 15]
    assert {row["figure"] for row in table if row["class"] == "up"} == {
        "offered_kbps",
        "throughput_kbps",
    }


@pytest.mark.parametrize(("lost", "ratio"), [(16, 1), (21, None)])
def test_losing_the_slowest_packets_gains_nothing_in_a_ratio(tmp_path, lost, ratio):
    arms = campaign(tmp_path, RUNS, losing(lost)).arms
    pf, rr = (arm.estimate("p95_ms", "loop").value for arm in arms)
    found = arms[1].estimate("p95_ratio", "loop")
    assert rr < 0.97 * pf and (found and found.value) == pytest.approx(ratio, abs=0.003)
    assert any("lost over 5%" in str(line) for line in tables.overview(arms)) == (ratio is None)


@pytest.mark.parametrize(("seeds", "mark"), [(2, "*"), (3, "")])
def test_the_missed_share_leads_and_a_percentile_with_too_few_packets_says_so(
    tmp_path, seeds, mark
):
    table, *notes = tables.overview(campaign(tmp_path, RUNS[: 2 * seeds], losing(0)).arms)
    assert table.header[:5] == ["class", "scheduler", "budget ms", "late %", "in a row"]
    row = dict(zip(table.header, table.rows[0], strict=True))
    assert (row["p999 ms"].lstrip("0123456789,"), row["lost %"]) == (mark, "0.00")
    assert any("Too few packets" in note for note in notes) == bool(mark)


@pytest.mark.parametrize(
    ("choice", "message"),
    [
        ({"names": {"edf": "EDF"}}, "Choose from: pf; rr"),
        ({"names": {"rr": "pf"}}, "one name"),
        ({"classes": ["voice"]}, "no class 'voice'"),
    ],
)
def test_a_wrong_name_or_class_is_refused(tmp_path, choice, message):
    with pytest.raises(UlschedError, match=message):
        campaign(tmp_path, RUNS[:2], **choice)


@pytest.mark.parametrize("loads", [[1], [0.5, 1]])
def test_the_column_figure_has_one_legend_and_nothing_overlaps(tmp_path, loads):
    arms = campaign(tmp_path, grid([CELL], [1], loads, policy=["pf", "rr"]), losing(100)).arms
    delay, deadlines, column = (each.figure for each in pictures.comparison_pictures(arms))
    late, tail, _ = delay.axes
    assert "missed their budget" in late.get_xlabel() + late.get_ylabel()
    assert tail.get_xlabel().endswith("rr\N{NO-BREAK SPACE}25.0%")
    assert min(tail.get_lines()[1].get_ydata()) == pytest.approx(25, abs=0.3), "lost is the slowest"
    assert "too few packets" in deadlines.axes[1].get_xlabel()
    column.draw_without_rendering()
    [legend] = column.legends
    assert column.get_figwidth() == 3.5 and not any(axes.get_legend() for axes in column.axes)
    boxes = [each.get_tightbbox() for each in (legend, *column.axes)]
    assert not any(one.overlaps(other) for one, other in combinations(boxes, 2))
    assert all(box.x0 >= 0 and box.x1 <= column.bbox.x1 for box in boxes)


def test_names_stay_text_and_letters_that_the_font_lacks_give_one_line(tmp_path, capsys, recwarn):
    name = r"=../<script>x</script> [/b] $\oops$ {{7*7}}"
    cell = changed(small_run([{"name": "语音", "traffic": "voip"}]).scenario, name=name)
    runs, names = grid([cell], [1], policy=["delay", "rr", "pf"]), {"rr": "_$\\x$<i>"}
    plots._say_that_letters_are_missing.cache_clear()
    with pytest.raises(UlschedError, match="broke"):
        campaign(tmp_path, runs, Scripted(failing=["pf"]), report=report, title=name, names=names)
    page = (tmp_path / "report.html").read_text()
    assert not re.search("<(script|b|i)>", page) and not re.search(r'(src|href)="(?!data:|#)', page)
    assert name in html.unescape(page) and "语音" in page
    assert rows(tmp_path / "runs.csv")[0]["scenario"] == f"'{name}"
    assert len(list(tmp_path.glob("runs/*/summary.json"))) == 2
    assert capsys.readouterr().err.count("font lacks") == 1 and not recwarn


def test_a_full_disk_during_the_pdf_gives_one_line_and_changes_nothing(tmp_path, monkeypatch):
    def write_bytes(path, contents):
        if path.suffix == ".pdf":
            raise OSError(errno.ENOSPC, "No space left on device")

    (tmp_path / "report.html").write_text("earlier")
    monkeypatch.setattr(Path, "write_bytes", write_bytes)
    with pytest.raises(UlschedError, match=r"No space left on device\. Make room"):
        write_page(tmp_path, "", [Section("", [Picture("a", plots.panels(1)[0], "")])])
    assert [file.read_text() for file in tmp_path.iterdir()] == ["earlier"]


def test_no_two_series_share_a_colour():
    for names in ([*POLICIES, "mine.py:A", "mine.py:B"], ["pf", "pf+predict", "A"]):
        assert len({plots.colour(name, names) for name in names}) == len(names)
    assert plots.colour("edf", ["pf", "edf"]) != POLICIES["edf"].colour, "both are purple"
