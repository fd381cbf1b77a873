"""A short seeded run of the micro cell near capacity, under each policy and estimator."""

import os
from pathlib import Path

import pytest

from ulsched.experiments.campaign import comparison
from ulsched.experiments.campaign.analysis import by_setting, select
from ulsched.experiments.campaign.executors import Local
from ulsched.experiments.campaign.runner import run_campaign
from ulsched.experiments.progress import Progress
from ulsched.experiments.report.page import write_report
from ulsched.experiments.scenario import changed, load_scenario


@pytest.fixture(scope="module")
def summary(tmp_path_factory):
    out = Path(os.environ.get("ULSCHED_REGRESSION_OUT") or tmp_path_factory.mktemp("regression"))
    micro = [changed(load_scenario("micro"), seconds=3)]
    runs = comparison.sweep(micro, [1], policy=["delay", "queue", "max-weight", "rr"])
    runs += comparison.sweep(micro, [1], estimator=["paper", "oracle"])
    with Progress() as progress:
        outcome = run_campaign(runs, out, Local(), progress, overwrite=True)
    outcome.raise_if_failed()
    groups = by_setting(outcome.finished)
    write_report(outcome, "Regression run", comparison.sections(groups))
    return lambda **setting: select(groups, "micro", **setting)[0].summary


@pytest.mark.parametrize("policy", ["delay", "queue", "max-weight", "rr"])
def test_the_agent_decides_every_subframe_and_no_grant_is_refused(summary, policy):
    assert summary(policy=policy)["subframes"] == {"total": 3000, "agent": 3000, "fallback": 0}
    assert summary(policy=policy)["grants"]["refused"] == 0


@pytest.mark.parametrize(("policy", "lead"), [("queue", 1.3), ("max-weight", 1.2), ("rr", 3)])
def test_the_delay_policy_keeps_its_lead(summary, policy, lead):
    assert summary(policy=policy)["delay_ms"]["p95"] > lead * summary()["delay_ms"]["p95"]


def test_the_default_estimator_keeps_its_accuracy(summary):
    error_ms = summary()["hol_ms"]["error_mean"]
    assert error_ms < 0.45 * summary(estimator="paper")["hol_ms"]["error_mean"]
    assert error_ms < 6


def test_the_default_estimator_stays_near_the_oracle(summary):
    oracle = summary(estimator="oracle")
    assert oracle["hol_ms"]["error_mean"] < 2
    assert summary()["delay_ms"]["p95"] < 1.15 * oracle["delay_ms"]["p95"]
