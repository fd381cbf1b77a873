"""UEs' SRs and BSRs in real ns-3, against the packets that ns-3's own traces show."""

import math
from collections import defaultdict
from itertools import accumulate, pairwise

import pytest

from tests.support import ns3_programs as programs
from tests.support.ns3_programs import arguments, attributes, scheduled
from tests.support.small_cells import small_run
from ulsched.agent import ulsched_pb2 as pb
from ulsched.agent.config import AgentConfig
from ulsched.agent.watch.recording import open_recording
from ulsched.experiments.simulation import simulate
from ulsched.hosts.agent_process import AgentProcess
from ulsched.lte.bsr import bsr_index

PDCP_HEADER_BYTES = RLC_BYTES_PER_SDU = 2
BUILD_TO_AIR_SUBFRAMES = 4
WATCHED = ["--WatchAir=true", *attributes("LteRlcUm", MaxTxBufferSize=10**7)]
WEAK = arguments(ues=4, radius=30000, bytes=400, interval=10, seconds=0.8)


@pytest.fixture(scope="module")
def run():
    with AgentProcess(AgentConfig(target_bler=0.3, predict=False)) as agent:

        def run(*settings, host="wheel"):
            command = [programs.probed_program(host), *scheduled(Endpoint=agent.endpoint)]
            return programs.run([*command, *settings])

        yield run


@pytest.fixture(scope="module", params=programs.HOSTS)
def lossy(run, request):
    return run(*WEAK, *WATCHED, "--Signalling=true", host=request.param).events


def true_queue_bytes(events, rnti, arrived_by_us, built_by):
    """What RLC UM holds, as it counts it: arrivals, less the payload of the PDUs on the air."""
    sizes = [
        packet.bytes + PDCP_HEADER_BYTES
        for packet in events["true_arrival"]
        if packet.rnti == rnti and packet.subframe * 1000 + packet.microseconds < arrived_by_us
    ]
    sent = {
        pdu.sequence: pdu.payload_bytes
        for pdu in events["true_pdu"]
        if pdu.rnti == rnti and pdu.subframe - BUILD_TO_AIR_SUBFRAMES <= built_by
    }
    left = [end - sum(sent.values()) for end in accumulate(sizes) if end > sum(sent.values())]
    return left[-1] + RLC_BYTES_PER_SDU * len(left) if left else 0


def test_each_bsr_gives_the_true_queue_after_its_own_block(lossy):
    dci_heard_us = 214  # the end of the control region

    assert len(lossy["bsr"]) > 100
    for bsr in lossy["bsr"]:
        true = true_queue_bytes(lossy, bsr.rnti, bsr.created * 1000 + dci_heard_us, bsr.created)
        assert bsr.lcg2 == bsr_index(true), bsr


def test_a_stock_bsr_is_dated_by_the_blocks_that_it_allows_for(run):
    events = run(*arguments(ues=2, bytes=1400, interval=2), *WATCHED).events

    assert len(events["bsr"]) > 100
    for bsr in events["bsr"]:
        true = true_queue_bytes(events, bsr.rnti, (bsr.created + 1) * 1000, bsr.created)
        # A stock UE only guesses at the RLC headers of the blocks since its last arrival.
        assert bsr_index(max(true - 8, 0)) <= bsr.lcg2 <= bsr_index(true + 8), bsr


def test_a_bsr_arrives_only_when_its_block_is_decoded_and_so_out_of_order(lossy):
    decoded = {
        (harq.rnti, harq.granted + 2, harq.subframe - 1)
        for harq in lossy["harq"]
        if harq.outcome == pb.HARQ_DECODED
    }
    created = defaultdict(list)
    for bsr in lossy["bsr"]:
        assert (bsr.rnti, bsr.created, bsr.subframe) in decoded
        created[bsr.rnti].append(bsr.created)

    assert {4, 11} <= {bsr.subframe - bsr.created for bsr in lossy["bsr"]}
    assert any(later < earlier for times in created.values() for earlier, later in pairwise(times))


def test_the_enb_counts_the_bytes_that_the_ue_put_into_each_block(lossy):
    built = {(block.rnti, block.subframe): block for block in lossy["block"]}
    decoded = [harq for harq in lossy["harq"] if harq.outcome == pb.HARQ_DECODED]

    assert len(decoded) > 100
    for harq in decoded:
        block = built[harq.rnti, harq.granted + 2]
        assert harq.sdu_bytes == block.sdu_bytes
        assert 0 < block.control_bytes <= block.bytes - block.sdu_bytes


def test_every_kind_of_report_is_sent(lossy):
    (sent,) = lossy["signalled"]

    assert min(sent.srs, sent.regular, sent.periodic, sent.padding, sent.phrs) > 0


def test_a_phr_gives_the_power_that_the_ue_had_to_spare_or_lacked(tmp_path):
    settings = [*arguments(ues=4, radius=1000, bytes=1400, interval=8), *WATCHED]
    with AgentProcess(AgentConfig(), tmp_path / "run.rec") as agent:
        command = [programs.probed_program("wheel"), *scheduled(Endpoint=agent.endpoint)]
        often = attributes("UlschedUeMac", PeriodicPhrTimer="10ms")
        events = programs.run([*command, *settings, "--Signalling=true", *often]).events
    with open_recording(tmp_path / "run.rec") as recording:
        reports = [pb.Report.FromString(record.report) for record in recording]

    sent_dbm = {(p.rnti, p.subframe + 1): p.millidbm / 1000 for p in events["true_power"]}
    one_prb_db = defaultdict(list)
    for report in reports:
        for rnti, db, prbs in zip(report.phr_rnti, report.phr_db, report.phr_prbs, strict=True):
            assert max(db, 0) == pytest.approx(23 - sent_dbm[rnti, report.subframe], abs=0.51)
            one_prb_db[rnti].append(db + 10 * math.log10(prbs))

    # A lack of power shows in no trace, but must follow the width as a surplus does.
    headrooms_db = [db for report in reports for db in report.phr_db]
    assert -22 < min(headrooms_db) < -3 and max(headrooms_db) > 3
    assert all(max(levels) - min(levels) < 1.01 for levels in one_prb_db.values())


def test_an_idle_ue_waits_for_its_sr_opportunity(run):
    rare = arguments(ues=1, interval=150, seconds=1.5)

    events = run(*rare, "--Signalling=true", *attributes("UlschedUeMac", SrPeriod="40ms")).events

    times = [grant.subframe for grant in events["grant"]]
    first_grants = [now for before, now in pairwise(times) if now - before > 60]
    assert len(first_grants) > 3
    assert {subframe % 40 for subframe in first_grants} == {2}  # RNTI 1 sends in subframe 1


def test_timers_of_zero_turn_periodic_reports_off(run):
    off = attributes("UlschedUeMac", PeriodicBsrTimer="0s", PeriodicPhrTimer="0s")

    output = run("--Signalling=true", *off)

    (sent,) = output.events["signalled"]
    assert sent.periodic == sent.phrs == 0
    assert output.results["uplink"]["received"] == output.results["uplink"]["sent"]


def test_two_groups_are_reported_apart_under_am_and_real_rrc(run):
    output = run(
        "--Signalling=true", "--gbr=true", "--interval=3", *programs.AM, *programs.REAL_RRC
    )

    assert any(bsr.lcg1 > 0 and bsr.lcg2 > 0 for bsr in output.events["bsr"])
    assert output.results["uplink"]["received"] == output.results["uplink"]["sent"]


def test_signalling_follows_a_ue_through_handover(run):
    moving = arguments(enbs=2, ues=2, handover="true", seconds=0.6)

    output = run(*moving, "--Signalling=true", *programs.REAL_RRC)

    assert output.results["handovers"] == 2
    assert output.results["uplink"]["received"] > 0.9 * output.results["uplink"]["sent"]


def test_the_helper_works_under_a_stock_scheduler():
    program = programs.probed_program("wheel")

    free, signalled = (programs.run([program, f"--Signalling={on}"]).results for on in (0, 1))

    assert signalled["uplink"]["received"] == signalled["uplink"]["sent"]
    assert signalled["uplink"]["p95_ms"] > free["uplink"]["p95_ms"]


SLOW_REPORTS = {"signalling": {"sr_period_ms": 20, "bsr_period_ms": 20}, "path_loss_db": 112}
GAME = [{"traffic": "constant-rate", "rate_kbps": 60, "packet_bytes": 125}]


ALWAYS_LATE = {
    "ns3::UlschedFfMacScheduler::Timing": "deadline",
    "ns3::UlschedFfMacScheduler::AgentLatency": "1ms",
}


@pytest.mark.parametrize(
    "stock", [{"agent": {"policy": "stock"}}, {"ns3": ALWAYS_LATE}], ids=["alone", "as fallback"]
)
def test_a_stock_scheduler_leaves_no_bytes_to_the_retransmission_bsr_timer(stock):
    # Small blocks fill up without a BSR, and packets join the queue unreported.
    run = small_run(GAME, count=5, seconds=2, **stock, **SLOW_REPORTS)

    summary = simulate(run).summary

    assert summary["grants"]["issued"] == 0
    assert summary["delay_ms"]["p99"] < 100  # the timer takes 320 ms


def test_an_am_retransmission_leaves_in_segments_when_no_grant_holds_it():
    # A frame that found the cell idle left in wide blocks. Some fail, and then the cell is busy.
    run = small_run(
        [{"traffic": "constant-rate", "rate_kbps": 300, "packet_bytes": 4000}],
        count=6,
        seconds=3,
        cell={"rlc": "am", "rlc_timers": "srsran"},
        agent={"policy": "stock"},
        fading={"speed_kmh": 30},
        ns3={"ns3::PfFfMacScheduler::HarqEnabled": False},
    )

    summary = simulate(run).summary

    assert summary["stalls"] == []
    assert summary["delivered_share"] > 0.9
