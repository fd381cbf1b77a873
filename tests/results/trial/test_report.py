"""`ulsched report` on scripted cells, whose true packets are known."""

import json
import os
import random
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.support.scripted_host import ScriptedHost
from ulsched.agent import ulsched_pb2 as pb
from ulsched.agent.config import AgentConfig
from ulsched.agent.protocol.session import CellSession
from ulsched.agent.watch.recording import Note, PhoneName, Recorder, open_recording
from ulsched.cli.report import command
from ulsched.errors import UlschedError
from ulsched.experiments import rerun
from ulsched.experiments.scenario import load_scenario
from ulsched.results.statistics import Estimate
from ulsched.results.trial import cell as cell_module
from ulsched.results.trial import intervals, ues, words
from ulsched.results.trial.figures import figures
from ulsched.results.trial.reading import Trial
from ulsched.results.trial.timeline import Span
from ulsched.traffic.packet_trace import read_packet_trace

RELEASED = Path(__file__).parents[2] / "released" / "0.1.0"
AIR_MS = 5  # the scripted host decodes a block this long after it is built
CONFIG = AgentConfig(policy="delay")


def play(subframes, traffic, config=CONFIG, **cell):
    """Return a host and its exchanges. `traffic(host)` is called before each subframe."""
    host, session, exchanges = ScriptedHost(**cell), CellSession(config), []
    for _ in range(subframes):
        traffic(host)
        report = host.report()
        host.apply(reply := session.handle(report))
        exchanges.append((report, reply))
    return host, exchanges


def record(path, *cells, config=CONFIG):
    with Recorder(path, config) as recorder:
        for number, exchanges in enumerate(cells, 1):
            for exchange in exchanges:
                if isinstance(exchange, Note):
                    recorder.note(exchange)
                else:
                    recorder.add(number, *exchange)
    return path


def read(path, truth=(), span=None):
    trial = Trial(span or Span(), path.with_name("traces"))
    with open_recording(path) as recording:
        trial.read(recording)
    return figures(trial, truth)


@pytest.fixture(scope="module")
def mixed():
    """A UE with sparse random packets, a lossy one, and one whose queue never empties."""
    chance, arrivals = random.Random(1), []

    def traffic(host):
        if not host.ues:
            host.add_ue(70, sinr_db=18), host.add_ue(71, loss=0.2), host.add_ue(72, sinr_db=9)
        if chance.random() < 0.01:
            arrivals.append((host.now, chance.randint(100, 900)))
            host.arrive(70, arrivals[-1][1])
        for rnti, least_bytes in ((71, 1), (72, 20_000)):
            while host.ues[rnti].queue_bytes() < least_bytes and (rnti == 72 or host.now % 10 == 0):
                host.arrive(rnti, 1400)

    return *play(8000, traffic, AgentConfig(policy="pf"), prbs=25, sr_period_subframes=20), arrivals


def test_each_ues_figures_are_the_hosts_own(tmp_path, mixed):
    host, exchanges, _ = mixed
    (cell,) = read(record(tmp_path / "trial.rec", exchanges))["cells"]
    assert cell["policies"]["delay"]["subframes"]["agent"] == 7999
    for ue in cell["ues"]:
        truth, link, (flow,) = host.ues[ue["rntis"][0]], ue["policies"]["delay"], ue["flows"]
        assert link["throughput_kbps"]["value"] == pytest.approx(truth.received_bytes / 1000)
        assert link["sinr_db"]["value"] == pytest.approx(truth.sinr_db)
        assert flow["standing_queue"] == (truth.rnti == 72)
        unused = 1 - (truth.sent_bytes + 6 * truth.grants) / truth.granted_bytes
        assert link["padding_share"]["value"] == pytest.approx(unused, abs=0.01)
        if truth.loss:
            assert truth.loss - 0.03 < link["bler"]["value"] < truth.loss + 0.12
        else:
            for rank in (50, 95):
                found = flow["policies"]["delay"]["estimated_delay_ms"][f"p{rank}"]["value"]
                true_ms = np.percentile(truth.delays_ms, rank) + AIR_MS
                assert found == pytest.approx(true_ms, rel=0.1, abs=4), (truth.rnti, rank)


def test_the_scenario_has_the_cell_and_each_sparse_packet(tmp_path, mixed, capsys):
    _, exchanges, arrivals = mixed
    command([record(tmp_path / "trial.rec", exchanges)], tmp_path / "out")
    scenario = load_scenario(tmp_path / "out" / "scenario.toml")
    assert (scenario.cell.prbs, scenario.signalling.sr_period_ms, scenario.ue_count) == (25, 20, 3)
    assert scenario.ues[2].path_loss_db > scenario.ues[0].path_loss_db
    trace = read_packet_trace(scenario.flows[0].file)
    true_ms, true_bytes = np.array(arrivals).T
    assert trace.size_bytes.sum() == pytest.approx(true_bytes.sum(), rel=0.03)
    assert np.abs(trace.arrival_ms[:, None] - true_ms).min(axis=0).mean() < 10
    page = (tmp_path / "out" / "report.html").read_text()
    assert "Delays are estimates" in page and "data:image/png" in page
    assert "ulsched simulate" in capsys.readouterr().out


@pytest.mark.parametrize("is_released", [True, False])
def test_a_phone_that_returns_under_a_new_rnti_is_one_ue(tmp_path, is_released):
    """It first comes with signalling only, as on srsenb, and another phone comes meanwhile."""
    serials = {70: 1, 71: 2, 72: 1, 73: 3}

    def traffic(host):
        for rnti, at in ((70, 0), (71, 0), (72, 2000), (73, 2010)):
            if host.now == at:
                host.add_ue(rnti)
        if host.now == 1000 and is_released:
            host.release(70)
        if host.now % 100 == 50 and not 900 < host.now < 2000:
            host.arrive(70 if host.now < 1000 else 72, 500)

    exchanges, later = [], {}
    for frame, reply in play(3000, traffic, prbs=25, sr_period_subframes=20)[1]:
        report = pb.Report.FromString(frame)
        report.cell.name = "srsenb PCI 1" if report.HasField("cell") else ""
        if not report.cell.name:
            report.ClearField("cell")
        for ue in report.ues:
            later.setdefault(report.subframe + 30, []).append(
                pb.Ue.FromString(ue.SerializeToString())
            )
            del ue.bearers[:]
        for ue in later.pop(report.subframe, []):
            ue.serial = serials[ue.rnti]
            report.ues.append(ue)
        exchanges.append((report.SerializeToString(), reply))
    command([record(tmp_path / "trial.rec", exchanges)], tmp_path / "out")

    (cell,) = json.loads((tmp_path / "out" / "report.json").read_text())["cells"]
    assert [ue["rntis"] for ue in cell["ues"]] == [[70, 72], [71], [73]]
    throughput_kbps = cell["ues"][0]["policies"]["delay"]["throughput_kbps"]["value"]
    assert throughput_kbps == pytest.approx(19 * 4000 / (2000 if is_released else 3000), rel=0.03)
    scenario = load_scenario(tmp_path / "out" / "scenario.toml")
    assert (scenario.ue_count, scenario.like) == (1, "srsenb")
    assert read_packet_trace(scenario.flows[0].file).size_bytes.sum() == pytest.approx(
        9500, rel=0.03
    )


def test_windows_change_no_figure_and_memory_does_not_grow(tmp_path, mixed, monkeypatch):
    exchanges = mixed[1]
    whole = read(record(tmp_path / "whole.rec", exchanges))["cells"][0]
    monkeypatch.setattr(cell_module, "_WINDOW_SUBFRAMES", 1000)
    monkeypatch.setattr(cell_module, "_MARGIN_SUBFRAMES", 300)
    windowed, peaks = read(tmp_path / "whole.rec")["cells"][0], []
    monkeypatch.setattr(ues, "MOST_PACKETS", 300)
    for path in (record(tmp_path / "half.rec", exchanges[:4000]), tmp_path / "whole.rec"):
        tracemalloc.start()
        sampled = read(path)["cells"][0]
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.2 * peaks[0]
    for ours, theirs in zip(windowed["ues"], whole["ues"], strict=True):
        assert ours["policies"]["delay"]["bler"] == theirs["policies"]["delay"]["bler"]
        flows = [ue["flows"][0]["policies"]["delay"] for ue in (ours, theirs)]
        assert flows[0]["packets"] == pytest.approx(flows[1]["packets"], rel=0.01, abs=2)
        means = [flow["estimated_delay_ms"]["mean"]["value"] for flow in flows]
        assert means[0] == pytest.approx(means[1], rel=0.05, abs=2)
    ours, theirs = (cell["policies"]["delay"]["standing_queues"] for cell in (sampled, whole))
    assert ours["packets"] == pytest.approx(theirs["packets"], rel=0.15)
    means = [each["estimated_delay_ms"]["mean"]["value"] for each in (ours, theirs)]
    assert means[0] == pytest.approx(means[1], rel=0.05)


def test_each_slice_counts_for_its_own_policy(tmp_path):
    config = AgentConfig(alternate=["pf", "rr"], slice_ms=200, slice_seed=3)

    def traffic(host):  # three times as much under rr
        host.ues or host.add_ue(70)
        if host.now % 20 == 0 and host.now % 200 < 150:
            host.arrive(70, 900 if config.policy_at(host.now) == "rr" else 300)

    path = record(tmp_path / "trial.rec", play(4000, traffic, config)[1], config=config)
    policies = read(path)["cells"][0]["policies"]
    assert [each["slices"] for each in policies.values()] == [10, 10]
    assert policies["pf"]["throughput_kbps"]["value"] == pytest.approx(8 * 8 * 300 / 200)
    assert policies["rr"]["to_baseline"]["throughput"]["value"] == pytest.approx(3, rel=0.01)


def test_a_renamed_ue_stays_one_and_a_reused_rnti_is_another(tmp_path):
    def traffic(host):
        changes = {
            0: lambda: host.add_ue(70),
            100: lambda: host.rename(70, 80),
            200: lambda: host.release(80),
            210: lambda: host.add_ue(80),
        }
        changes.get(host.now, lambda: None)()
        if host.now % 100 == 30:
            host.arrive(next(iter(host.ues)), 500)

    exchanges = play(300, traffic)[1]
    command([record(tmp_path / "trial.rec", exchanges[:100], exchanges)], tmp_path / "out")
    quiet, busy = json.loads((tmp_path / "out" / "report.json").read_text())["cells"]
    assert [ue["rntis"] for ue in busy["ues"]] == [[70, 80], [80]] and len(quiet["ues"]) == 1
    assert [ue["flows"][0]["policies"]["delay"]["packets"] for ue in busy["ues"]] == [2, 1]
    assert load_scenario(tmp_path / "out" / "scenario.toml").ue_count == 2
    assert load_scenario(tmp_path / "out" / "scenario-cell1.toml").ue_count == 1


def test_the_intervals_cover_the_truth_about_95_times_in_100():
    rng, covered = np.random.default_rng(1), np.zeros(3)
    for _ in range(300):
        ms, drift = rng.uniform(1, 2, 12), rng.uniform(1, 3, 12)
        ours, theirs = (ms * drift * rng.normal(mean, mean / 10, 12) for mean in (10, 5))
        alone = intervals.rate(ms * rng.normal(5, 0.5, 12), ms)
        found = [
            (intervals.rate(ours, ms), 20),
            (intervals.paired_ratio((ours, ms), (theirs, ms)), 2),
            (intervals.ratio(intervals.rate(ours, ms), alone), 4),
        ]
        covered += [estimate.low < truth < estimate.high for estimate, truth in found]
    assert ((covered >= 272) & (covered <= 296)).all(), covered


def test_running_for_the_time_that_it_asks_gives_the_precision():
    rng, errors = np.random.default_rng(2), []
    for _ in range(200):
        short = intervals.rate(rng.normal(10, 5, 8), np.ones(8))
        if (more := intervals.more_seconds(short, 8, seconds=8)) is not None:
            count = round(8 + more)
            errors.append(abs(np.log(rng.normal(10, 5, count).mean() / 10)))
    assert 0.85 < np.mean(np.array(errors) < np.log(1.1)) < 0.99
    assert intervals.more_seconds(Estimate(10, 9.5, 10.5), 8, 8) == 0


def test_a_shadow_report_shows_where_the_delay_comes_from(tmp_path, mixed, capsys):
    """The scripted host has no scheduler, so another policy's grants stand in for the host's."""
    host, exchanges, _ = mixed
    path = record(tmp_path / "trial.rec", exchanges, config=AgentConfig(policy="stock"))
    command([path], tmp_path / "out")
    assert "waiting for an SR opportunity" in capsys.readouterr().out
    (cell,) = json.loads((tmp_path / "out" / "report.json").read_text())["cells"]
    sparse, lossy, backlogged = (ue["flows"][0]["policies"]["stock"] for ue in cell["ues"])
    for flow in sparse, lossy, backlogged:
        total_ms = sum(flow["delay_parts_ms"].values())
        assert total_ms == pytest.approx(flow["estimated_delay_ms"]["mean"]["value"], rel=0.03)
    parts = sparse["delay_parts_ms"]
    assert parts["sr"] == pytest.approx(host.cell.sr_period_subframes / 2, abs=3)
    assert parts["air"] == AIR_MS and parts["retransmission"] == 0
    assert lossy["delay_parts_ms"]["retransmission"] > 1
    parts = backlogged["delay_parts_ms"]
    assert max(parts, key=parts.get) == "own_queue"
    assert sum(parts[name] for name in ("sr", "first_grant", "bsr", "ungranted")) < 0.1


def test_a_tail_that_lost_blocks_may_hide_is_withheld(tmp_path):
    def traffic(host):
        if not host.ues:
            host.add_ue(70), host.add_ue(71, loss=0.03)
        if host.now % 20 == 0:
            host.arrive(70, 100), host.arrive(71, 100)

    exchanges = play(4000, traffic, max_transmissions=1)[1]
    (cell,) = read(record(tmp_path / "trial.rec", exchanges))["cells"]
    clean, lossy = (ue["flows"][0]["policies"]["delay"] for ue in cell["ues"])
    assert (list(clean["withheld"]), list(lossy["withheld"])) == (["p99"], ["p95", "p99"])
    assert clean["estimated_delay_ms"]["p99"]["value"] is None
    assert lossy["estimated_delay_ms"]["p95"]["value"] is None


def steady(host):
    """100 kbit/s for a second, and 200 after it."""
    host.ues or host.add_ue(70)
    if host.now % 20 == 5:
        host.arrive(70, 250 if host.now < 1000 else 500)


def throughputs(cell):
    return {name: each["throughput_kbps"]["value"] for name, each in cell["policies"].items()}


def test_a_span_cuts_the_figures_and_the_traces_by_seconds_or_by_marks(tmp_path):
    exchanges = play(2000, steady)[1]
    exchanges.insert(1500, Note(mark="over"))
    exchanges.insert(1000, Note(mark="go"))
    exchanges.insert(9, Note(phone=PhoneName(cell=1, rnti=70, name="Pixel")))
    path = record(tmp_path / "trial.rec", exchanges)
    for span in Span(1, 1.5), Span("go", "over"):
        (cell,) = read(path, span=span)["cells"]
        assert (cell["from_s"], cell["subframes"], cell["ues"][0]["name"]) == (1, 500, "Pixel")
        assert throughputs(cell) == {"delay": pytest.approx(200, rel=0.05)}
        trace = read_packet_trace(tmp_path / "traces/cell1-ue1-lcg2.csv")
        assert trace.size_bytes.sum() == pytest.approx(25 * 500, rel=0.03)
    for since, why in ("5", "has 2 s"), ("og", "marks are: 'go', 'over'"), ("-1", "from 0"):
        with pytest.raises(UlschedError, match=why):
            command([path], tmp_path / "out", since=since)


def test_a_change_of_settings_is_reported_apart(tmp_path):
    exchanges = play(2000, steady)[1]
    exchanges.insert(1500, Note(config=AgentConfig(policy="pf", classes={"a": {"qci": [9]}})))
    exchanges.insert(1000, Note(config=AgentConfig(policy="pf")))
    data = read(record(tmp_path / "trial.rec", exchanges))
    expected = {"delay": 100, "pf": 200, "pf #2": 200}
    assert throughputs(data["cells"][0]) == pytest.approx(expected, rel=0.05)
    assert "pf and delay ran at different times" in " ".join(words.problems(data))
    assert "other settings: classes" in " ".join(words.about(data["cells"][0]))


def test_recordings_of_one_cell_are_pooled_in_order_of_time(tmp_path):
    exchanges = play(2000, steady)[1]
    first = record(tmp_path / "b.rec", exchanges[:1000])
    second = record(tmp_path / "a.rec", exchanges)
    command([second, first], tmp_path / "out", until="2")
    (cell,) = json.loads((tmp_path / "out" / "report.json").read_text())["cells"]
    assert cell["subframes"] == 2000 and throughputs(cell)["delay"] == pytest.approx(100, rel=0.03)
    assert len(cell["ues"]) == 2  # the eNB began anew, so RNTI 70 may be another phone
    with pytest.raises(UlschedError, match="Give it once"):
        command([first, first], tmp_path / "other")


@pytest.mark.parametrize("own_outer_loop", [False, True])
def test_an_older_adapters_baseline_is_called_handicapped(tmp_path, own_outer_loop):
    exchanges = play(50, steady, name="srsenb PCI 1", own_outer_loop=own_outer_loop)[1]
    said = " ".join(words.problems(read(record(tmp_path / "trial.rec", exchanges))))
    assert ("handicapped" in said) != own_outer_loop


def test_a_baseline_that_is_still_settling_is_named(tmp_path):
    config = AgentConfig(alternate=["auto", "stock"], slice_ms=100)
    exchanges = play(4400, lambda host: None, AgentConfig(policy="stock"), own_outer_loop=True)[1]
    deferred = pb.Report(previous_verdict=pb.VERDICT_DEFERRED).SerializeToString()
    exchanges = [(report + deferred, reply) for report, reply in exchanges]
    exchanges.insert(4100, Note(config=config))
    warmed = read(record(tmp_path / "a.rec", exchanges, config=AgentConfig(policy="stock")))
    cold = read(record(tmp_path / "b.rec", exchanges[:400], config=config))
    assert ["settling" in " ".join(words.problems(data)) for data in (warmed, cold)] == [
        False,
        True,
    ]


def test_secondary_carriers_and_queue_management_count_for_the_cell(tmp_path):
    extra = pb.Report(secondary_bytes=25, marked_packets=2, dropped_packets=1).SerializeToString()
    exchanges = [(report + extra, reply) for report, reply in play(1000, steady)[1]]
    data = read(record(tmp_path / "trial.rec", exchanges))
    assert throughputs(data["cells"][0])["delay"] == pytest.approx(300, rel=0.03)
    assert "scell_list" in " ".join(words.problems(data))
    assert "marked 2,000 packets, and dropped 1,000" in " ".join(words.about(data["cells"][0]))


def test_a_rerun_says_which_ues_it_leaves_out(tmp_path, mixed, monkeypatch, capsys):
    monkeypatch.setattr(rerun, "_MOST_UES", 2)
    command([record(tmp_path / "trial.rec", mixed[1][:1000])], tmp_path / "out")
    for text in capsys.readouterr().out, (tmp_path / "out" / "report.html").read_text():
        assert "leaves out 1 of 3 UEs" in text


def test_a_scenario_that_the_user_wrote_or_edited_outlives_a_new_report(tmp_path):
    path, scenario = record(tmp_path / "a.rec", play(50, steady)[1]), tmp_path / "scenario.toml"
    scenario.write_text("written")
    command([path], tmp_path, overwrite=True)
    command([path], tmp_path, overwrite=True)
    scenario.write_text("edited")
    os.utime(scenario, (0, (tmp_path / "report.json").stat().st_mtime + 1))
    command([path], tmp_path, overwrite=True)
    assert sorted(file.read_text() for file in tmp_path.glob("earlier-*/*")) == [
        "edited",
        "written",
    ]


def test_a_released_recording_is_reported_whole(tmp_path):
    command([RELEASED / "trial.rec.gz"], tmp_path)
    data = json.loads((tmp_path / "report.json").read_text())
    truth = json.loads((RELEASED / "result" / "summary.json").read_text())
    assert (data["recorded_by"], data["defect"], len(data["cells"][0]["ues"])) == ("0.1.0", None, 3)
    scenario = load_scenario(tmp_path / "scenario.toml")
    assert (scenario.cell.rlc, scenario.agent.classes["voice"].weight) == ("am", 5)
    sent_bytes = sum(read_packet_trace(flow.file).size_bytes.sum() for flow in scenario.flows)
    assert 8 * sent_bytes / 200 == pytest.approx(truth["offered_kbps"], rel=0.1)


def test_a_cut_recording_is_reported_up_to_the_cut_and_names_stay_text(tmp_path, capsys):
    config = AgentConfig(policy="<script>$x$.py:Evil")
    exchanges = play(50, lambda host: host.ues or host.add_ue(70), name="<b>cell")[1]
    path = record(tmp_path / "trial.rec", exchanges, config=config)
    path.write_bytes(path.read_bytes()[:-5])
    command([path], tmp_path / "out")
    page = (tmp_path / "out" / "report.html").read_text()
    assert "cut off" in page and "<script>" not in page and "<b>" not in page
    assert "no scenario" in capsys.readouterr().out
    with pytest.raises(UlschedError, match="--overwrite"):
        command([path], tmp_path / "out")
    with pytest.raises(UlschedError, match="holds no report"):
        command([record(tmp_path / "empty.rec")], tmp_path / "other")


@settings(max_examples=30)
@given(st.integers(0, 99), st.integers(0, 200), st.binary(min_size=1, max_size=3))
def test_a_forged_report_gives_figures_or_a_clear_error(tmp_path_factory, mixed, which, at, junk):
    exchanges = mixed[1][:100]
    report, reply = exchanges[which]
    at %= len(report)
    exchanges[which] = (report[:at] + junk + report[at + len(junk) :], reply)
    try:
        assert json.dumps(read(record(tmp_path_factory.mktemp("forged") / "a.rec", exchanges)))
    except UlschedError as error:
        assert "no agent would serve" in str(error)
