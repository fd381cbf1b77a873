"""`ulsched report --truth`, on what ping, irtt and tcpdump wrote over a pair of virtual interfaces.

The far side dropped its replies to pings 12 to 16, and later four of irtt's requests.
"""

import gzip
import itertools
import json
from pathlib import Path
from types import SimpleNamespace

import dpkt
import numpy as np
import pytest

from tests.results.trial.test_report import play, read, record, steady
from ulsched.agent.config import AgentConfig
from ulsched.agent.watch import recording
from ulsched.cli.report import command
from ulsched.errors import UlschedError
from ulsched.results.trial import words
from ulsched.results.trial.truth import read_truth

DATA = Path(__file__).with_name("data")
FIRST_PING_S = 1798721554.535714  # as tcpdump saw it
TURNS = AgentConfig(alternate=["pf", "rr"], slice_ms=200)


def record_from(start_s, path, monkeypatch):
    """Record two seconds of turns, as a cell that keeps real time."""
    clock_ns = itertools.count(int(start_s * 1e9), 10**6)
    monkeypatch.setattr(recording, "time", SimpleNamespace(time_ns=lambda: next(clock_ns)))
    return record(path, play(2000, steady, TURNS)[1], config=TURNS)


def rewritten(source, target, change):
    """Copy a capture. `change` returns each packet's new time, or None to drop it."""
    with source.open("rb") as old, target.open("wb") as new:
        reader = dpkt.pcap.Reader(old)
        writer = dpkt.pcap.Writer(new, linktype=reader.datalink())
        for number, (time_s, frame) in enumerate(reader):
            if (time_s := change(number, time_s)) is not None:
                writer.writepkt(frame, time_s)
    return target


def test_pings_figures_are_its_own_summarys():
    (ping,) = read_truth([DATA / "ping.txt"])
    assert np.flatnonzero(np.isnan(ping.delay_ms)).tolist() == [11, 12, 13, 14, 15]
    assert (len(ping.delay_ms), np.nanmin(ping.delay_ms), np.nanmax(ping.delay_ms)) == (
        30,
        0.033,
        0.078,
    )
    (requests,) = read_truth([DATA / "phone.pcap", DATA / "core.pcap"])
    assert ping.sent_s == pytest.approx(requests.sent_s, abs=0.02, rel=0)
    assert "from 10.45.0.2 to 10.45.0.1" in requests.name and not np.isnan(requests.delay_ms).any()


def test_pings_output_may_be_saved_in_other_ways(tmp_path):
    text = (DATA / "ping.txt").read_text()
    doubled = text.splitlines()[3] + " (DUP!)\n"
    (tmp_path / "twice").write_text(
        (text + doubled + text).replace("time=0.", "time=0,"), "utf-16", newline="\r\n"
    )
    (once,), (twice,) = read_truth([DATA / "ping.txt"]), read_truth([tmp_path / "twice"])
    np.testing.assert_array_equal(twice.delay_ms, np.tile(once.delay_ms, 2))
    lines = (
        f"[{1e9 + n}] 64 bytes from x: icmp_seq={n % 65536} time=5 ms\n" for n in (65534, 65537)
    )
    (tmp_path / "wrapped").write_text("".join(lines))
    assert np.isnan(read_truth([tmp_path / "wrapped"])[0].delay_ms).tolist() == [0, 1, 1, 0]


def test_irtts_figures_are_its_own_summarys(tmp_path):
    data = json.loads(gzip.decompress((DATA / "irtt.json.gz").read_bytes()))
    uplink, both_ways = read_truth([DATA / "irtt.json.gz"])
    for series, name in (uplink, "send_delay"), (both_ways, "rtt"):
        assert np.nanmean(series.delay_ms) == pytest.approx(
            data["stats"][name]["mean"] / 1e6, rel=1e-4
        )
        assert np.isnan(series.delay_ms).mean() == 0.2
    data["round_trips"][0]["delay"]["receive"] = -5000
    (tmp_path / "skewed.json").write_text(json.dumps(data))
    (only,) = read_truth([tmp_path / "skewed.json"])
    assert "clocks disagree" in only.name


def test_captures_give_delay_and_loss_and_refuse_clocks_that_disagree(tmp_path):
    def slower(number, time_s):  # each request is followed by its reply
        return None if number == 4 else time_s + 0.02 * (number % 2 == 0) * (number < 10)

    (found,) = read_truth(
        [DATA / "phone.pcap", rewritten(DATA / "core.pcap", tmp_path / "a", slower)]
    )
    assert found.delay_ms[:7] == pytest.approx([20, 20, np.nan, 20, 20, 0, 0], abs=0.5, nan_ok=True)
    for offset_s in 0.5, -0.5:
        skewed = rewritten(DATA / "core.pcap", tmp_path / "b", lambda _, s, by=offset_s: s + by)
        with pytest.raises(UlschedError, match="synchronise"):
            read_truth([DATA / "phone.pcap", skewed])


def test_captures_in_the_wrong_order_never_pass_the_downlink_off_as_the_uplink(tmp_path):
    with pytest.raises(UlschedError, match=r"core\.pcap was captured at a gateway"):
        read_truth([DATA / "core.pcap", DATA / "phone.pcap"])
    files = [tmp_path / "phone.pcap", tmp_path / "core.pcap"]
    for file in files:  # a server in the lab, whose address says nothing
        frames = (DATA / file.name).read_bytes()
        file.write_bytes(frames.replace(bytes([10, 45, 0, 1]), bytes([192, 168, 1, 7])))
    right, wrong = (
        {s.what: s.delay_ms.tolist() for s in read_truth(f)} for f in (files, files[::-1])
    )
    assert right == wrong and len(right) == 2
    assert all("the uplink if its sender is the phone" in what for what in right)


@pytest.mark.parametrize(
    ("content", "why"),
    [
        (b"64 bytes from 10.45.0.1: icmp_seq=1 ttl=64 time=0.031 ms\n", "ping -D"),
        (b"", "ping -D"),
        (b'{"round_trips": [3]}', "not irtt's JSON"),
        ((DATA / "irtt.json.gz").read_bytes()[:900], "cut short"),
        ((DATA / "phone.pcap").read_bytes(), "needs two"),
    ],
    ids=range(5),
)
def test_another_file_is_refused_with_the_reason(tmp_path, content, why):
    (tmp_path / "log").write_bytes(content)
    with pytest.raises(UlschedError, match=why):
        read_truth([tmp_path / "log"])


@pytest.mark.parametrize("cells", [1, 2])
def test_a_log_that_several_cells_show_is_said_to_belong_to_one(tmp_path, monkeypatch, cells):
    clock_ns = itertools.count(int(FIRST_PING_S * 1e9), 10**6)
    monkeypatch.setattr(recording, "time", SimpleNamespace(time_ns=lambda: next(clock_ns)))
    path = record(tmp_path / "trial.rec", *[play(300, steady)[1]] * cells)
    said = " ".join(words.problems(read(path, read_truth([DATA / "ping.txt"]))))
    assert ("only under the phone's cell" in said) == (cells == 2)


def test_each_packet_counts_for_the_turn_in_which_it_was_sent(tmp_path, monkeypatch, capsys):
    def delay_ms(sent_ms):  # the settling time has what no policy is to answer for
        return 500 if sent_ms % 200 < 20 else {"pf": 10, "rr": 30}[TURNS.policy_at(sent_ms)]

    (log := tmp_path / "ping.txt").write_text(
        "".join(
            f"[{FIRST_PING_S + (ms + delay_ms(ms)) / 1e3:.6f}] 64 bytes from 10.45.0.1: "
            f"icmp_seq={number} ttl=64 time={delay_ms(ms)} ms\n"
            for number, ms in enumerate(range(5, 3000, 10), 1)
        )
    )
    path = record_from(FIRST_PING_S, tmp_path / "trial.rec", monkeypatch)
    command([path], tmp_path / "out", truth=[log, DATA / "phone.pcap", DATA / "core.pcap"])
    ping, captured = json.loads((tmp_path / "out/report.json").read_text())["cells"][0]["measured"]
    pf, rr = ping["policies"].values()
    assert (pf["packets"], pf["max_delay_ms"], rr["packets"], rr["max_delay_ms"]) == (
        90,
        10,
        90,
        30,
    )
    assert rr["to_baseline"]["p95"]["value"] == 3 and pf["delay_ms"]["p99"] is None
    assert 24 <= sum(each["packets"] for each in captured["policies"].values()) <= 30
    assert "measured, ping.txt: ping round trip" in capsys.readouterr().out

    later = record_from(FIRST_PING_S + 3600, tmp_path / "later.rec", monkeypatch)
    with pytest.raises(UlschedError, match=r"no packet of .*ping\.txt.*clock"):
        command([later], tmp_path / "other", truth=[log])
