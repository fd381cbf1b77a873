"""What a paper takes from a campaign: its tables and a figure, under the author's names."""

import csv
from itertools import combinations

import pytest
from scipy import stats

from tests.support.campaigns import Stored, campaign
from ulsched.cli.campaign_options import presentation
from ulsched.errors import UlschedError
from ulsched.experiments.scenario import load_scenario
from ulsched.policies.table import POLICIES
from ulsched.results.campaign.analysis import by_setting
from ulsched.results.report import plots
from ulsched.results.report.tables import headline
from ulsched.studies import compare
from ulsched.studies.campaign import pictures
from ulsched.studies.campaign.sweeps import sweep
from ulsched.studies.study import Study, conduct

MICRO = load_scenario("micro")
RUNS = sweep([MICRO], [1, 2, 3], policy=["pf", "rr"])


def lossy(run, summary):
    """Under rr, live video loses 88% of its packets."""
    for part in summary["classes"].values():
        part |= {"delivered_share": 1, "budget_ms": 150, "delay_parts_ms": {"air": 3}}
    summary["classes"]["live"]["delay_ms"]["p95"] = 10 * run.seed
    summary["classes"]["live"]["delivered_share"] = 0.12 if run.scenario.agent.policy == "rr" else 1


def test_the_tables_have_the_chosen_names_and_classes_with_means_and_intervals(tmp_path):
    shown = presentation(["rr=R&R_50%"], ["live"])
    conduct(Study("", RUNS, compare.report, presentation=shown), tmp_path, Stored(edit=lossy))
    pf, rr = csv.DictReader((tmp_path / "table.csv").read_text().splitlines())
    assert (pf["scheduler"], rr["scheduler"], rr["class"]) == ("pf", "R&R_50%", "live")
    logs = stats.boxcox([10, 20, 30], 0)
    ends = [2.718281828**end for end in stats.t.interval(0.95, 2, logs.mean(), stats.sem(logs))]
    found = [float(rr[name]) for name in ("p95_ms", "p95_ms_low", "p95_ms_high")]
    assert found == pytest.approx([stats.gmean([10, 20, 30]), *ends], rel=1e-3)
    assert float(rr["undelivered_share"]) == pytest.approx(0.88)
    row = (tmp_path / "table.tex").read_text().splitlines()[-3].split(" & ")
    assert [row[1], *row[3:5]] == [r"R\&R\_50\%", "18.2 (4.57--72.2)", "88.0 (88.0--88.0)"]


@pytest.mark.parametrize(
    ("names", "classes", "message"),
    [
        (["edf=EDF"], [], "Choose from: pf; rr"),
        (["rr=pf"], [], "one name"),
        (["rr"], [], "Write it like"),
        ([], ["voice"], "no class 'voice'"),
    ],
)
def test_a_wrong_name_or_class_is_refused(tmp_path, names, classes, message):
    with pytest.raises(UlschedError, match=message):
        shown = presentation(names, classes)
        conduct(Study("", RUNS, compare.report, presentation=shown), tmp_path, Stored())


@pytest.mark.parametrize("loads", [[1], [0.5, 1]])
def test_the_column_figure_has_one_legend_the_budget_and_the_undelivered_share(tmp_path, loads):
    runs = sweep([MICRO], [1], loads, policy=["pf", "rr"])
    groups = by_setting(campaign(tmp_path, runs, Stored(edit=lossy)).finished)
    figure = pictures.column_picture(groups).figure
    figure.draw_without_rendering()
    (legend,), live = figure.legends, next(a for a in figure.axes if a.get_title() == "live")
    assert figure.get_figwidth() == 3.5 and not any(axes.get_legend() for axes in figure.axes)
    assert [words.get_text() for words in legend.get_texts()] == ["pf", "rr", "delay budget"]
    assert any({150} in ({*line.get_xdata()}, {*line.get_ydata()}) for line in live.get_lines())
    assert live.get_xlabel().endswith("rr\N{NO-BREAK SPACE}88%")
    boxes = [each.get_tightbbox() for each in (legend, *figure.axes)]
    assert not any(one.overlaps(other) for one, other in combinations(boxes, 2))
    assert all(box.x0 >= 0 and box.x1 <= figure.bbox.x1 for box in boxes)


def test_a_class_that_loses_its_packets_never_just_looks_fast(tmp_path):
    finished = campaign(tmp_path, RUNS, Stored(edit=lossy)).finished
    groups = by_setting(finished)
    parts = {axes.get_title(): axes for axes in pictures.parts_picture(groups).figure.axes}
    points = next(
        a for a in pictures.delay_picture(groups).figure.axes[1::2] if "live" in a.get_title()
    )
    assert len(parts) == 2
    assert "88% undelivered" in parts["micro: live"].texts[1].get_text()
    assert "88% undelivered" in points.get_yticklabels()[1].get_text()
    assert "[88% undelivered]" in headline(finished[1].summary)


def test_no_two_series_share_a_colour():
    for names in ([*POLICIES, "mine.py:A", "mine.py:B"], ["pf, predict", "pf, no-predict", "A"]):
        assert len({plots.colour(name, names) for name in names}) == len(names)
    assert plots.colour("edf", ["pf", "edf"]) != POLICIES["edf"].colour, "both are purple"
