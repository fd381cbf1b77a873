import numpy as np
import pytest

from tests.support.campaigns import Scripted, campaign
from tests.support.small_cells import small_run
from ulsched.experiments.simulation import simulate
from ulsched.results.campaign.settings import Setting
from ulsched.studies.paper import interference, sections
from ulsched.studies.paper.examples import two_user_optimum
from ulsched.studies.paper.interference import Layout
from ulsched.studies.paper.run_length import p95_at
from ulsched.studies.paper.study import FULL, QUICK, study_runs


def test_the_drawn_example_has_the_papers_optimum():
    prbs, price = two_user_optimum()
    assert prbs == pytest.approx(5, abs=0.01)
    assert price / 180 == pytest.approx(110 * np.log2(1 + 10**0.4))


def test_with_wrap_around_every_site_has_two_full_rings_of_neighbours():
    sites = interference.site_positions(Layout())
    distances = np.abs(sites[:, None, :1] - sites[None]).min(axis=2) / np.sqrt(3)
    rings = [0] + [1] * 6 + [np.sqrt(3)] * 6 + [2] * 6
    assert np.sort(distances) == pytest.approx(np.tile(rings, (19, 1)))


def test_ues_spread_evenly_over_sectors_and_reach_the_cell_radius():
    loss_db = interference.coupling_loss_db(
        Layout(shadowing_db=0), 22_800, np.random.default_rng(1)
    )
    assert np.bincount(loss_db.argmin(axis=1)) == pytest.approx(np.full(57, 400), rel=0.2)
    worst_corner_db = 128.1 + 12 * (60 / 70) ** 2
    assert 128.1 < loss_db.min(axis=1).max() <= worst_corner_db


def test_shadowing_has_the_papers_spread_and_correlation():
    shadowing_db = interference.shadowing_db(Layout(), 20_000, np.random.default_rng(1))
    assert shadowing_db.std() == pytest.approx(8.9, abs=0.1)
    assert np.corrcoef(shadowing_db[:, 0], shadowing_db[:, 7])[0, 1] == pytest.approx(0.5, abs=0.02)


def test_interference_follows_the_ues_power():
    quiet = interference.over_thermal_db(Layout(ue_power_dbm=-50), snapshots=1)
    usual = interference.over_thermal_db(Layout(), snapshots=1)
    louder = interference.over_thermal_db(Layout(p0_dbm=-50, ue_power_dbm=33), snapshots=1)
    assert quiet.max() < 0.01
    assert 10 ** (louder / 10) - 1 == pytest.approx(10 * (10 ** (usual / 10) - 1))


def test_the_full_study_runs_each_setting_once_on_five_seeds():
    seeds = {}
    for run in study_runs(FULL):
        seeds.setdefault(Setting.of(run.model_dump(mode="json")), []).append(run.seed)
    assert {tuple(each) for each in seeds.values()} == {(1, 2, 3, 4, 5)}


def test_the_study_never_runs_the_default_policy():
    policies = {run.scenario.agent.policy for run in study_runs(FULL)}
    assert policies == {"delay", "queue", "max-weight", "rr", "pf", "stock"}


def test_a_long_run_gives_the_p95_of_a_shorter_one():
    flows = [{"traffic": "streaming-video", "rate_kbps": 3000}]
    short, long = (
        simulate(small_run(flows, seconds=seconds, count=4, agent={"policy": "stock"}))
        for seconds in (0.5, 1)
    )
    assert p95_at(long, 500) == pytest.approx(short.summary["delay_ms"]["p95"])
    assert long.summary["delay_ms"]["p95"] > 1.2 * short.summary["delay_ms"]["p95"]


def test_the_report_has_our_ratios_and_says_where_the_delay_policy_loses(tmp_path):
    runs = study_runs(QUICK._replace(seconds=0.3, long_seconds=0.6))
    report = sections.report(campaign(tmp_path, runs, Scripted()))
    ratios = {row[2]: (row[3], row[5]) for row in report.gist[0].rows if row[0] == "micro"}
    assert ratios == {
        "delay": ("1×", "1.00×"),
        "max-weight": ("1.8×", "3.00×"),
        "queue": ("1.4×", "2.00×"),
    }
    parts = [part for section in report.sections for part in section.parts]
    assert "In micro the delay policy is not shown to beat rr at load 1; rr at load 0.6." in parts
    assert all(part.rows for part in parts if hasattr(part, "rows"))
    names = {"hol", "macro-live", "macro-streaming", "macro-all", "micro", "load"}
    names |= {"headline", "reward", "optimality", "interference", "run-length"}
    assert {part.name for part in parts if hasattr(part, "caption")} == names
