"""`ulsched check`, on runs whose packets are set by hand."""

import json
import shutil
from pathlib import Path
from xml.etree import ElementTree

import pytest
import typer
from typer.testing import CliRunner

from tests.support.campaigns import result_of
from tests.support.small_cells import small_run
from ulsched.agent.arms import split_arm
from ulsched.cli.check import command
from ulsched.experiments.scenario import Run
from ulsched.results.portable import portable
from ulsched.results.result import Result, load_run

RELEASED = Path(__file__).parents[1] / "released"
LOST = float("nan")


@pytest.fixture(autouse=True)
def in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def check(*arguments):
    app = typer.Typer()
    app.command()(command)
    done = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    return done.exit_code, done.output


def run(folder, p95=20.0, kbps=1000.0, backlog_ms=500.0, arm="pf", seed=1, voice=None, **more):
    """Unless its packets are given, 2% of voice is late."""
    flows = [
        {"name": "voice 2.0", "traffic": "voip", "budget_ms": 600},
        {"name": "up", "traffic": "tcp-upload"},
    ]
    agent = dict(zip(("policy", "predict"), split_arm(arm), strict=True))
    cell = small_run(flows, seconds=2, agent=agent).scenario
    if voice is None:
        voice = [p95] * 98 + [LOST] * 2 if p95 else []
    result = result_of(
        Run(scenario=cell, seed=seed), lambda _, name: [backlog_ms] * 100 if name == "up" else voice
    )
    result.summary["classes"]["up"]["throughput_kbps"] = kbps
    result.summary.update(throughput_kbps=kbps, **more)
    result.save(Path(folder))
    return folder


def campaign(folder, runs):
    """Each run is a p95, or its packets, by arm and seed."""
    for (arm, seed), own in runs.items():
        if own:
            voice = own if isinstance(own, list) else None
            run(f"{folder}/runs/{arm}-{seed}", own, arm=arm, seed=seed, voice=voice)
    names = [f"{arm}-{seed}" for arm, seed in runs]
    Path(folder, "campaign.json").write_text(json.dumps({"version": 1, "runs": names}))
    return folder


@pytest.mark.parametrize(
    ("limit", "status"),
    [
        ("classes.voice 2.0.delay_ms.p95<=20", 0),
        ("classes.voice 2.0.delay_ms.p95 < 20", 1),
        ("throughput_kbps>=1e3", 0),
        ("throughput_kbps>1000", 1),
        ("stalls.count==0", 0),
        ("stalls.count!=0", 1),
        ("classes.*.delay_ms.p95<=30", 1),
        ("classes.*.late_share<=2%", 0),
        ("classes.*.late_share<=1.9%", 1),
        ("classes.up.late_share<=1", 1),  # null
        ("classes.voice.delay_ms.p95<=30", 2),
        ("classes.*.delay_ms.p96<=30", 2),
        ("stalls.*.ue<=30", 2),
        ("delay_ms<=30", 2),
        ("run.scenario.name<=30", 2),
        ("delay_ms.p95", 2),
        ("delay_ms.p95<=nan", 2),
        ("delay_ms.p95<=1e999", 2),
        ("delay_ms.p95<=30%", 2),
        ("delay_ms.p95<=900 where policy=rr", 2),
        ("delay_ms.p95<=900 where polcy=pf", 2),
        ("delay_ms.p95<=1 of policy=pf", 2),
    ],
)
def test_a_limit_is_met_missed_or_an_error(limit, status):
    assert check(run("a"), "--expect", limit)[0] == status


@pytest.mark.parametrize(("late_share", "status"), [(0.002, 0), (0.02, 1)])
def test_a_limit_on_an_emulations_clock_needs_no_packets(late_share, status):
    folder = run("a", clock={"late_share": late_share})
    assert check(folder, "--expect", "clock.late_share<=1%")[0] == status


def test_the_output_names_the_field_its_value_and_a_near_spelling():
    assert (
        "delay_ms.p95 is 500, and must be <= 30"
        in check(run("a"), "--expect", "delay_ms.p95<=30")[1]
    )
    assert "Did you mean throughput_kbps?" in check("a", "--expect", "thruput_kbps>1")[1]


def test_a_run_that_delivers_nothing_or_stalls_fails_without_any_limit():
    assert check(run("a"))[0] == 0
    assert check(run("a", kbps=0), "--expect", "delay_ms.p95<=900")[0] == 1
    assert check(run("a", stalls=[{"ue": 0, "classes": ["up"]}]))[0] == 1


def test_what_is_no_finished_result_is_an_error():
    assert check("absent")[0] == 2
    for text in ("{", "[]", '{"version": 99}', '{"version": 1, "run": 3}'):
        Path(run("a"), "summary.json").write_text(text)
        assert check("a")[0] == 2
    Path("a/summary.json").unlink()
    Path("a/campaign.json").write_text('{"version": 1, "runs": []}')
    assert check("a")[0] == 2


def test_a_relative_limit_pairs_the_runs_of_each_seed():
    campaign("c", {("auto", 1): 10, ("pf", 1): 20, ("auto", 2): 50, ("pf", 2): 90})
    limit = "classes.voice 2.0.delay_ms.p95 <= {} of policy=pf"
    assert check("c", "--expect", limit.format("56%"))[0] == 0
    status, output = check("c", "--expect", limit.format(0.5))
    assert (status, output.count("FAILED"), "auto+predict seed=2" in output) == (1, 1, True)
    assert check("c", "--expect", limit.format(0.5) + " where seed=1 and policy=auto")[0] == 0


def test_a_run_that_overwrote_a_campaign_is_the_one_judged():
    assert check(run(campaign("c", {("auto", 1): 10}), kbps=0))[0] == 1


def test_a_campaign_with_an_unfinished_run_fails():
    assert check(campaign("c", {("auto", 1): 10, ("pf", 1): None}))[0] == 1


@pytest.mark.parametrize(
    ("now", "tolerances", "status"),
    [
        ({"p95": 104.9}, [], 0),
        ({"p95": 105.1}, [], 1),
        ({"p95": 50}, [], 0),
        ({"p95": None}, [], 1),
        ({"kbps": 949}, [], 1),
        ({"kbps": 2000, "backlog_ms": 5000}, [], 0),
        ({"classes": {}}, [], 1),
        ({"p95": 109}, ["10%"], 0),
        ({"p95": 100.01}, ["0"], 1),
        ({"p95": 103}, ["classes.*.delay_ms.p95=2", "10%"], 1),
        ({"backlog_ms": 600}, ["delay_ms.p95=10%"], 1),
        ({}, ["delay_ms.p96=10%"], 2),
        ({}, ["10"], 2),
    ],
)
def test_only_a_move_for_the_worse_beyond_the_tolerance_fails(now, tolerances, status):
    options = [word for tolerance in tolerances for word in ("--tolerance", tolerance)]
    folders = run("new", **{"p95": 100} | now), "--baseline", run("old", p95=100)
    assert check(*folders, *options)[0] == status


def test_a_baselines_runs_are_matched_by_setting_and_must_all_be_there():
    campaign("old", {("auto", 1): 10, ("pf", 1): 90})
    campaign("more", {("pf", 1): 90, ("rr", 1): 500, ("auto", 1): 10})
    campaign("swapped", {("auto", 1): 90, ("pf", 1): 10})
    campaign("fewer", {("auto", 1): 10})
    statuses = [check(new, "--baseline", "old")[0] for new in ("more", "swapped", "fewer", "old")]
    assert statuses == [0, 1, 1, 2]
    assert "moved from 10 to 90 (+800.0%)" in check("swapped", "--baseline", "old")[1]


@pytest.mark.parametrize("stored", sorted(RELEASED.glob("*/result")), ids=lambda p: p.parent.name)
def test_a_baseline_of_any_release_judges_a_new_run_in_a_moved_folder(stored):
    old = load_run(stored).summary
    settings = portable(Run.model_validate(old["run"]).model_dump(mode="json"))
    for folder, factor in (("same", 1), ("worse", 0.5)):
        figures = {"run": settings, "throughput_kbps": factor * old["throughput_kbps"]}
        Result(old | figures | {"versions": {}}, {}).save(Path(folder))
    Path("alone").mkdir()
    shutil.copy(stored / "summary.json", "alone")
    status, said = check("same", "--baseline", stored)
    assert status == 0 and "SKIPPED" not in said
    assert [check("worse", "--baseline", each)[0] for each in (stored, "alone")] == [1, 1]


@pytest.mark.parametrize(
    ("seeds", "limit", "status", "words"),
    [
        ([[5] * 121], "delivered_share>=99.9%", 0, ""),
        ([[5] * 120 + [LOST]], "delivered_share>=99.9%", 1, "is 0.991736"),
        ([[5] * 121], "late_share<=0.1%", 1, "121 are too few packets to tell: this needs 1,000"),
        ([[5] * 121], "late_share<=1%", 0, ""),
        ([[5] * 121], "late_share==0", 0, ""),
        ([[5] * 121] * 8, "late_share<=0.1%", 1, "968 are too few"),
        ([[5] * 121] * 8 + [[700] + [5] * 120], "late_share<=0.1%", 0, ""),
        ([[5] * 121] * 8 + [[700] * 2 + [5] * 119], "late_share<=0.1%", 1, "is 0.00183655"),
        ([[5] * 1000, [700] * 2 + [5] * 998], "late_share<=0.1%", 1, "seed=2"),
        ([[5] * 121], "delay_ms.p999<=9", 1, "too few packets to tell"),
        ([[5] * 600, [5] * 599 + [50]], "delay_ms.p999<=9", 0, ""),
        ([[5] * 600, [5] * 597 + [50] * 3], "delay_ms.p999<=9", 1, "is 50"),
        ([[5] * 600, [5] * 598 + [LOST] * 2], "delay_ms.p999<=9", 1, "were lost"),
        ([[5] * 95 + [LOST] * 5], "delay_ms.p95<=9", 0, ""),
        ([[5] * 94 + [LOST] * 6], "delay_ms.p95<=9", 1, "were lost"),
        ([[5] * 99 + [LOST]], "delay_ms.max<=9", 1, "were lost"),
    ],
)
def test_a_limit_needs_enough_packets_and_counts_the_lost(seeds, limit, status, words):
    campaign("c", {("pf", seed): own for seed, own in enumerate(seeds, 1)})
    found, said = check("c", "--expect", f"classes.voice 2.0.{limit}")
    assert found == status and words in said


def test_losing_packets_never_improves_on_a_baseline():
    run("old", voice=[5] * 90 + [50] * 10)
    run("new", voice=[5] * 90 + [LOST] * 10)
    status, said = check("new", "--baseline", "old", "--tolerance", "50%")
    assert status == 1 and "p95 moved from 50 to infinite" in said and "IMPROVED" not in said


@pytest.mark.parametrize(("base", "share"), [("pf", 0.25), ("pf+predict", 0.5)])
def test_a_limit_tells_the_arms_of_one_policy_apart(base, share):
    campaign("c", {("pf", 1): 40, ("pf+predict", 1): 20, ("auto", 1): 10})
    limit = f"interactive.delay_ms.p95 == {share} of policy={base} where policy=auto"
    assert check("c", "--expect", limit) == (0, "4 passed\n")


def test_junit_holds_each_verdict_and_never_an_earlier_one():
    Path("limits.txt").write_text("\ufeff# ours\r\ndelay_ms.p95<=30  # ms\r\nnone\x1b<1\r\n")
    assert check(run("a"), "--limits", "limits.txt", "--junit", "out/j.xml")[0] == 2
    suite = ElementTree.parse("out/j.xml").find("testsuite")
    assert [suite.get(name) for name in ("tests", "failures", "errors")] == ["3", "1", "1"]
    assert suite.find("testcase[failure]").get("name") == "delay_ms.p95<=30"
    check("absent", "--junit", "out/j.xml")
    assert ElementTree.parse("out/j.xml").find("testsuite").get("tests") == "1"


def test_a_program_that_crashed_fails_whatever_it_delivered():
    run("crashed", incomplete="the program ended with status 3.")
    status, said = check("crashed", "--expect", "throughput_kbps>1")
    assert status == 1 and "status 3" in said
