"""`ulsched ns3 run` on a program that was compiled without our module."""

import json
import os
import re
import signal
import subprocess
import sys

import pytest

from tests.support import ns3_programs as programs
from tests.support.ns3_programs import AM, REAL_RRC, arguments, attributes
from ulsched.agent.config import AgentConfig
from ulsched.hosts.agent_process import AgentProcess
from ulsched.hosts.ns3 import preload

COMMAND = [sys.executable, "-m", "ulsched", "ns3", "run"]
OTHER_SCHEDULER = ["--scheduler=ns3::RrFfMacScheduler"]


@pytest.fixture(scope="module")
def agent():
    with AgentProcess(AgentConfig()) as process:
        yield process.endpoint


@pytest.fixture
def program():
    return str(programs.plain_program("wheel"))


@pytest.fixture
def run(agent, program, capfd):
    """Runs the program under the agent, and returns what it measured."""

    def run(*settings, program=program):
        outcome = preload.run([program, *settings], preload.preload_for(program), agent, {})
        printed = capfd.readouterr()
        assert outcome.status == 0, printed.err
        assert outcome.agent_subframes == outcome.subframes > 0
        assert outcome.grants_refused == 0 < outcome.grants_issued
        results = json.loads(printed.out.splitlines()[-1])
        assert results["overlaps"] == 0
        return results

    return run


@pytest.mark.parametrize("host", programs.HOSTS)
def test_output_and_exit_status_pass_through(host):
    done = programs.execute([*COMMAND, "--", programs.plain_program(host), "--status=7"])

    assert done.returncode == 7
    assert json.loads(done.stdout)["uplink"]["received"] > 0
    assert "the agent decided 800 of 800 subframes in 1 cell" in done.stderr


@pytest.mark.parametrize("kind", [[], ["--enbs=2"], AM], ids=["one cell", "two cells", "RLC AM"])
def test_at_light_load_it_is_as_good_as_stock(run, program, kind):
    load = [*arguments(ues=6, seconds=1), *kind]

    ours, stock = run(*load), programs.run([program, *load]).results

    assert ours["grant_digest"] != stock["grant_digest"]
    assert ours["uplink"]["received"] >= stock["uplink"]["received"]
    assert ours["uplink"]["p95_ms"] <= 1.25 * stock["uplink"]["p95_ms"]
    assert ours["downlink"]["received"] == stock["downlink"]["received"]


@pytest.mark.parametrize("radius", [2000, 25000])
def test_in_overload_it_delivers_at_least_as_much_as_stock(run, program, radius):
    load = arguments(ues=6, bytes=1200, interval=2, radius=radius)

    ours, stock = run(*load)["uplink"], programs.run([program, *load]).results["uplink"]

    assert stock["sent"] > ours["received"] >= stock["received"]


@pytest.mark.parametrize(
    "settings",
    [
        pytest.param(REAL_RRC, id="real RRC"),
        pytest.param([*AM, *REAL_RRC, "--gbr=true"], id="two AM bearers"),
        pytest.param([*OTHER_SCHEDULER, "--harq=false"], id="HARQ off"),
        *(pytest.param([f"--prbs={n}"], id=f"{n} PRBs") for n in (6, 15, 50, 75, 100)),
        pytest.param(
            [*arguments(ues=45, interval=100), *attributes("LteEnbRrc", SrsPeriodicity=80)],
            id="45 UEs",
        ),
    ],
)
def test_every_packet_arrives_with(run, settings):
    uplink = run("--seconds=0.2", *settings)["uplink"]

    assert uplink["received"] == uplink["sent"] > 0


@pytest.mark.parametrize("rrc", [[], REAL_RRC], ids=["ideal RRC", "real RRC"])
def test_ues_are_served_after_an_x2_handover(run, rrc):
    results = run(*arguments(enbs=2, ues=2, handover="true", seconds=0.6), *rrc)

    assert results["handovers"] == 2
    assert results["uplink"]["received"] > 0.9 * results["uplink"]["sent"]


def test_each_cell_keeps_to_its_part_of_the_band_under_hard_reuse(run):
    results = run(*arguments(enbs=3, reuse="ns3::LteFrHardAlgorithm", interval=2, seconds=0.1))

    # ns-3's table for 25 PRBs: 8 from 0, 8 from 8 and 9 from 16.
    assert results["prbs"] == [[0, 7], [8, 15], [16, 24]]


def test_a_ue_keeps_to_its_own_part_of_the_band_under_soft_reuse(run, program):
    load = arguments(ues=1, reuse="ns3::LteFrSoftAlgorithm", interval=1, bytes=1400, seconds=0.1)
    barred = attributes("LteFrSoftAlgorithm", AllowCenterUeUseEdgeSubBand="false")

    ((lowest, highest),) = run(*load, *barred)["prbs"]

    assert 8 <= lowest < highest <= 24  # the first 8 PRBs are for the cell's edge


def test_the_programs_own_scheduler_keeps_the_downlink(run, program):
    own = ["--scheduler=ns3::TdBetFfMacScheduler", "--ues=8"]

    ours = run(*own)["downlink"]

    assert ours == programs.run([program, *own]).results["downlink"]
    assert ours != programs.run([program, "--ues=8"]).results["downlink"]


def test_harq_that_the_program_turned_off_stays_off_in_the_uplink(agent, capfd):
    # This build prints HARQ outcomes, and links our module already.
    program = str(programs.probed_program("wheel"))
    weak = [*arguments(ues=6, radius=70000, harq="false"), *programs.scheduled()]

    outcome = preload.run([program, *weak], preload.preload_for(program), agent, {})

    outcomes = set(re.findall(r"^harq \d+ \d+ \d+ (\d \d)", capfd.readouterr().out, re.MULTILINE))
    assert outcome.agent_subframes == outcome.subframes == 800
    assert outcomes == {"1 0", "1 2", "1 3"}  # one transmission: decoded, lost or unused


def test_carrier_aggregation_is_refused_by_name(agent, program):
    carriers = attributes("LteHelper", UseCa="true", NumberOfComponentCarriers=2)

    done = programs.execute([*COMMAND, "--agent", agent, "--", program, *carriers])

    assert done.returncode == 1
    assert "carrier aggregation is not supported" in done.stderr


@pytest.mark.parametrize(
    ("options", "settings", "message"),
    [
        ([], ["--enbs=0", "--ues=0"], "the hook never engaged"),
        (["--set", "Timing=deadline", "--set", "AgentLatency=1ms"], [], "decided no subframe"),
        (["--set", "Timming=ahead"], [], "Timming=ahead: no such attribute"),
        (["--set", "MaxGrants=500"], [], "MaxGrants=500"),
        (["--set", "HarqEnabled=false"], [], "would do nothing"),
    ],
)
def test_a_run_that_the_agent_had_no_part_in_fails(agent, program, options, settings, message):
    done = programs.execute([*COMMAND, "--agent", agent, *options, "--", program, *settings])

    assert done.returncode == 1
    assert message in done.stderr


def test_a_script_runs_once_its_ns3_is_named(agent, program, tmp_path):
    script = tmp_path / "two runs.sh"
    script.write_text(f'#!/bin/sh\n"{program}" --seconds=0.1\n"{program}" --seconds=0.1\n')
    script.chmod(0o755)

    unnamed = programs.execute([*COMMAND, "--agent", agent, "--", script])
    named = programs.execute([*COMMAND, "--agent", agent, "--ns3", "wheel", "--", script])

    assert unnamed.returncode == 1 and "--ns3" in unnamed.stderr
    assert named.returncode == 0 and "1200 of 1200 subframes in 2 cells" in named.stderr


def test_a_signal_ends_the_program_and_leaves_nothing(agent, tmp_path):
    program = programs.probed_program("wheel")
    command = [*COMMAND, "--agent", agent, "--", program, "--seconds=1000", *programs.scheduled()]
    environment = os.environ | {"TMPDIR": str(tmp_path)}

    with subprocess.Popen(command, stdout=subprocess.PIPE, env=environment) as process:
        assert process.stdout.readline().startswith(b"decision")
        process.terminate()
        process.communicate(timeout=60)

    assert process.returncode == 128 + signal.SIGTERM
    assert not list(tmp_path.iterdir())
