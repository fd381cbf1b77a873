import pickle

import numpy as np
import pytest

from tests.support.small_cells import small_run
from ulsched.experiments.population import draw_flows
from ulsched.experiments.stalls import find_stalls
from ulsched.experiments.summary import traffic_summary
from ulsched.hosts.ns3.records import DROPPED, LOST, SDU, WAITING
from ulsched.results.stored import Result, total_label
from ulsched.traffic.statistics import FATES, PACKET

FLOWS = [
    {"traffic": "voip", "budget_ms": 20},
    {"traffic": "gaming", "qci": 3},
    {"traffic": "tcp-upload"},
]


def summary_of(*packets):
    run = small_run(FLOWS, count=2)
    rows = [(flow, 0, 100, delay_ms, FATES.index(fate)) for flow, delay_ms, fate in packets]
    return traffic_summary(np.array(rows, PACKET), run, draw_flows(run))


def test_a_packet_is_late_beyond_its_budget_or_if_it_never_came():
    in_time = [(0, 20, "delivered"), (0, 3, "delivered")]
    late = [(0, 20.1, "delivered"), (0, 21, "waiting"), (0, 5, "lost"), (0, 5, "dropped")]
    undecided = [(0, 19, "waiting")]
    summary = summary_of(*in_time, *late, *undecided, (1, 50, "delivered"), (2, 900, "delivered"))
    shares = [flow["late_share"] for flow in summary["flows"]]
    assert shares == [4 / 6, 0, None, None, None, None]
    assert summary["classes"]["voip"]["late_share"] == 4 / 6
    assert summary["late_share"] == summary["interactive"]["late_share"] == 4 / 7
    assert [each["budget_ms"] for each in summary["classes"].values()] == [20, 50, None]


@pytest.mark.parametrize(("late", "share"), [(1, 1), (2, 0.5)])
def test_a_ue_is_satisfied_if_each_of_its_flows_has_99_percent_in_time(late, share):
    voice = [(0, 5, "delivered")] * (100 - late) + [(0, 30, "delivered")] * late
    others = [(1, 5, "delivered")] * 500 + [(3, 5, "delivered"), (5, 900, "lost")]
    assert summary_of(*voice, *others)["satisfied_share"] == share


def test_the_released_delay_includes_an_upload_and_the_interactive_one_does_not():
    summary = summary_of((0, 10, "delivered"), (2, 500, "delivered"), (2, 500, "delivered"))
    assert (summary["delay_ms"]["p50"], summary["interactive"]["delay_ms"]["p50"]) == (500, 10)
    assert [each["upload"] for each in summary["classes"].values()] == [False, False, True]
    assert summary["uploads"]["throughput_kbps"] == 1.6


@pytest.mark.parametrize(
    ("rlc", "sdus_ms", "stalls_ms"),
    [
        ("um", [(100, 1095, 1100)], [(100, 1000)]),
        ("um", [(100, 1094, 1099)], []),
        ("um", [(0, 600, 605), (0, 1200, 1205)], []),  # slow, but moving
        ("um", [(500, WAITING, WAITING)], [(500, 2500)]),
        ("um", [(0, WAITING, DROPPED)], []),
        ("um", [(0, 10, LOST), (2000, 2010, 2015)], []),
        ("um", [(0, 10, WAITING)], []),  # lost, with nothing after it to show that
        ("am", [(0, 10, WAITING)], [(0, 3000)]),
        (
            "um",
            [(t, t + 10, LOST) for t in range(0, 1600, 160)] + [(1600, 1610, 1615)],
            [(0, 1615)],
        ),
    ],
)
def test_a_stall_is_a_second_with_data_and_no_delivery(rlc, sdus_ms, stalls_ms):
    run = small_run([{"traffic": "voip"}], count=2, seconds=3, cell={"rlc": rlc})
    times_ns = [[t * 10**6 if t >= 0 else t for t in times] for times in sdus_ms]
    sdus = np.array([(came, built, end, end, 1, 40) for came, built, end in times_ns], SDU)
    expected = [{"ue": 1, "cell": 0, "start_ms": at, "duration_ms": ms} for at, ms in stalls_ms]
    assert find_stalls(sdus, run, draw_flows(run)) == expected


@pytest.mark.parametrize("names", [["voice"], ["all"], ["all", "all classes"]])
def test_the_total_has_a_name_that_no_class_has(names):
    assert total_label(names) not in names


def test_a_result_unpacks_as_three_and_takes_its_details_to_another_process():
    result = Result({}, "packets", "hol")
    result.details = {"grants": "table"}
    copy = pickle.loads(pickle.dumps(result))
    assert (tuple(copy), copy.details) == (({}, "packets", "hol"), {"grants": "table"})
