"""Programs written against a release keep working. Each release made all of its folder."""

import json
import runpy
from collections import defaultdict
from pathlib import Path

import pytest

import ulsched
from tests.released import surface
from ulsched.agent import ulsched_pb2 as pb
from ulsched.agent.config import AgentConfig
from ulsched.agent.protocol.session import CellSession
from ulsched.agent.watch.recording import open_recording

RELEASE = Path(__file__).with_name("0.1.0")
RELEASES = sorted(RELEASE.parent.glob("0.*"))
of_each_release = pytest.mark.parametrize("release", RELEASES, ids=lambda folder: folder.name)
# Stored files keep the old values, which test_files.py checks.
NEW_DEFAULTS = {("0.1.0", "ulsched.agent.config.AgentConfig"): ("policy", "version")}


def surface_of(release):
    return json.loads((release / "surface.json").read_text())


@of_each_release
def test_every_call_that_was_valid_still_is_and_keeps_its_defaults(release):
    today = surface.callables()
    for name, released in surface_of(release)["callables"].items():
        now = {each[0]: (place, *each[1:]) for place, each in enumerate(today[name])}
        for place, (parameter, kind, *default) in enumerate(released):
            place_now, kind_now, *default_now = now.pop(parameter)
            assert kind_now == kind, (name, parameter)
            assert place_now == place or "POSITIONAL" not in kind, (name, parameter)
            if default and parameter not in NEW_DEFAULTS.get((release.name, name), ()):
                assert default_now == default, (name, parameter)
        needed = [key for key, (_, kind, *has) in now.items() if not has and "VAR" not in kind]
        assert not needed, name


@of_each_release
def test_every_command_line_that_was_valid_still_is(release):
    today = surface.commands()
    for command, released in surface_of(release)["commands"].items():
        for word, (_, takes_value) in released.items():
            assert today[command][word][1] == takes_value, (command, word)
        for word, (is_needed, _) in today[command].items():
            assert not is_needed or released.get(word, [False])[0], (command, word)


@of_each_release
def test_wire_fields_keep_their_numbers_and_types(release):
    today = surface.wire()
    assert {name: today.get(name) for name in surface_of(release)["wire"]} == surface_of(release)[
        "wire"
    ]


@of_each_release
def test_the_released_hooks_reports_get_legal_grants_under_the_default_policy(release):
    sessions, grants = defaultdict(lambda: CellSession(AgentConfig())), 0
    with open_recording(release / "trial.rec.gz") as recording:
        for record in recording:
            report = pb.Report.FromString(record.report)
            reply = pb.Reply.FromString(sessions[record.cell].handle(record.report))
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
