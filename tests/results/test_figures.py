"""Figures from made-up packets, whose right values can be worked out by hand."""

import math
import pickle

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ulsched.results.columns import FATES, PACKET
from ulsched.results.figures import run_figures
from ulsched.results.layout import FlowLabel, Layout, split_by_qci
from ulsched.results.notes import total_label
from ulsched.results.portable import portable
from ulsched.results.result import Result, load_run

VOICE = FlowLabel(0, "voip", 20)
FLOWS = [
    label
    for ue in (0, 1)
    for label in (
        FlowLabel(ue, "voip", 20),
        FlowLabel(ue, "gaming", 50, bearer=1),
        FlowLabel(ue, "upload", 300, "upload", bearer=2),
    )
]
APPLICATION = FlowLabel(0, "udp", 300, is_steady=False)


def tables_of(layout, packets):
    """Each packet is (flow, arrival, delay, fate), and then its bytes unless 100."""
    rows = [
        (flow, at_ms, *(size or [100]), delay_ms, FATES.index(fate), 0)
        for flow, at_ms, delay_ms, fate, *size in packets
    ]
    return layout.packet_tables(np.array(rows, PACKET))


def figures_of(packets, flows=FLOWS, to_ms=1000, from_ms=0, **tables):
    layout = Layout(from_ms, to_ms, [25], flows)
    return run_figures(layout, tables_of(layout, packets) | tables)


def summary_of(*packets):
    return figures_of([(flow, 0, delay_ms, fate) for flow, delay_ms, fate in packets])


def test_a_packet_is_late_beyond_its_budget_or_if_it_never_came():
    in_time = [(0, 20, "delivered"), (0, 3, "delivered")]
    late = [(0, 20.1, "delivered"), (0, 21, "waiting"), (0, 5, "lost"), (0, 5, "dropped")]
    undecided = [(0, 19, "waiting")]
    summary = summary_of(*in_time, *late, *undecided, (1, 50, "delivered"), (2, 900, "delivered"))
    shares = [flow["late_share"] for flow in summary["flows"]]
    assert shares == [4 / 6, 0, None, None, None, None]
    assert summary["classes"]["voip"]["late_share"] == 4 / 6
    assert summary["late_share"] == summary["interactive"]["late_share"] == 4 / 7
    assert (summary["late_packets"], summary["sample_sizes"]["late_share"]) == (4, 7)
    assert [each["budget_ms"] for each in summary["classes"].values()] == [20, 50, None]


@pytest.mark.parametrize(("late", "share"), [(1, 1), (2, 0.5)])
def test_a_ue_is_satisfied_if_each_of_its_flows_has_99_percent_in_time(late, share):
    voice = [(0, 5, "delivered")] * (100 - late) + [(0, 30, "delivered")] * late
    others = [(1, 5, "delivered")] * 500 + [(3, 5, "delivered"), (5, 900, "lost")]
    assert summary_of(*voice, *others)["satisfied_share"] == share


@pytest.mark.parametrize(("reliability", "share"), [(0.9, 1), (0.91, 0)])
def test_a_flows_reliability_decides_whether_it_is_satisfied(reliability, share):
    packets = [(0, ms, 30 if ms == 4 else 5, "delivered") for ms in range(10)]
    flow = FlowLabel(0, "voip", 20, reliability=reliability)
    assert figures_of(packets, [flow])["satisfied_share"] == share


def test_the_total_delay_includes_an_upload_and_the_interactive_one_does_not():
    summary = summary_of((0, 10, "delivered"), (2, 500, "delivered"), (2, 500, "delivered"))
    assert (summary["delay_ms"]["p50"], summary["interactive"]["delay_ms"]["p50"]) == (500, 10)
    assert [each["upload"] for each in summary["classes"].values()] == [False, False, True]
    assert summary["uploads"]["throughput_kbps"] == 1.6


@given(st.lists(st.tuples(st.integers(1, 40), st.sampled_from(["delivered", "lost"])), min_size=1))
def test_the_deadline_figures_are_those_of_counting_by_hand(packets):
    rows = [(0, 10 * n, delay_ms, fate) for n, (delay_ms, fate) in enumerate(packets)]
    marks = "".join("x" if fate == "lost" or ms > 20 else " " for ms, fate in packets)
    came_ms = [ms for ms, fate in packets if fate == "delivered"]

    figures = figures_of(rows, [VOICE], 10_000)["classes"]["voip"]

    assert figures["longest_miss_run"] == max(map(len, marks.split(" ")))
    assert figures["late_share"] == marks.count("x") / len(packets)
    assert figures["lost_share"] == pytest.approx(1 - len(came_ms) / len(packets))
    assert figures["delay_ms"]["max"] == max(came_ms, default=None)


def test_a_run_of_misses_is_one_flows_and_never_joins_two():
    packets = [(flow, ms, 30, "delivered") for flow in (0, 3) for ms in (1, 2)]
    assert figures_of(packets)["classes"]["voip"]["longest_miss_run"] == 2


@pytest.mark.parametrize(
    ("count", "few"), [(19, ["p95", "p99", "p999"]), (121, ["p999"]), (1000, [])]
)
def test_a_percentile_with_too_few_packets_is_named(count, few):
    figures = figures_of([(0, 0, ms, "delivered") for ms in range(count)], [VOICE])
    assert figures["too_few_packets"] == few
    assert figures["delay_ms"]["p999"] == pytest.approx(0.999 * (count - 1))


@given(st.integers(1100, 60_000))
def test_no_figure_of_an_application_that_stopped_changes_with_the_runs_length(to_ms):
    packets = [(0, ms, 16, "delivered", 1250) for ms in range(0, 1000, 20)]
    packets += [(0, ms + 0.5, math.nan, "dropped", 1250) for ms in range(0, 1000, 200)]
    figures = figures_of(packets, [APPLICATION], to_ms)
    assert set(figures["delay_ms"].values()) == {16}
    assert figures["lost_share"] == figures["late_share"] == 5 / 55
    assert (figures["offered_kbps"], figures["throughput_kbps"]) == (550, 500)
    assert figures["age_ms"] == pytest.approx(16 + 10, abs=0.5)
    assert figures["stalls"] == []


def test_a_classs_rate_is_over_the_time_in_which_any_of_its_flows_ran():
    def second(flow, start_ms):
        return [(flow, start_ms + ms, 5, "delivered", 1250) for ms in range(0, 1000, 10)]

    together, apart = second(0, 0) + second(1, 0), second(0, 0) + second(1, 7000)
    rates = [figures_of(p, [APPLICATION] * 2, 9000)["throughput_kbps"] for p in (together, apart)]
    assert rates == [2000, 1000]


@pytest.mark.parametrize(("last_bytes", "kbps"), [(52, 990), (1250, 250)])
def test_tcp_that_falls_silent_without_closing_has_stalled_and_not_ended(last_bytes, kbps):
    packets = [(0, ms, 5, "delivered", 1250) for ms in range(0, 990, 10)]
    packets.append((0, 990, 5, "delivered", last_bytes))
    flow = FlowLabel(0, "tcp", 300, "upload", is_steady=False, is_tcp=True)
    assert figures_of(packets, [flow], 4000)["throughput_kbps"] == pytest.approx(kbps, abs=1)


def test_a_backlog_makes_the_delay_grow_and_the_rate_fall():
    packets = [(0, ms, 5, "delivered", 1250) for ms in range(0, 500, 10)]
    packets += [(0, ms, 4000 - ms, "waiting", 1250) for ms in range(500, 1000, 10)]
    figures = figures_of(packets, [APPLICATION], 4000)
    assert (figures["delay_ms"]["max"], figures["delivered_share"]) == (3500, 0.5)
    assert (figures["offered_kbps"], figures["throughput_kbps"]) == (1000, 125)


@pytest.mark.parametrize(("age_ms", "share"), [(3, 1), (25, 1), (101, 0.5)])
def test_a_packet_on_its_way_at_the_end_is_not_undelivered(age_ms, share):
    figures = figures_of([(0, 0, 5, "delivered"), (0, 1000 - age_ms, age_ms, "waiting")], [VOICE])
    assert figures["delivered_share"] == share


def test_throughput_counts_what_the_warm_up_left_in_the_queue():
    figures = figures_of([(0, ms, 300, "delivered") for ms in range(700)], [VOICE], from_ms=500)
    assert (figures["packets"]["delivered"], figures["throughput_kbps"]) == (200, 800)


@pytest.mark.parametrize(
    ("packets", "pieces_ms", "stalls_ms"),
    [
        ([(100, 1000, "delivered")], [], [(100, 1000)]),
        ([(100, 999, "delivered")], [], []),
        ([(0, 605, "delivered"), (0, 1205, "delivered")], [], []),  # slow, but moving
        ([(0, 1205, "delivered")], [605], []),  # one large packet, likewise
        ([(500, 2500, "waiting")], [], [(500, 2500)]),
        ([(0, 0, "dropped")], [], []),
        ([(0, 0, "lost"), (2000, 15, "delivered")], [], []),
        (
            [(ms, 0, "lost") for ms in range(0, 1600, 160)] + [(1600, 15, "delivered")],
            [],
            [(0, 1615)],
        ),
        ([(ms, 0, "dropped") for ms in range(0, 1001, 40)], [], [(0, 1200)]),
    ],
)
def test_a_stall_is_a_second_in_which_a_bearer_has_data_and_no_delivery(
    packets, pieces_ms, stalls_ms
):
    upload = [(5, ms, 5, "delivered") for ms in range(0, 2990, 10)]  # on the same UE
    pieces = pa.table(
        {"flow": np.full(len(pieces_ms), 4), "received_ms": np.array(pieces_ms, float)}
    )
    figures = figures_of([(4, *packet) for packet in packets] + upload, to_ms=3000, pieces=pieces)
    assert figures["stalls"] == [
        {"ue": 1, "cell": 0, "classes": ["gaming"], "start_ms": at_ms, "duration_ms": ms}
        for at_ms, ms in stalls_ms
    ]


def test_no_class_holds_two_qcis():
    names = split_by_qci(["udp", "udp", "udp", "tcp", "tcp"], [1, 9, 0, 9, 0])
    assert names == ["udp-qci1", "udp-qci9", "udp-qci9", "tcp", "tcp"]


@pytest.mark.parametrize("names", [["voice"], ["all"], ["all", "all classes"]])
def test_the_total_has_a_name_that_no_class_has(names):
    assert total_label(names) not in names


def test_stored_settings_hold_no_absolute_path(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    settings = {
        "name": "/kept",
        "command": ["/opt/a/drones", f"--map={tmp_path}/maps/city.txt", "--rate=1/2"],
        "flows": [{"file": "/data/call.pcap"}, {"file": None}],
        "agent": {"policy": f"{tmp_path}/mine.py:Mine", "params": {"weights": "/nets/w.npy"}},
    }
    assert portable(settings) == {
        "name": "/kept",
        "command": ["drones", "--map=maps/city.txt", "--rate=1/2"],
        "flows": [{"file": "call.pcap"}, {"file": None}],
        "agent": {"policy": "mine.py:Mine", "params": {"weights": "w.npy"}},
    }


def result_of(packets, from_ms=0):
    layout = Layout(from_ms, 1000, [25], [VOICE])
    return Result.measured(layout, tables_of(layout, packets), {})


def test_a_result_is_the_same_once_stored_or_sent_to_another_process(tmp_path):
    result = result_of([(0, 5, 7, "delivered"), (0, 600, 0, "lost")], from_ms=100)
    result.save(tmp_path)
    for copy in (load_run(tmp_path), pickle.loads(pickle.dumps(result))):
        assert (copy.summary, dict(copy.tables)) == (result.summary, result.tables)
    assert load_run(tmp_path).packets["delay_ms"].to_pylist() == [None]


def test_a_run_replaces_only_what_an_earlier_one_wrote(tmp_path):
    own = {"report.html", "signals.parquet", "notes.txt"}
    for name in own:
        (tmp_path / name).write_text("mine")
    result_of([(0, 5, 7, "delivered")], from_ms=100).save(tmp_path)
    (tmp_path / "explain.png").touch()

    result_of([(0, 5, 7, "delivered")]).save(tmp_path)

    assert {file.name for file in tmp_path.iterdir()} == own | {"summary.json", "packets.parquet"}
