"""With no settings, ulsched does no worse than a program's own scheduler in ordinary cells."""

import json
from statistics import geometric_mean

import pytest

from tests.support import ns3_programs as programs
from tests.support.ns3_programs import AM, arguments, attributes
from ulsched.agent.config import AgentConfig
from ulsched.experiments.scenario import Run, changed, load_scenario
from ulsched.experiments.simulation import simulate
from ulsched.hosts.agent_process import AgentProcess
from ulsched.hosts.ns3 import preload

CASES = {
    "light beside uploads": [
        *arguments(ues=6, uploads=2, bytes=100),
        *attributes("LteRlcUm", MaxTxBufferSize=1_000_000),
        *attributes("TcpSocket", SegmentSize=1400),
    ],
    "AM, small packets": [*arguments(ues=6, bytes=60), *AM],
    "AM, two cells": [*arguments(cells=2, ues=3), *AM],
    "AM, three cells": [*arguments(cells=3, ues=4, RngRun=2), *AM],
    "no HARQ": [*arguments(cells=3, ues=3), *attributes("PfFfMacScheduler", HarqEnabled="false")],
    "UM, three cells": arguments(cells=3, ues=4),
    "full power": [
        *arguments(cells=3, ues=3),
        *attributes("LteUePhy", EnableUplinkPowerControl="false", TxPower=23),
    ],
    "a fast stream": arguments(ues=1, radius=100, bytes=1400, gapMs=0.8, poisson=0, seconds=1.5),
    "a steady stream": arguments(ues=1, radius=100, prbs=50, bytes=1000, gapMs=1, poisson=0),
    "uploads with the default buffer": [
        *arguments(ues=3, uploads=2, bytes=100),
        *attributes("TcpSocket", SegmentSize=1400),
    ],
}


@pytest.fixture(scope="module")
def agent():
    with AgentProcess(AgentConfig()) as process:
        yield process.endpoint


def result_in(output):
    return json.loads(output.partition("RESULT ")[2].splitlines()[0])


@pytest.mark.parametrize("case", CASES)
def test_it_is_no_worse_than_stock(agent, capfd, case):
    program = str(programs.plain_program("debian", "cells"))
    command = [program, *CASES[case]]
    stock = result_in(programs.execute(command).stdout)
    outcome = preload.run(command, preload.preload_for(program), agent, {})
    ours = result_in(capfd.readouterr().out)

    assert outcome.agent_subframes == outcome.subframes > 0
    assert ours["silent_ues"] <= stock["silent_ues"]
    assert ours["delivered"] >= stock["delivered"] - max(2, 0.01 * stock["sent"])
    assert ours["p95_ms"] <= 1.1 * stock["p95_ms"] + 2
    assert ours["upload_kb"] >= 0.9 * stock["upload_kb"]


def summary_of(name, seconds, policy, seed=1):
    scenario = changed(load_scenario(name), seconds=seconds, agent={"policy": policy})
    return simulate(Run(scenario=scenario, seed=seed)).summary


def classes_taken_for_uploads(summary):
    bulk_ms = summary["cells"][0]["agent"]["bulk_ms"]
    return [flow["class"] for flow in summary["flows"] if bulk_ms.get(str(flow["rnti"]))]


@pytest.fixture(scope="module")
def everyday():
    """Three seeds, since one has only a hundred voice packets."""
    return {p: [summary_of("everyday", 3, p, seed) for seed in (1, 2, 3)] for p in ("auto", "pf")}


def test_auto_finds_the_uploads(everyday):
    for summary in everyday["auto"]:
        assert classes_taken_for_uploads(summary) == ["upload", "upload"]
        assert summary["stalls"] == []


@pytest.mark.parametrize("name", ["game", "voice"])
def test_beside_uploads_auto_is_well_below_pf(everyday, name):
    auto_ms, pf_ms = (
        geometric_mean(each["classes"][name]["delay_ms"]["p95"] for each in seeds)
        for seeds in everyday.values()
    )
    assert auto_ms < 0.8 * pf_ms


def test_auto_takes_no_stream_of_a_busy_cell_for_an_upload():
    assert classes_taken_for_uploads(summary_of("micro", 2, "auto")) == []
