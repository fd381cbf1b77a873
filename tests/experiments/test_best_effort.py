"""The classic rules are told which flows are uploads."""

import pytest

from tests.support.small_cells import ulsched
from ulsched.experiments.scenario import Run, changed, load_scenario
from ulsched.hosts.ns3.best_effort import CLASSIC_RULES, class_notes, with_best_effort
from ulsched.policies.table import POLICIES
from ulsched.results.campaign.campaign import load_campaign

EVERYDAY = load_scenario("everyday")
CALL, UPLOAD = {"name": "call", "traffic": "voip"}, {"name": "upload", "traffic": "tcp-upload"}


def told(*ues, **agent):
    groups = [{"path_loss_db": 100, "flows": flows} for flows in ues]
    scenario = changed(EVERYDAY, ues=groups, agent={"policy": "edf", **agent})
    return with_best_effort(Run(scenario=scenario)).scenario


@pytest.mark.parametrize(
    "policy", ["mine.py:Mine", *(p for p in POLICIES if p not in CLASSIC_RULES)]
)
def test_other_policies_runs_are_unchanged(policy):
    run = Run(scenario=changed(EVERYDAY, agent={"policy": policy}))
    assert with_best_effort(run) is run


def test_an_upload_gets_a_qci_that_no_timed_flow_has():
    scenario = told([CALL], [CALL | {"qci": 8}], [UPLOAD, CALL | {"qci": 1}])
    assert [flow.qci for flow in scenario.flows] == [9, 8, 6, 1]
    assert [(known.qci, known.reward) for known in scenario.agent.classes.values()] == [
        ([6], "utility")
    ]
    assert class_notes(scenario) == {"best_effort": ["upload"], "class_warnings": []}


def test_the_users_own_class_stands():
    assert class_notes(told([UPLOAD], classes={"mine": {"qci": [9]}}))["best_effort"] == []


def test_a_call_is_never_demoted_for_sharing_an_lcg_with_an_upload():
    notes = class_notes(told([CALL, UPLOAD | {"qci": 8}]))
    assert not notes["best_effort"] and "shares an LCG with call" in notes["class_warnings"][0]


def test_a_class_that_captures_another_bearer_of_its_lcg_is_named():
    bulk = {"bulk": {"qci": [8], "reward": "utility"}}
    scenario = told([CALL, UPLOAD | {"qci": 8}], [CALL], policy="delay", classes=bulk)
    (warning,) = class_notes(scenario)["class_warnings"]
    assert "'bulk' also captures call (QCI 9)" in warning


def test_edf_is_told_of_the_uploads_and_the_report_says_so(tmp_path):
    untold = 'agent.classes={},{"all": {"qci": [9]}}'
    options = ["--policy", "edf", "--set", untold, "--seconds", 2, "--out", tmp_path]
    done = ulsched("compare", "everyday", *options)
    said = "Under edf, these are best effort: upload."
    assert said in done.stdout and said in (tmp_path / "report.html").read_text()
    told, plain = (run.summary["classes"]["call"] for run in load_campaign(tmp_path).runs)
    assert told["offered_kbps"] == plain["offered_kbps"]
    assert told["delay_ms"]["p95"] < 0.5 * plain["delay_ms"]["p95"]
