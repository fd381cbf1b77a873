"""ns-3 and its agent on two cores."""

import os
from concurrent.futures import ThreadPoolExecutor

import pytest

from ulsched.experiments import records
from ulsched.experiments.cell_process import CellProcess
from ulsched.experiments.cores import free_core, one_core
from ulsched.experiments.scenario import Run, changed, load_scenario
from ulsched.experiments.simulation import calibrated_flows
from ulsched.hosts.agent_process import AgentProcess
from ulsched.hosts.ns3.build import find_ns3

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
        for overlap in False, True:
            with CellProcess(run, flows, agent.endpoint, ns3, overlap=overlap) as cell:
                results.append(cell.result())
                timed.append(len(records.read_records(cell._scratch).round_trips_us))
            assert results[-1].summary.pop("round_trip_us")["p50"] > 0
    in_turn, overlapped = results
    assert timed[0] == SUBFRAMES * scenario.cell.count > 10 * timed[1]
    assert overlapped.summary == in_turn.summary
    assert overlapped.packets == in_turn.packets
    assert overlapped.hol == in_turn.hol
    assert overlapped.details == in_turn.details


@pytest.mark.skipif(len(os.sched_getaffinity(0)) < 2, reason="needs two cores")
def test_a_run_takes_a_second_core_only_if_no_other_run_has_it(tmp_path, monkeypatch):
    monkeypatch.setenv("ULSCHED_CACHE", str(tmp_path))
    two = set(sorted(os.sched_getaffinity(0))[:2])

    def cores_of_a_run(meanwhile=lambda: None):
        os.sched_setaffinity(0, two)
        with one_core() as others:
            first, inner = os.sched_getaffinity(0), meanwhile()
            with free_core(others) as moved:
                second = os.sched_getaffinity(0)
        assert moved == (first != second)
        assert os.sched_getaffinity(0) == two
        return first, second, inner

    def in_a_thread(*arguments):
        with ThreadPoolExecutor(1) as thread:
            return thread.submit(cores_of_a_run, *arguments).result()

    first, second, (others_first, others_second, _) = in_a_thread(in_a_thread)
    assert first | second == two
    assert others_first == others_second == second
