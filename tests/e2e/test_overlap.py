"""ns-3 and its agent on two cores."""

import os
from concurrent.futures import ThreadPoolExecutor

import pytest

from ulsched.experiments.scenario import Run, changed, load_scenario
from ulsched.hosts.agent_process import AgentProcess
from ulsched.hosts.ns3 import records
from ulsched.hosts.ns3.build import find_ns3
from ulsched.hosts.ns3.cell_process import CellProcess
from ulsched.hosts.ns3.cores import one_core
from ulsched.hosts.ns3.scenario_host import calibrated_flows

SUBFRAMES = 700


@pytest.mark.parametrize(
    ("name", "estimator", "signalling"),
    [("three-cells", "bounds", "lte"), ("everyday", "oracle", "stock")],
)
def test_overlap_changes_no_result(name, estimator, signalling):
    scenario = load_scenario(name)
    scenario = changed(
        scenario,
        seconds=SUBFRAMES / 1000,
        warmup_seconds=0,
        agent=changed(scenario.agent, estimator=estimator),
        signalling=changed(scenario.signalling, kind=signalling),
    )
    run, ns3 = Run(scenario=scenario, seed=1), find_ns3()
    flows, results, timed = calibrated_flows(run, ns3), [], []
    with AgentProcess(scenario.agent) as agent:
        for agent_cpu in None, max(os.sched_getaffinity(0)):
            with CellProcess(run, flows, agent.endpoint, ns3, agent_cpu=agent_cpu) as cell:
                results.append(cell.result())
                timed.append(len(records.read_records(cell._scratch).round_trips_us))
            assert results[-1].summary.pop("round_trip_us")["p50"] > 0
            del results[-1].summary["wall_seconds"]
    in_turn, overlapped = results
    assert timed[0] == SUBFRAMES * scenario.cell.count > 10 * timed[1]
    assert overlapped.summary == in_turn.summary
    assert dict(overlapped.tables) == dict(in_turn.tables)


@pytest.mark.skipif(len(os.sched_getaffinity(0)) < 2, reason="needs two cores")
def test_a_run_takes_a_second_core_only_if_no_other_run_has_it(tmp_path, monkeypatch):
    monkeypatch.setenv("ULSCHED_CACHE", str(tmp_path))
    two = set(sorted(os.sched_getaffinity(0))[:2])

    def cores_of_a_run(meanwhile=lambda: None):
        os.sched_setaffinity(0, two)
        with one_core(with_spare=True) as spare:
            (own,), inner = os.sched_getaffinity(0), meanwhile()
        assert os.sched_getaffinity(0) == two
        return own, spare, inner

    def in_a_thread(*arguments):
        with ThreadPoolExecutor(1) as thread:
            return thread.submit(cores_of_a_run, *arguments).result()

    own, spare, (_, others_spare, _) = in_a_thread(in_a_thread)
    assert {own, spare} == two
    assert others_spare is None
