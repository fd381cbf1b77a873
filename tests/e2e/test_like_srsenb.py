"""`like = "srsenb"` in ns-3, beside what the testbed measured."""

import pytest

from ulsched.agent.config import AgentConfig
from ulsched.experiments.scenario import Run, Scenario
from ulsched.experiments.simulation import simulate
from ulsched.hosts.ns3.build import find_ns3


def lone_upload(path_loss_db, like):
    scenario = Scenario(
        like=like,
        seconds=1,
        cell={"prbs": 25},
        fading={"profile": "none"},
        agent=AgentConfig(policy="pf"),
        ues=[{"path_loss_db": path_loss_db, "flows": [{"traffic": "full-buffer"}]}],
    )
    return simulate(Run(scenario=scenario), find_ns3()).summary


def test_a_near_ue_gets_what_pucch_prach_and_16qam_leave():
    """20 PRBs in nine subframes and 12 in the tenth, at MCS 24: 1,335 and 807 bytes."""
    summary = lone_upload(80, "srsenb")
    assert summary["prb_share"] == pytest.approx(0.768, abs=0.02)
    assert summary["throughput_kbps"] == pytest.approx(8 * (0.9 * 1335 + 0.1 * 807), rel=0.04)


def test_a_far_ue_pays_for_the_receiver():
    def kbps_per_band(like):
        summary = lone_upload(126, like)
        return summary["throughput_kbps"] / summary["prb_share"]

    assert 0.4 < kbps_per_band("srsenb") / kbps_per_band(None) < 0.8
