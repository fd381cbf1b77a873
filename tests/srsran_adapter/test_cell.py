import json
import time

import pytest

from tests.support.enb_shell import (
    C_RNTI,
    PHR,
    SIGNALLING_ONLY,
    SUSPENDED,
    EnbShell,
    mac_pdu,
    short_bsr,
)
from tests.support.hook_shell import reply_to
from ulsched.agent import ulsched_pb2 as pb
from ulsched.hosts.srsran.trace import scheduling_summary

UE, OTHER = 70, 71
GRANT = (UE, 4, 6, 9)


def start(agent, policy_args="", **options):
    shell = EnbShell(f"endpoint={agent.endpoint},timing=lockstep,{policy_args}", agent, **options)
    shell.set_ue(UE)
    shell.set_ue(OTHER)
    return shell


@pytest.fixture
def enb(agent):
    """Six subframes before the TTI wraps, so that every test crosses that."""
    with start(agent, tti=10233) as shell:
        shell.snapshot = shell.subframe()
        yield shell


def table(report, prefix, *columns):
    return list(zip(*(getattr(report, f"{prefix}_{name}") for name in columns), strict=True))


def harq(report):
    return table(report, "harq", "rnti", "grant_age", "outcome")


def send_block(enb, pdu, grant=GRANT):
    """Grant a block, and return the report of the subframe that receives it."""
    enb.subframe([grant])
    enb.idle(7)
    enb.receive(grant[0], pdu)
    return enb.subframe()


def test_the_handshake_has_the_rrcs_timers_and_ltes_delays(enb):
    cell = enb.snapshot.cell
    assert (cell.sr_period_subframes, cell.bsr_period_subframes) == (10, 40)
    assert (cell.max_transmissions, cell.prbs) == (5, 25)
    assert (cell.build_delay_subframes, cell.feedback_delay_subframes) == (4, 8)
    assert cell.cell_id == 1 and cell.HasField("quirks") and not cell.quirks.ListFields()


def test_subframes_count_on_when_the_tti_wraps(enb):
    counted = [report.subframe - enb.snapshot.subframe for report in enb.idle(12)]
    assert counted == list(range(1, 13))


def test_bearers_are_reported_with_their_qci_and_only_when_they_change(enb):
    enb.call("bearer", UE, 3, 7, False)
    enb.call("bearer", UE, 4, 8, True)
    [ue] = enb.subframe().ues
    bearers = [(each.lcid, each.lcg, each.qci, each.rlc_mode) for each in ue.bearers]
    assert bearers[2:] == [(2, 0, 0, pb.RLC_AM), (3, 2, 7, pb.RLC_UM), (4, 3, 8, pb.RLC_AM)]
    assert not enb.subframe().ues
    enb.set_ue(UE, (0, 0, 0, 2, *[-1] * 7))
    assert [each.lcid for each in enb.subframe().ues[0].bearers] == [0, 1, 2, 3]


def test_bearers_are_reported_with_their_priorities(enb):
    assert [each.priority for each in enb.snapshot.ues[0].bearers] == [1, 1, 3, 13, 11]
    enb.set_ue(UE, priorities=(1, 1, 3, 5, 11, *[1] * 6))
    assert enb.subframe().ues[0].bearers[3].priority == 5


@pytest.mark.parametrize("lcgs", [SIGNALLING_ONLY, (0, 0, 0, *[-1] * 8)])
def test_data_counts_while_a_reconfiguration_idles_its_bearers(enb, lcgs):
    enb.set_ue(UE, lcgs)
    assert not enb.subframe().ues
    report = send_block(enb, mac_pdu((1, bytes(5)), (4, bytes(90))))
    assert (report.harq_lcg_bytes, report.busy_rnti) == ([5, 0, 0, 90], [])


def test_bytes_on_a_bearer_that_the_scheduler_lacks_are_unknown_rather_than_none(enb):
    assert send_block(enb, mac_pdu((5, bytes(90)))).harq_lcg_bytes == [-1] * 4


def test_a_returning_phone_gets_its_serial_again_and_its_tunnel_stays_in_the_enb(enb):
    def serial(rnti, tunnel):
        enb.set_ue(rnti)
        enb.call("tunnel", rnti, tunnel)
        report = enb.subframe()
        del enb.ues[rnti]
        return report.ues[0].serial

    assert enb.snapshot.ues[0].serial == 0
    assert [serial(80, 5551), serial(81, 7772), serial(82, 5551), serial(80, 9993)] == [1, 2, 1, 3]


def test_a_grant_that_had_to_grow_narrows_the_next(enb):
    enb.call("limits", 100, 120, 0, False, 12)
    enb.subframe([(UE, 0, 1, 7), (OTHER, 1, 20, 9)])
    assert [grant[:3] for grant in enb.issued] == [(UE, 0, 2), (OTHER, 2, 18)]


def test_a_grant_that_cannot_be_made_decodable_is_refused(enb):
    enb.call("limits", 100, 120, 0, False, 12)
    enb.subframe([(OTHER, 1, 20, 9), (UE, 0, 1, 7)])
    assert table(enb.subframe(), "refused", "rnti", "reason") == [(UE, pb.REFUSAL_SIZE)]


@pytest.mark.parametrize(
    ("snr_db", "decoded", "is_reported"), [(1.5, False, False), (1.5, True, True), (6, False, True)]
)
def test_what_may_be_the_noise_after_a_missed_dci_is_no_measurement(
    enb, snr_db, decoded, is_reported
):
    enb.subframe([(UE, 4, 1, 9)])
    enb.idle(7)
    enb.call("snr", enb.tti, UE, snr_db)
    enb.receive(UE, mac_pdu(short_bsr(2, 0)), decoded)
    report = enb.subframe()
    assert table(report, "sinr", "rnti", "age") == [(UE, 0)] * is_reported
    assert all(sinr_db < snr_db - 1 for sinr_db in report.sinr_db)


def test_a_release_is_reported_even_as_another_ue_arrives(enb):
    enb.subframe([GRANT])
    del enb.ues[UE]
    enb.set_ue(99)
    enb.call("sr", enb.tti, UE)
    report = enb.subframe()
    assert (report.released_rnti, [ue.rnti for ue in report.ues]) == ([UE], [99])
    assert not any(later.harq_rnti or later.sr_rnti for later in [report, *enb.idle(10)])


def test_a_new_ue_is_off_limits_until_it_first_asks_for_a_grant(enb):
    def is_busy(asks):
        enb.set_ue(99, asks=asks)
        return 99 in enb.subframe().busy_rnti

    assert [is_busy(asks) for asks in (False, False, True, False)] == [True, True, False, False]


def test_grants_are_reported_with_whoever_chose_them(enb):
    enb.call("issue", OTHER, 0, 3, 1, True)
    report = enb.subframe([GRANT])
    assert table(report, "free", "first_prb", "prbs") == [(3, 22)]
    assert report.max_grants == 7
    columns = "rnti", "first_prb", "prbs", "mcs", "age", "block_bytes", "origin"
    assert table(enb.subframe(), "applied", *columns) == [
        (OTHER, 0, 3, 1, 1, 12, pb.ORIGIN_HOST),
        (*GRANT, 1, 120, pb.ORIGIN_AGENT),
    ]


def test_grants_that_the_enb_refuses_or_drops_later_are_reported(enb):
    enb.call("refuse", UE)
    enb.call("drop", OTHER)
    enb.subframe([GRANT, (OTHER, 12, 2, 9)])
    report = enb.subframe()
    refused = table(report, "refused", "rnti", "reason")
    assert refused == [(UE, pb.REFUSAL_NO_CONTROL), (OTHER, pb.REFUSAL_OTHER)]
    assert not report.applied_rnti


def test_the_pdcch_is_searched_in_vain_three_times_at_most(enb):
    for rnti in range(1, 6):
        enb.set_ue(rnti)
    for rnti in (1, 2, 4):
        enb.call("refuse", rnti)
    enb.subframe([(rnti, rnti, 1, 9) for rnti in range(1, 6)])
    assert (enb.issued, enb.subframe().refused_rnti) == ([(3, 3, 1, 9)], [1, 2, 4, 5])


def test_a_decoded_block_gives_its_bytes_by_group_and_the_time_of_its_bsr(enb):
    pdu = mac_pdu(short_bsr(3, 20), (1, bytes(5)), (3, bytes(40)), (4, bytes(30)), padding=9)
    report = send_block(enb, pdu)
    assert harq(report) == [(UE, 8, pb.HARQ_DECODED)]
    assert report.harq_lcg_bytes == [5, 0, 40, 30]
    assert (report.bsr_age, report.bsr_index) == ([4], [0, 0, 0, 20])


def test_a_retransmitted_block_keeps_the_time_of_its_first_transmission(enb):
    enb.subframe([GRANT])
    enb.idle(7)
    enb.receive(UE, bytes(9), decoded=False)
    enb.set_ue(UE, grantable=False, retransmitting=True)
    enb.call("issue", UE, 15, 6, 29, False)
    report = enb.subframe()
    assert (harq(report), report.busy_rnti) == ([(UE, 8, pb.HARQ_RETRYING)], [UE])
    enb.set_ue(UE)
    assert not any(later.applied_rnti for later in enb.idle(7))
    enb.call("snr", enb.tti, UE, 12.5)
    enb.receive(UE, mac_pdu(short_bsr(2, 7)))
    report = enb.subframe()
    assert (harq(report), report.bsr_age) == ([(UE, 16, pb.HARQ_DECODED)], [12])
    assert table(report, "sinr", "first_prb", "prbs", "db") == [
        (15, 6, pytest.approx(12.4, abs=0.1))
    ]


def test_a_block_whose_retransmissions_were_put_off_is_lost_once(enb):
    enb.subframe([GRANT])
    enb.set_ue(UE, retransmitting=True)
    reports = enb.idle(16)
    enb.set_ue(UE)
    outcomes = [row for report in reports + enb.idle(15) for row in harq(report)]
    assert outcomes == [(UE, 8, pb.HARQ_RETRYING), (UE, 24, pb.HARQ_LOST)]


def test_a_headroom_that_never_changes_is_withheld(enb):
    def reported(level):
        return table(send_block(enb, mac_pdu((PHR, bytes([level])))), "phr", "db", "prbs")

    assert [reported(level) for level in (53, 53, 20, 53)] == [[], [], [(-2.5, 6)], [(30.5, 6)]]


def test_a_returning_ues_bsr_goes_to_the_rnti_that_it_names(enb):
    msg3 = mac_pdu((C_RNTI, UE.to_bytes(2, "big")), short_bsr(2, 30))
    report = send_block(enb, msg3, grant=(OTHER, 0, 3, 1))
    assert (report.bsr_rnti, report.sr_rnti) == ([UE], [UE])
    assert harq(report) == [(OTHER, 8, pb.HARQ_DECODED)]


def test_an_event_from_a_worker_that_runs_ahead_waits_for_its_subframe(enb):
    enb.call("sr", enb.tti + 1, UE)
    assert [list(report.sr_age) for report in enb.idle(3)] == [[], [0], []]


def test_a_subframe_that_was_overtaken_goes_to_the_stock_scheduler(enb):
    skipped = enb.tti
    enb.tti += 1
    enb.subframe()
    enb.tti = skipped
    enb.call("issue", *GRANT, True)
    enb.subframe(asks=False)
    assert enb.fell_back
    enb.tti = skipped + 2
    assert table(enb.subframe(), "applied", "age", "origin") == [(2, pb.ORIGIN_HOST)]
    assert not enb.fell_back


@pytest.mark.parametrize("order", [(1, 0, 2), (1, 2, 0), (0, 2, 1)])
def test_under_ahead_timing_overtaking_costs_no_subframe(agent, order):
    def run(tti):
        """Answer each report with a grant that names the subframe that it plans."""
        enb.tti = tti
        enb.subframe(asks=False)
        while agent.socket.poll(30):
            report = agent.receive()
            agent.send(reply_to(report, [(UE, (report.subframe + 2) % 16, 6, 9)], 2))
        time.sleep(0.03)  # for the reply to arrive, which nothing waits for
        return [first_prb for _, first_prb, *_ in enb.issued]

    with start(agent, "timing=ahead,ahead_subframes=2") as enb:
        first = next(tti for tti in range(1000) if run(tti)) + 2
        run(first - 1)
        ttis = [first + offset for offset in (*order, 3, 4, 5)]
        assert [run(tti) for tti in ttis] == [[tti % 16] for tti in ttis]


def subframes_until_a_grant(enb):
    for waited in range(40):
        report = enb.subframe()
        if enb.issued:
            assert report.busy_rnti == [UE]
            return waited
    return None


def test_the_enb_answers_an_sr_that_the_agent_ignores_and_says_so(enb):
    enb.idle(30)
    enb.call("sr", enb.tti, UE)
    assert subframes_until_a_grant(enb) == 12
    assert enb.subframe().applied_origin == [pb.ORIGIN_HOST]
    enb.idle(6)
    enb.receive(UE, mac_pdu(short_bsr(3, 60)))
    assert subframes_until_a_grant(enb) is None


def test_the_enb_asks_again_for_a_report_that_was_lost_with_its_block(enb):
    enb.subframe([GRANT])
    assert [subframes_until_a_grant(enb) for _ in range(3)] == [11, 11, 11]


def test_a_lost_block_needs_no_grant_if_a_later_one_came(enb):
    enb.subframe([GRANT])
    send_block(enb, mac_pdu(short_bsr(3, 0)))
    assert subframes_until_a_grant(enb) is None


def test_a_ue_whose_bearers_are_suspended_is_served_as_by_the_stock_scheduler(enb):
    enb.set_ue(UE, SUSPENDED, asks=False)
    report = enb.subframe()
    assert (enb.issued, report.busy_rnti, len(report.ues)) == ([], [UE], 0)
    enb.set_ue(UE, SUSPENDED)
    assert subframes_until_a_grant(enb) == 0
    enb.set_ue(UE, SUSPENDED, asks=False)
    enb.idle(7)
    enb.receive(UE, mac_pdu(short_bsr(2, 30), (3, bytes(40))))
    enb.set_ue(UE)
    report = enb.subframe()
    assert (report.harq_lcg_bytes, report.bsr_index) == ([0, 0, 40, 0], [0, 0, 30, 0])
    assert not report.busy_rnti


def test_the_random_access_of_a_ue_with_suspended_bearers_is_answered_at_once(enb):
    enb.set_ue(UE, SUSPENDED, asks=False)
    send_block(enb, mac_pdu((C_RNTI, UE.to_bytes(2, "big"))), grant=(OTHER, 0, 3, 1))
    assert [rnti for rnti, *_ in enb.issued] == [UE]
    assert subframes_until_a_grant(enb) is None


def test_the_sinr_of_msg3_is_withheld(enb):
    def reported(is_msg3):
        enb.call("issue", OTHER, 0, 3, 1, True, is_msg3)
        enb.idle(8)
        enb.call("snr", enb.tti, OTHER, 30)
        enb.receive(OTHER, mac_pdu(short_bsr(2, 0)))
        return list(enb.subframe().sinr_db)

    assert (reported(True), reported(False)) == ([], [pytest.approx(30, abs=0.3)])


@pytest.mark.parametrize(
    ("category", "has_64qam", "bits"),
    [(1, False, 5160), (2, False, 25456), (4, False, 51024), (5, True, 0)],
)
def test_a_ues_category_limits_its_blocks(enb, category, has_64qam, bits):
    enb.call("category", UE, category, has_64qam)
    assert 8 * enb.subframe().ues[0].max_block_bytes == bits


@pytest.mark.parametrize("rrc_delay", [0, 5])
def test_a_ue_that_is_handed_over_brings_its_bsr_and_its_profile(enb, rrc_delay):
    enb.call("bearer", 99, 3, 9, True, 150)
    enb.call("category", 99, 1, False)
    enb.call("issue", OTHER, 0, 3, 1, True, True)
    enb.idle(8)
    enb.receive(OTHER, mac_pdu((C_RNTI, (99).to_bytes(2, "big")), short_bsr(0, 5)))
    enb.idle(rrc_delay)
    del enb.ues[OTHER]
    enb.set_ue(99, asks=False)
    report = enb.subframe()
    assert (report.bsr_rnti, report.bsr_age, report.sr_rnti) == ([99], [4 + rrc_delay], [99])
    [ue] = report.ues
    assert (ue.max_block_bytes, ue.bearers[3].discard_ms, report.busy_rnti) == (645, 150, [])


def test_the_next_ue_with_an_rnti_does_not_inherit_a_profile(enb):
    enb.call("category", 99, 1, False)
    enb.subframe()
    enb.call("leave", 99)
    enb.set_ue(99)
    assert enb.subframe().ues[0].max_block_bytes == 0


def test_a_later_cell_reports_before_its_turn_and_fits_the_grants_to_the_subframe(enb, agent):
    enb.call("early", enb.tti)
    agent.send(reply_to(agent.receive(), [GRANT]))
    enb.call("issue", OTHER, 3, 3, 1, True, True)
    enb.subframe(asks=False)
    assert enb.issued == [(OTHER, 3, 3, 1), (UE, 6, 6, 9)]
    assert enb.subframe().previous_verdict == pb.VERDICT_AGENT


def test_the_enb_leaves_an_answered_sr_and_waiting_data_to_the_agent(enb):
    enb.call("sr", enb.tti, UE)
    send_block(enb, mac_pdu(short_bsr(3, 60)))
    assert subframes_until_a_grant(enb) is None


def test_the_enb_serves_signalling_until_all_of_it_has_come(enb):
    send_block(enb, mac_pdu(short_bsr(0, 16)))  # up to 107 bytes
    assert subframes_until_a_grant(enb) == 11
    [(_, _, prbs, mcs)] = enb.issued
    assert 107 < 2 * prbs * (mcs + 1) < 200
    assert subframes_until_a_grant(enb) == 11  # that block never came
    enb.idle(7)
    enb.receive(UE, mac_pdu((1, bytes(110))))
    assert subframes_until_a_grant(enb) is None


def test_the_enb_makes_the_grant_that_an_aperiodic_cqi_needs(enb):
    enb.set_ue(UE, cqi=True)
    assert subframes_until_a_grant(enb) is not None


@pytest.mark.parametrize("reply", [{"status": pb.STATUS_DEFER}, {"grants": [(UE, 20, 10, 5)]}])
def test_the_stock_scheduler_serves_a_deferred_or_invalid_subframe(enb, reply):
    enb.subframe(**reply)
    assert (enb.fell_back, enb.issued) == (True, [])


def test_the_enb_may_keep_link_adaptation(agent):
    with start(agent, "link_adaptation=enb") as enb:
        enb.subframe([GRANT])
        assert enb.subframe().applied_mcs == [7]


def test_ahead_timing_plans_on_the_forecast(agent):
    with start(agent, "timing=ahead,ahead_subframes=3") as enb:
        enb.set_ue(UE, grantable=False)
        enb.set_ue(OTHER, asks=False)
        while not agent.socket.poll(5):
            enb.subframe(asks=False)
        report = agent.receive()
        assert (table(report, "free", "first_prb", "prbs"), report.busy_rnti) == ([(3, 8)], [OTHER])


def test_ahead_timing_foresees_a_measurement_gap(agent):
    with start(agent, "timing=ahead,ahead_subframes=3") as enb:
        enb.call("gap", UE, 3)
        enb.call("gap", OTHER, 0)
        while not agent.socket.poll(5):
            enb.subframe(asks=False)
        assert agent.receive().busy_rnti == [UE]


def test_the_trace_sums_up_to_what_happened(agent, tmp_path):
    with start(agent, f"trace={tmp_path}/Trace") as enb:
        send_block(enb, mac_pdu((3, bytes(28)), padding=10))
        enb.receive(OTHER, bytes(5), decoded=False)
        enb.call("sr", enb.tti, UE)
        enb.call("issue", OTHER, 0, 3, 1, True)
        enb.subframe([(UE, 1, 1, 9)])
    summary = scheduling_summary(tmp_path / "Trace", range(10))
    assert summary["failed_block_share"] == 0.5
    assert summary["grants"] == {"issued": 1, "refused": 1, "host": 1}
    assert [summary["subframes"][name] for name in ("total", "agent", "invalid")] == [10, 9, 1]
    assert summary["round_trip_us"]["p50"] > 0
    _, first, *_, received, _, failed, last = map(
        json.loads, (tmp_path / "Trace").read_text().splitlines()
    )
    assert (first["sizes_bytes"], first["by_agent"], last["by_agent"]) == ([120], [1], [0])
    assert (received["padding_bytes"], received["block_bytes"]) == (10, 40)
    assert (received["data_bytes"], failed["bsr"], last["srs"]) == (28, None, [[9, UE]])


@pytest.mark.parametrize(
    ("text", "settings"),
    [
        ("2", {"fairness": 2, "round_robin": 0}),
        ('" Fallback = Time_RR , 0.5, budget_us=300,"', {"fairness": 0.5, "round_robin": 1}),
    ],
)
def test_policy_args_are_read_as_people_write_them(agent, text, settings):
    with EnbShell(f"{text},endpoint={agent.endpoint}") as enb:
        assert enb.settings == settings


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("fallback=pf", "Use time_pf or time_rr"),
        ("link_adaptation", "Use agent or enb"),
        ("trace=/no/such/folder/trace,endpoint=ipc://unused", "cannot write the trace"),
        ("budget=5", "budget_us.*link_adaptation"),
    ],
)
def test_bad_policy_args_name_the_fix(text, message):
    with pytest.raises(ValueError, match=message):
        EnbShell(text)


def test_a_packet_on_its_way_to_the_core_takes_the_agents_signal(enb):
    packet = b"\x45" + bytes(999)
    assert enb.ask("packet", UE, *packet) == 1
    enb.subframe(aqm_rnti=[UE], aqm_lcg=[enb.ues[UE][5 + 3]], aqm_signal=[pb.SIGNAL_DROP])
    assert [enb.ask("packet", rnti, *packet) for rnti in (OTHER, UE, UE)] == [1, 0, 1]
    assert enb.subframe().dropped_packets == 1
