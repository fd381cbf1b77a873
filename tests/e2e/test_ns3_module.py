"""The scheduler inside real ns-3, against ns-3's own traces and its stock schedulers."""

import re
import signal
import subprocess
from collections import Counter

import pytest

from tests.support import ns3_programs as programs
from tests.support.ns3_programs import arguments, attributes, scheduled
from ulsched.agent import ulsched_pb2 as pb
from ulsched.agent.config import AgentConfig
from ulsched.hosts import toolchain
from ulsched.hosts.agent_process import AgentProcess
from ulsched.hosts.ns3 import build
from ulsched.paths import source_root

# Far enough for blocks to fail, and loaded enough for every subframe to hold several grants.
NOISY = [*arguments(ues=6, enbs=2, bytes=1000, interval=8), "--Signalling=true"]


@pytest.fixture(scope="module")
def agent():
    with AgentProcess(AgentConfig()) as process:
        yield process.endpoint


@pytest.fixture(params=programs.HOSTS)
def program(request):
    return programs.probed_program(request.param)


@pytest.fixture
def strict_program():
    return programs.probed_program("wheel")


def verdicts(output):
    return Counter(event.verdict for event in output.events["decision"])


@pytest.mark.parametrize("signalling", [False, True])
def test_the_agent_decides_every_subframe_and_every_packet_arrives(program, agent, signalling):
    output = programs.run([program, f"--Signalling={signalling:d}", *scheduled(Endpoint=agent)])

    uplink = output.results["uplink"]
    assert uplink["received"] == uplink["sent"] > 0
    assert set(verdicts(output)) == {pb.VERDICT_AGENT}
    # Only random access, which is over before the traffic starts, is the host's.
    late_grants = [grant for grant in output.events["grant"] if grant.subframe > 200]
    assert {grant.origin for grant in late_grants} == {pb.ORIGIN_AGENT}


def test_new_grants_and_retransmissions_never_overlap_and_a_seed_repeats(program, agent):
    first, again, other = (
        programs.run([program, *NOISY, f"--RngRun={run}", *scheduled(Endpoint=agent)])
        for run in (1, 1, 2)
    )

    assert any(harq.outcome == pb.HARQ_RETRYING for harq in first.events["harq"])
    assert first.results["overlaps"] == 0
    assert first.events == again.events
    assert first.results["grant_digest"] != other.results["grant_digest"]


@pytest.mark.parametrize("inner", ["Pf", "Rr", "Pss", "Cqa", "TdTbfq", "FdMt"])
def test_without_an_agent_the_fallback_grants_exactly_as_stock(strict_program, tmp_path, inner):
    load = arguments(ues=4, enbs=2, bytes=1000, interval=8, seconds=0.15, drain=0.05)
    inner = f"ns3::{inner}FfMacScheduler"
    nobody = dict(Endpoint=f"ipc://{tmp_path}/none", AgentTimeout="10ms", FallBack="true")

    stock = programs.run([strict_program, *load, f"--scheduler={inner}"])
    wrapped = programs.run([strict_program, *load, *scheduled(InnerScheduler=inner, **nobody)])

    assert wrapped.results == stock.results
    assert "the agent failed in 500 of a cell's 500 subframes" in wrapped.stderr


def test_the_fallback_retransmits_exactly_as_stock(strict_program, tmp_path):
    # An MCS chosen from the last block's SINR fails whenever the other cell joins in.
    load = [*NOISY[:-1], *attributes("FfMacScheduler", UlCqiFilter="PUSCH_UL_CQI")]
    nobody = dict(Endpoint=f"ipc://{tmp_path}/none", AgentTimeout="10ms", FallBack="true")

    stock = programs.run([strict_program, *load])
    wrapped = programs.run([strict_program, *load, *scheduled(**nobody)])

    assert any(harq.transmissions > 2 for harq in wrapped.events["harq"])
    assert wrapped.results == stock.results


def test_an_absent_agent_stops_the_program_with_the_fix(program, tmp_path):
    done = programs.execute(
        [program, *scheduled(Endpoint=f"ipc://{tmp_path}/none", AgentTimeout="50ms")]
    )

    assert done.returncode == 1
    assert "ulsched agent" in done.stderr and "FallBack" in done.stderr
    assert "uplink" not in done.stdout


@pytest.mark.parametrize("fault", [signal.SIGKILL, signal.SIGSTOP])
def test_an_agent_that_dies_or_freezes_stops_the_program(strict_program, fault):
    with AgentProcess(AgentConfig()) as agent:
        settings = scheduled(Endpoint=agent.endpoint, AgentTimeout="3s")
        command = [strict_program, "--seconds=1000", *settings]
        pipes = dict(stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)
        with subprocess.Popen(command, **pipes) as simulation:
            assert simulation.stdout.readline().split() == ["decision", "0", str(pb.VERDICT_AGENT)]
            agent.process.send_signal(fault)
            _, errors = simulation.communicate(timeout=120)

    assert simulation.returncode == 1
    assert errors.startswith("ulsched: ns-3 cell 1") and "agent" in errors


def test_late_replies_follow_the_simulated_latency_and_repeat(strict_program, agent):
    # P(late) = exp(-(500 - 200) / 300) = 37%.
    timing = dict(Timing="deadline", Budget="500us", AgentLatency="200us", AgentJitter="300us")
    command = [strict_program, *NOISY, *scheduled(Endpoint=agent, **timing)]

    first, again = programs.run(command), programs.run(command)

    counts = verdicts(first)
    assert set(counts) == {pb.VERDICT_AGENT, pb.VERDICT_LATE}
    assert counts[pb.VERDICT_LATE] / counts.total() == pytest.approx(0.37, abs=0.05)
    assert first.events == again.events
    assert first.results["overlaps"] == 0
    assert first.results["uplink"]["received"] > 0.9 * first.results["uplink"]["sent"]


def test_ahead_timing_hides_a_latency_that_a_deadline_cannot(strict_program, agent):
    def run(**timing):
        settings = scheduled(Endpoint=agent, AgentLatency="2500us", **timing)
        return programs.run([strict_program, "--Signalling=true", *settings])

    in_time = run(Timing="ahead", AheadSubframes=3)

    assert verdicts(in_time) == {pb.VERDICT_LATE: 3, pb.VERDICT_AGENT: 797}
    assert in_time.results["uplink"]["received"] == in_time.results["uplink"]["sent"]
    assert verdicts(run(Timing="ahead", AheadSubframes=2))[pb.VERDICT_AGENT] == 0
    assert verdicts(run(Timing="deadline"))[pb.VERDICT_AGENT] == 0


def test_the_limits_on_grants_and_retransmissions_hold(strict_program, agent):
    settings = scheduled(Endpoint=agent, MaxGrants=1, MaxRetransmissions=1)
    weak = arguments(ues=6, radius=40000, interval=4, bytes=100)

    events = programs.run([strict_program, *weak, *settings]).events

    issued = Counter(grant.subframe for grant in events["grant"] if grant.origin == pb.ORIGIN_AGENT)
    assert max(issued.values()) == 1
    assert max(harq.transmissions for harq in events["harq"]) == 2


@pytest.mark.parametrize(
    ("settings", "named"),
    [
        (scheduled(Timing="soon"), "deadline"),
        (scheduled(AgentLatency="1ms"), "Timing"),
        (scheduled(HookOptions="colour=red"), "colour"),
        (scheduled(InnerScheduler="ns3::Node"), "InnerScheduler"),
        ([*scheduled(SubbandPrbs=1), "--prbs=100"], "SubbandPrbs"),
        ([*scheduled(), *attributes("LteEnbPhy", MacToChannelDelay=3)], "MacToChannelDelay"),
    ],
)
def test_an_impossible_setting_is_named(strict_program, settings, named):
    done = programs.execute([strict_program, *settings])

    assert done.returncode == 1
    assert done.stderr.startswith("ulsched: ") and named in done.stderr


def test_the_minimal_example_runs(agent):
    source = source_root() / "ns3_patches" / "examples" / "ulsched-minimal.cc"
    example = build.build_program(programs.host("debian"), [source], programs.FLAGS)

    done = programs.execute([example], ULSCHED_ENDPOINT=agent)

    assert done.stdout.startswith("The agent decided 500 of 500 subframes."), done.stderr


def test_the_reader_of_rlcs_private_members_serves_other_files():
    """A source tree compiles each file alone, and a friend that a template defines is inline."""
    source = source_root() / "ns3_patches" / "model" / "ulsched-resends.cc"
    (compiled,) = build.compile_sources(programs.host("debian"), [source], ["-O0"])
    symbols = subprocess.check_output(["nm", "-C", compiled], text=True)
    declared = re.findall(r" (Get\w+)\(", source.with_suffix(".h").read_text())
    assert declared and all(f" T ns3::ulsched_detail::{name}(" in symbols for name in declared)


def test_the_module_compiles_without_warnings():
    flags = [*toolchain.STRICT_FLAGS, "-O0"]

    assert build.compile_sources(programs.host("wheel"), [build.module_source()], flags)
