"""`ulsched check`, on summaries whose figures are set by hand."""

import json
import shutil
from pathlib import Path
from xml.etree import ElementTree

import pytest
import typer
from typer.testing import CliRunner

from ulsched.cli.check import command

RELEASED = Path(__file__).with_name("results-v1")
RUN = json.loads((RELEASED / "summary.json").read_text())["run"]


@pytest.fixture(autouse=True)
def in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def check(*arguments):
    app = typer.Typer()
    app.command()(command)
    done = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    return done.exit_code, done.output


def run(folder, p95=20.0, kbps=1000.0, backlog_ms=500.0, policy="pf", seed=1, **more):
    def part(p95, kbps, upload):
        figures = {"delay_ms": {"p95": p95}, "throughput_kbps": kbps, "upload": upload}
        return figures | {"late_share": None if upload else 0.02}

    agent = RUN["scenario"]["agent"] | {"policy": policy}
    summary = {
        "version": 1,
        "throughput_kbps": kbps,
        "delay_ms": {"p95": backlog_ms},
        "classes": {"voice 2.0": part(p95, 16, False), "up": part(backlog_ms, kbps, True)},
        "stalls": [],
        "run": RUN | {"seed": seed, "scenario": RUN["scenario"] | {"agent": agent}},
    }
    Path(folder).mkdir(parents=True, exist_ok=True)
    Path(folder, "summary.json").write_text(json.dumps(summary | more))
    return folder


def campaign(folder, p95s):
    for (policy, seed), p95 in p95s.items():
        if p95:
            run(f"{folder}/runs/{policy}-{seed}", p95, policy=policy, seed=seed)
    names = [f"{policy}-{seed}" for policy, seed in p95s]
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


def test_the_output_names_the_field_its_value_and_a_near_spelling():
    assert (
        "delay_ms.p95 is 500, and must be <= 30"
        in check(run("a"), "--expect", "delay_ms.p95<=30")[1]
    )
    assert "Did you mean throughput_kbps?" in check("a", "--expect", "thruput_kbps>1")[1]


def test_a_run_that_delivers_nothing_or_stalls_fails_without_any_limit():
    assert check(run("a"))[0] == 0
    assert check(run("a", kbps=0), "--expect", "delay_ms.p95<=900")[0] == 1
    assert check(run("a", stalls=[{"ue": 0}]))[0] == 1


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
    assert (status, output.count("FAILED"), "auto seed=2" in output) == (1, 1, True)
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


def test_results_of_the_first_release_can_be_checked():
    shutil.copytree(RELEASED, "copy")
    assert check("copy", "--baseline", RELEASED, "--expect", "flows.0.throughput_kbps>=0")[0] == 0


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
