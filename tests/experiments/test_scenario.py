import pytest

from ulsched.errors import UlschedError
from ulsched.experiments.scenario import Run, Scenario, built_in_names, changed, load_scenario

VERSION_1 = """\
version = 1
seconds = 2.5

[cell]
prbs = 25
rlc = "am"

[[ues]]
count = 2
path_loss_db = [100, 110]
flows = [{ traffic = "voip", qci = 1 }, { traffic = "trace", file = "my packets.csv" }]

[[ues]]
path_loss_db = 120

[[ues.flows]]
name = "Cam A"
traffic = "live-video"
rate_kbps = 300

[agent.classes.Voice]
qci = [1]
weight = 4
"""


def load(tmp_path, data):
    path = tmp_path / "my cell.toml"
    path.write_bytes(data.encode() if isinstance(data, str) else data)
    return load_scenario(path)


def test_a_version_1_file_opens(tmp_path):
    scenario = load(tmp_path, VERSION_1)
    assert (scenario.name, scenario.seconds, scenario.ue_count) == ("my cell", 2.5, 3)
    assert [flow.class_name for flow in scenario.flows] == ["voip", "trace", "Cam A"]
    assert scenario.flows[1].file == tmp_path / "my packets.csv"
    assert scenario.ues[1].path_loss_db == (120, 120)
    assert scenario.agent.classes["Voice"].weight == 4


@pytest.mark.parametrize(
    "data",
    [
        VERSION_1.encode("utf-8-sig"),
        VERSION_1.encode("utf-16"),
        VERSION_1.encode("utf-16-le"),
        VERSION_1.encode("utf-32"),
        VERSION_1.replace("\n", "\r\n\r\n"),
        VERSION_1.replace("[cell]", "[Cell]").replace("prbs", "PRBs").replace('"am"', '"AM"'),
        VERSION_1.replace("path_loss_db", "Path-Loss-dB").replace("live-video", "Live Video"),
    ],
)
def test_a_scenario_reads_the_same_however_it_was_saved(tmp_path, data):
    assert load(tmp_path, data) == load(tmp_path, VERSION_1)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("prbs", "prb", "cell.prb is not a setting. Did you mean prbs"),
        ("= 25", "= 110", "cell.prbs is 110, but it should be 6, 15, 25, 50, 75 or 100"),
        ("= 25", "= 25\nPRBS = 50", "cell.prbs is set twice"),
        ("2.5", "2,5", "line 2: .* decimal point"),
        ("2.5", "nan", "seconds is nan"),
        ("version = 1", "version = 3\nnew = 1", "this file has version 3"),
        ("[100, 110]", "[110, 100]", r"ues\[0\].path_loss_db: .*lower end"),
        ("= 300", "= -3", r"ues\[1\].flows\[0\].rate_kbps"),
        (
            "rate_kbps = 300",
            "",
            r"ues\[1\].flows\[0\]: .*needs either rate_kbps or full_buffer_share",
        ),
        ("qci = 1 }", "rate_kbps = 9 }", "rate_kbps does not apply to voip"),
        ("path_loss_db = 120", "", "path_loss_db is missing"),
        ("count = 2", "count = 320", "there are 321 UEs"),
        ("my packets.csv", r"C:\data\p.csv", "line 11: .*Write paths with /"),
        ("weight = 4", "weight = 4\n[ns3]\nTimer = 1", "write Timer like"),
        ("= 2.5", "= " + "[" * 5000, "too deep a nesting"),
        ("= 2.5", "= " + "{a=" * 5000, "too deep a nesting"),
        ("seconds", "a." * 20_000 + "a", "over 32 dotted parts"),
        ("[cell]", "[" + '\'a,\' . "\\"".' * 4000 + "a]", "over 32 dotted parts"),
        ("= 2.5", "= " + "9" * 5000, "(too long a number|seconds is)"),
        ("seconds", '"\\u001b[2J"', "\ufffd.2J is not a setting"),
        ("count = 2", "cell = 1", "cells count from 0 and cell.count is 1"),
        ("qci = 1 }", 'qci = 1, bearer = 1 }, { traffic = "voip", bearer = 1 }', "QCIs 1 and 9"),
        ("qci = 1 }", "qci = 1 }" + ', { traffic = "voip" }' * 7, "at most 8 bearers"),
        ('"voip"', '"tcp-upload", budget_ms = 9', "judged by throughput"),
        ("qci = 1 }", 'bearer = 1 }, { traffic = "voip", bearer = 1, lcg = 3 }', "LCGs 2 and 3"),
        ('"voip"', '"tcp-upload", reliability = 0.9', "Remove reliability"),
        ('"voip"', '"voip", reliability = 99', "reliability is 99"),
        ('"voip"', '"poisson", period_ms = 8, packet_bytes = 9, rate_kbps = 5', "make 9 kbit/s"),
        ('"voip"', '"voip", loop = true', "loop does not apply to voip"),
    ],
    ids=lambda value: value[:20],
)
def test_a_mistake_is_refused_with_file_setting_and_fix(tmp_path, old, new, message):
    with pytest.raises(UlschedError, match=f"my cell.toml.*{message}"):
        load(tmp_path, VERSION_1.replace(old, new))


@pytest.mark.parametrize("name", ["micro", "Macro_Low", "macro-high", "selective"])
def test_each_built_in_scenario_has_twenty_ues(name):
    assert load_scenario(name).ue_count == 20


@pytest.mark.parametrize("name", built_in_names())
def test_a_built_in_scenario_survives_being_stored(name):
    scenario = load_scenario(name)
    assert Scenario.model_validate_json(scenario.model_dump_json()) == scenario
    assert (scenario.agent.policy == "delay") == name.startswith(("micro", "macro", "selective"))


def test_only_a_version_1_file_keeps_the_delay_policy(tmp_path):
    texts = [VERSION_1.replace("version = 1", line) for line in ("version = 1", "version = 2", "")]
    texts.append(VERSION_1.partition("[agent")[0])
    assert [load(tmp_path, t).agent.policy for t in texts] == ["delay", "auto", "auto", "delay"]


def test_a_name_loses_its_control_characters(tmp_path):
    scenario = load(tmp_path, VERSION_1.replace("Cam A", "\\u001b[2J\\n\\u202eé"))
    assert scenario.flows[2].class_name == "\ufffd[2J\ufffd\ufffdé"


def test_a_budget_is_the_flows_or_else_its_classs_or_else_its_qcis(tmp_path):
    text = VERSION_1.replace("= 300", "= 300\nbudget_ms = 70") + "budget_ms = 30\n"
    scenario = load(tmp_path, text)
    assert [scenario.budget_ms(flow, 0) for flow in scenario.flows] == [30, 300, 70]


def test_a_class_of_phones_gives_its_budget_to_those_alone(tmp_path):
    own = "[agent.classes.second]\nserial = [2]\nbudget_ms = 45\nreliability = 0.9"
    scenario = load(tmp_path, VERSION_1 + own)
    flow = scenario.flows[1]
    assert [scenario.budget_ms(flow, ue) for ue in range(3)] == [300, 45, 300]
    assert [scenario.reliability(flow, ue) for ue in range(3)] == [0.99, 0.9, 0.99]


def test_a_flows_own_lcg_and_reliability_count(tmp_path):
    text = VERSION_1.replace("= 300", "= 300\nlcg = 3\nreliability = 0.999")
    scenario = load(tmp_path, text + "[agent.classes.third]\nlcg = [3]\nbudget_ms = 45")
    assert [scenario.budget_ms(flow, 0) for flow in scenario.flows] == [100, 300, 45]
    assert [scenario.reliability(flow, 0) for flow in scenario.flows] == [0.99, 0.99, 0.999]


def test_a_mistyped_name_gets_a_suggestion():
    with pytest.raises(UlschedError, match="Did you mean micro"):
        load_scenario("mirco")


def test_an_impossible_option_is_refused():
    with pytest.raises(UlschedError, match="load is 0, but it should be greater than 0"):
        changed(Run(scenario=load_scenario("micro")), load=0)


def test_a_stored_scenario_and_the_papers_keep_ns3s_rlc_timers(tmp_path):
    assert load(tmp_path, VERSION_1).cell.rlc_timers == "ns3"
    with_srsrans = {n for n in built_in_names() if load_scenario(n).cell.rlc_timers == "srsran"}
    assert with_srsrans == {"everyday", "everyday-small", "three-cells", "xr"}
