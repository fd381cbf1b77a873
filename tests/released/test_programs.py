"""Programs written against release 0.1.0 keep working. That release made all of 0.1.0/."""

import json
import runpy
from pathlib import Path

import pytest

import ulsched
from tests.released import surface
from ulsched.agent import ulsched_pb2 as pb
from ulsched.agent.config import AgentConfig
from ulsched.agent.protocol.session import CellSession
from ulsched.agent.watch.recording import open_recording

RELEASE = Path(__file__).with_name("0.1.0")
SURFACE = json.loads((RELEASE / "surface.json").read_text())
# Stored files keep the old values, which test_files.py checks.
NEW_DEFAULTS = {"ulsched.agent.config.AgentConfig": ("policy", "version")}


def test_every_call_that_was_valid_still_is_and_keeps_its_defaults():
    today = surface.callables()
    for name, released in SURFACE["callables"].items():
        now = {each[0]: (place, *each[1:]) for place, each in enumerate(today[name])}
        for place, (parameter, kind, *default) in enumerate(released):
            place_now, kind_now, *default_now = now.pop(parameter)
            if kind != "KEYWORD_ONLY":
                assert (place_now, kind_now) == (place, kind), (name, parameter)
            if default and parameter not in NEW_DEFAULTS.get(name, ()):
                assert default_now == default, (name, parameter)
        needed = [key for key, (_, kind, *has) in now.items() if not has and "VAR" not in kind]
        assert not needed, name


def test_every_command_line_that_was_valid_still_is():
    today = surface.commands()
    for command, released in SURFACE["commands"].items():
        for word, (_, takes_value) in released.items():
            assert today[command][word][1] == takes_value, (command, word)
        for word, (is_needed, _) in today[command].items():
            assert not is_needed or released.get(word, [False])[0], (command, word)


def test_wire_fields_keep_their_numbers_and_types():
    today = surface.wire()
    assert {name: today.get(name) for name in SURFACE["wire"]} == SURFACE["wire"]


def test_the_released_hooks_reports_get_legal_grants_under_the_default_policy():
    session, grants = CellSession(AgentConfig()), 0
    with open_recording(RELEASE / "trial.rec.gz") as recording:
        for record in recording:
            report = pb.Report.FromString(record.report)
            reply = pb.Reply.FromString(session.handle(record.report))
            assert (reply.version, reply.status) == (pb.VERSION_1, pb.STATUS_GRANTS)
            assert (reply.sequence, reply.subframe) == (report.sequence, report.subframe)
            free = prbs_of(report.free_first_prb, report.free_prbs)
            used = prbs_of(reply.grant_first_prb, reply.grant_prbs)
            assert len(set(used)) == len(used) and set(used) <= set(free)
            assert len(set(reply.grant_rnti)) == len(reply.grant_mcs) <= report.max_grants
            assert not set(reply.grant_rnti) & set(report.busy_rnti)
            grants += len(reply.grant_rnti)
    assert grants > 50


def prbs_of(firsts, widths):
    spans = zip(firsts, widths, strict=True)
    return [prb for first, width in spans for prb in range(first, first + width)]


@pytest.mark.parametrize(
    "policy",
    ["weights_policy.py:OldestFirst", "reward_policy.py:HeadFirst", "grants_policy.py:EqualShares"],
)
def test_the_released_policies_run(policy):
    ulsched.check_policy(f"{RELEASE}/programs/{policy}")  # raises at the first fault


def test_the_released_api_example_gives_its_answers(capsys):
    names = runpy.run_path(str(RELEASE / "programs" / "python_api.py"))
    assert "UE 0: its oldest byte is about 48 ms old" in capsys.readouterr().out
    assert ulsched.solve(names["case"], curve="lte").prbs[:, 0] == pytest.approx([15.1, 9.9], 0.01)
    assert sum(each.prbs for each in ulsched.grant(names["case"])) == 25
