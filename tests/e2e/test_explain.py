"""The parts of delay, in cells that are built so that one cause dominates."""

import json
import re
import shutil
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq
import pytest

from tests.support.small_cells import small_run, ulsched
from ulsched.agent.config import AgentConfig
from ulsched.cli import explain
from ulsched.errors import UlschedError
from ulsched.experiments.scenario import changed
from ulsched.experiments.simulation import simulate, start
from ulsched.hosts.agent_process import AgentProcess
from ulsched.results.explain.advice import advice
from ulsched.results.explain.evidence import Evidence
from ulsched.results.explain.picture import picture
from ulsched.results.notes import warnings
from ulsched.results.result import load_run

CLEAR = {"fading": {"profile": "none"}, "path_loss_db": 90}
SMALL = [{"traffic": "constant-rate", "rate_kbps": 160 / 41, "packet_bytes": 20}]
STOCK = {"policy": "stock"}
RELEASED = Path(__file__).parents[1] / "results" / "results-v1"


def frames(packet_bytes, gap_ms):
    rate_kbps = 8 * packet_bytes / gap_ms
    return [{"traffic": "constant-rate", "rate_kbps": rate_kbps, "packet_bytes": packet_bytes}]


@pytest.fixture(scope="module")
def agent():
    with AgentProcess(AgentConfig(policy="delay")) as process:
        yield process


def result_of(run, agent):
    with start(run, agent.endpoint) as cell:
        return cell.result()


def parts_of(result):
    """Return the mean parts, once it is checked that each packet's sum to its delay."""
    table = result.tables["delay_parts"]
    parts_ms = np.column_stack([column.to_numpy() for column in table.columns])
    delivered = result.packets["fate"].to_numpy() == "delivered"
    delay_ms = result.packets["delay_ms"].to_numpy()[delivered]
    assert parts_ms[delivered].sum(1) == pytest.approx(delay_ms, abs=1e-6)
    assert parts_ms[delivered].min() > -1e-6
    assert np.isnan(parts_ms[~delivered]).all()
    (figures,) = result.summary["classes"].values()
    assert sum(figures["delay_parts_ms"].values()) == pytest.approx(delay_ms.mean())
    return figures["delay_parts_ms"]


def largest(parts):
    return max(parts, key=parts.get)


def test_a_lone_small_packet_waits_for_its_sr_then_for_its_grant():
    run = small_run(frames(20, 53), signalling={"sr_period_ms": 40}, agent=STOCK, **CLEAR)
    result = simulate(run)
    parts = parts_of(result)
    # The SR is heard in the next subframe, and the UE builds 2 later. It sends 4 after that.
    expected = dict.fromkeys(parts, 0) | {"first_grant": 3, "air": 4 + 10 / 14}
    first_sr_ms = int(result.tables["signals"]["made_ms"][0].as_py())
    arrival_ms = result.packets["arrival_ms"].to_numpy()[: result.summary["packets"]["delivered"]]
    assert parts.pop("sr") == pytest.approx(((first_sr_ms - arrival_ms) % 40).mean(), abs=0.3)
    assert parts == pytest.approx({name: expected[name] for name in parts}, abs=0.01)


def test_a_frame_beyond_the_first_grant_waits_a_harq_round_trip_for_its_bsr():
    parts = parts_of(simulate(small_run(frames(1000, 51), agent=STOCK, **CLEAR)))
    assert (largest(parts), parts["bsr"]) == ("bsr", pytest.approx(7, abs=0.5))


def test_stock_signalling_has_no_srs():
    run = small_run(SMALL, signalling={"kind": "stock"}, agent=STOCK, **CLEAR)
    parts = parts_of(simulate(run))
    assert (largest(parts), parts["sr"], parts["first_grant"]) == ("bsr", 0, 0)
    assert parts["ungranted"] == 0


def test_a_lone_ue_waits_behind_its_own_data_and_never_behind_others(agent):
    parts = parts_of(result_of(small_run(frames(100_000, 200), **CLEAR), agent))
    assert (largest(parts), parts["other_ues"]) == ("own_queue", 0)


def test_in_a_crowd_of_eight_a_ue_waits_seven_times_as_long_behind_others_as_behind_itself(agent):
    parts = parts_of(result_of(small_run(frames(1000, 2), count=8, **CLEAR), agent))
    assert largest(parts) == "other_ues"
    assert parts["other_ues"] / parts["own_queue"] == pytest.approx(7, rel=0.15)


def test_blocks_that_fail_cost_a_harq_round_trip_each_or_rlcs_reordering_timer(tmp_path):
    (tmp_path / "bold.py").write_text(
        "from ulsched.policies import Grants\n"
        "class Bold:\n"
        "    def decide(self, cell):\n"
        "        sends = cell.schedulable & (cell.queue_bytes > 0)\n"
        "        return Grants(2 * sends, 20 * sends, 28 * sends)  # far too high for 9 dB\n"
    )
    bold = {"policy": f"{tmp_path}/bold.py:Bold"}
    flows, fading = frames(20, 10), {"profile": "none"}
    retried = simulate(small_run(flows, agent=bold, fading=fading, path_loss_db=116))
    no_harq = {"ns3::PfFfMacScheduler::HarqEnabled": False}
    cell = {"path_loss_db": 130, "fading": {"speed_kmh": 120}}
    lost = simulate(small_run(flows, agent=STOCK, ns3=no_harq, **cell))
    assert largest(parts_of(retried)) == "retransmission"
    assert largest(parts_of(lost)) == "reordering"
    assert parts_of(lost)["retransmission"] < 0.1
    grants = retried.tables["grants"].to_pylist()
    failed = {grant["subframe"] + 7 for grant in grants if grant["outcome"] == "failed"}
    repeated = {grant["subframe"] for grant in grants if grant["retransmission"]}
    assert len(repeated & failed) > 0.95 * len(repeated) > 50


def test_a_policy_that_lets_a_ue_wait_is_blamed_and_a_second_of_that_is_a_stall(tmp_path):
    (tmp_path / "lazy.py").write_text(
        "import numpy as np\n"
        "from ulsched.policies import Weights\n"
        "class Lazy:\n"
        "    def decide(self, cell):\n"
        "        return Weights(np.ones(len(cell.rnti)) * (not 400 < cell.subframe < 1600))\n"
    )
    agent = {"policy": f"{tmp_path}/lazy.py:Lazy"}
    result = simulate(small_run(frames(5000, 4), seconds=1.7, agent=agent, **CLEAR))
    assert largest(parts_of(result)) in ("ungranted", "own_queue")
    assert parts_of(result)["ungranted"] > 50
    (stall,) = result.summary["stalls"]
    assert (stall["ue"], stall["duration_ms"]) == (0, pytest.approx(1200, abs=10))
    assert "UE 0 (constant-rate) stalled" in warnings(result.summary)[0]


def test_the_table_of_grants_accounts_for_every_byte(agent):
    run = small_run(frames(700, 20), count=3, cell={"rlc": "am"}, **CLEAR)
    result = result_of(run, agent)
    grants = result.tables["grants"].to_pylist()
    sent = sum(grant["data_bytes"] for grant in grants if grant["outcome"] == "decoded")
    assert sent == pytest.approx(702 * result.summary["packets"]["delivered"], abs=3 * 702)
    for subframe in {grant["subframe"] for grant in grants}:
        own = [grant for grant in grants if grant["subframe"] == subframe]
        prbs = [grant["first_prb"] + prb for grant in own for prb in range(grant["prbs"])]
        assert len(set(prbs)) == len(prbs) and max(prbs) < 25


def test_late_packets_are_told_whom_they_waited_behind(agent):
    late = {"name": "alarm", "budget_ms": 5, **frames(3000, 50)[0]}
    groups = [
        {"path_loss_db": 90, "flows": [late]},
        {"count": 2, "path_loss_db": 90, "flows": [{"name": "film", **frames(1500, 1)[0]}]},
        {"path_loss_db": 90, "flows": [{"name": "meter", **SMALL[0]}]},
    ]
    run = small_run(SMALL, seconds=0.5, fading={"profile": "none"})
    run = changed(run, scenario=changed(run.scenario, ues=groups))
    evidence = Evidence(result_of(run, agent))
    shares = evidence.served_meanwhile(evidence.late("alarm"))
    assert len(evidence.late("alarm")) == evidence.summary["classes"]["alarm"]["late_packets"] > 5
    assert shares["film"] > 0.7 > 0.05 > shares.get("meter", 0)


@pytest.mark.parametrize(
    ("agent_settings", "sr_period_ms", "expected"),
    [
        ({"policy": "pf"}, 20, "Try a shorter SR period; or --predict, for a periodic flow."),
        ({"policy": "pf", "predict": True}, 20, "Try a shorter SR period."),
        ({"policy": "auto"}, 20, "Try a shorter SR period; or a budget_ms for the flow."),
        ({"policy": "stock"}, 1, ""),
    ],
)
def test_nothing_is_advised_that_is_already_on(agent_settings, sr_period_ms, expected):
    run = small_run(SMALL, agent=agent_settings, signalling={"sr_period_ms": sr_period_ms})
    summary = {
        "run": run.model_dump(),
        "classes": {"a": {"has_own_budget": False}},
        "uploads": None,
    }
    assert advice(summary, "a", "sr") == expected


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    flows = [
        {"traffic": "voip", "name": "all", "qci": 1},
        {"traffic": "gaming", "name": "\x1b[2J$x^$"},
        {"traffic": "tcp-upload"},
    ]
    folder = tmp_path_factory.mktemp("my run")
    simulate(small_run(flows, seconds=0.5, agent=STOCK)).save(folder)
    return folder


def test_the_command_prints_each_class_and_draws_the_worst_packets(folder):
    done = ulsched("explain", folder)
    assert done.returncode == 0, done.stderr
    parts = json.loads((folder / "summary.json").read_text())["classes"]["all"]["delay_parts_ms"]
    (line,) = [line for line in done.stdout.splitlines() if line.startswith(" on the air")]
    assert line.split()[3] == f"{parts['air']:.2f}"
    assert "tcp-upload: an upload" in done.stdout
    assert "\x1b" not in done.stdout
    assert (folder / "explain.png").read_bytes().startswith(b"\x89PNG")


def test_a_class_that_lost_most_of_its_packets_says_so_wherever_its_delay_stands(tmp_path, capsys):
    run = small_run(frames(1400, 0.125), seconds=0.2, cell={"buffer_bytes": 3000}, agent=STOCK)
    simulate(run).save(tmp_path)
    fates = pq.read_table(tmp_path / "packets.parquet")["fate"].to_pylist()
    percent = 100 * (1 - fates.count("delivered") / (len(fates) - fates.count("waiting")))

    explain.command(tmp_path, packets=0)

    said, stored = capsys.readouterr().out, Evidence(load_run(tmp_path))
    bars = picture(stored, ["constant-rate"], [], "").axes[0]
    assert 80 < percent < 99
    assert re.search(rf"not delivered, % +{percent:.1f}", said)
    assert f"constant-rate: {percent:.0f}% of its packets were not delivered" in said
    assert [f"{percent:.0f}% undelivered" in text.get_text() for text in bars.texts] == [True] * 2


def test_a_class_that_its_own_ues_upload_starves_gets_no_advice_from_its_few_packets(
    tmp_path, capsys
):
    flows = [{"traffic": "tcp-upload", "qci": 8}, {"traffic": "gaming"}]
    simulate(small_run(flows, seconds=1.3, path_loss_db=100, agent=STOCK)).save(tmp_path)

    explain.command(tmp_path, packets=0)

    said = capsys.readouterr().out
    assert "Its UE also sends tcp-upload" in said and "Try" not in said
    assert "UE 0 (gaming) stalled" in said


def test_a_ues_reasons_are_counted_with_or_without_a_run_around_them(folder, tmp_path, capsys):
    grants = pq.read_table(folder / "grants.parquet")
    repeats = sum(grants["retransmission"].to_pylist())
    shutil.copytree(folder, tmp_path / "released")
    new_columns = ["reason", "worth", "sinr_db", "rnti"]
    pq.write_table(grants.drop_columns(new_columns), tmp_path / "released" / "grants.parquet")
    pq.write_table(
        grants.drop_columns(["data_bytes", "padding_bytes"]), tmp_path / "grants.parquet"
    )

    for place, reason in (
        (folder, "host"),
        (tmp_path, "host"),
        (tmp_path / "released", "not recorded"),
    ):
        explain.command(place, ue=0, at=100)

        said = capsys.readouterr().out
        assert re.search(rf"^ {reason} +{len(grants) - repeats} ", said, re.MULTILINE)
        times_ms = [float(ms) for ms in re.findall(r"^ (\d+\.\d) ", said, re.MULTILINE)]
        assert times_ms == sorted(times_ms) and 100 <= times_ms[0] < 110
        assert (place / "ue-0.png").is_file()
    with pytest.raises(UlschedError, match=r"no delays.*--ue takes 0"):
        explain.command(tmp_path)
    with pytest.raises(UlschedError, match="no UE 1 here"):
        explain.command(folder, ue=1)


def test_a_mistake_gets_its_fix(folder, tmp_path):
    def refused(message, *arguments, **options):
        with pytest.raises(UlschedError, match=message):
            explain.command(*arguments, **options)

    refused("holds no finished run", tmp_path)
    refused("no class 'voice'. Choose from: all, ", folder, ["voice"])
    refused("Give --rerun a new folder", folder, rerun=folder)
    shutil.copytree(folder, tmp_path / "runs" / "first")
    refused("is a campaign.*runs/first", tmp_path)
    (tmp_path / "runs" / "first" / "grants.parquet").write_bytes(b"PAR1")
    refused("grants.parquet is missing or damaged", tmp_path / "runs" / "first")


def test_results_of_the_first_release_show_their_delays_and_can_be_run_again(tmp_path, capsys):
    explain.command(RELEASED, out=tmp_path / "why.png")
    assert re.search("p95.*--rerun NEW_DIR", capsys.readouterr().out, re.DOTALL)
    before = json.loads((RELEASED / "summary.json").read_text())
    scenario = before["run"]["scenario"]
    scenario |= {"ues": scenario["ues"][:1], "agent": STOCK}  # a quick part of it
    before["flows"] = [flow for flow in before["flows"] if flow["class"] == "live"]
    (tmp_path / "summary.json").write_text(json.dumps(before))
    explain.command(tmp_path, packets=0, rerun=tmp_path / "again")
    after = json.loads((tmp_path / "again" / "summary.json").read_text())
    assert after["offered_kbps"] == before["classes"]["live"]["offered_kbps"]
    assert "behind other UEs" in capsys.readouterr().out
