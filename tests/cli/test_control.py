"""`ulsched control`, against one agent that was started as a user starts it."""

import json
import socket
import stat
import subprocess
import sys
from contextlib import contextmanager

import pytest
import zmq

from tests.support.cells import private_endpoint
from tests.support.scripted_host import ScriptedHost
from ulsched.agent import ulsched_pb2 as pb
from ulsched.agent.protocol.phones import Phones
from ulsched.agent.serve.endpoint import control_path
from ulsched.cli import control, replay
from ulsched.errors import UlschedError

POLICIES = """
from ulsched.policies import Weights

def newest(cell, power=1):
    return Weights((cell.rnti == cell.rnti.max()) * 1.0 * power)

def broken(cell):
    raise KeyError("a slip")
"""


@contextmanager
def cell_under_agent(*options):
    """Yield the endpoint, and a function that runs a cell and returns each UE's share of PRBs."""
    host = ScriptedHost(prbs=25)
    for rnti, qci in (70, 8), (71, 9):
        host.add_ue(rnti, bearers=[pb.Bearer(lcid=3, lcg=2, qci=qci)])

    def run(subframes=60):
        prbs = {70: 0, 71: 0}
        for _ in range(subframes):
            for rnti in prbs:
                host.arrive(rnti, 3000)
            link.send(host.report())
            while not (frame := link.recv()):
                pass
            host.apply(frame)
            assert host.reply.status in (pb.STATUS_GRANTS, pb.STATUS_DEFER)
            for rnti, count in zip(host.reply.grant_rnti, host.reply.grant_prbs, strict=True):
                prbs[rnti] += count
        return prbs[70] / sum(prbs.values()) if any(prbs.values()) else None

    with private_endpoint() as endpoint, zmq.Context() as context:
        command = [sys.executable, "-m", "ulsched", "agent", "--bind", endpoint, *map(str, options)]
        with (
            subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as agent,
            context.socket(zmq.DEALER) as link,
        ):
            try:
                assert "ready" in agent.stdout.readline()
                link.linger, link.rcvtimeo = 0, 60_000
                link.connect(endpoint)
                yield endpoint, run
            finally:
                agent.terminate()
        assert not control_path(endpoint).exists()


def test_good_changes_take_effect_bad_ones_do_not_and_the_recording_replays(tmp_path, capsys):
    record, own, other = tmp_path / "trial.rec", tmp_path / "own.py", tmp_path / "other.py"
    own.write_text(POLICIES)
    other.write_text(f"open({str(tmp_path / 'ran')!r}, 'w')")
    (classes := tmp_path / "classes.toml").write_text("[classes.gold]\nqci = [8]\nweight = 30")
    (fixed := tmp_path / "fixed.toml").write_text("target_bler = 0.3")
    allowed = "--allow-policy", f"{own}:newest", "--allow-policy", f"{own}:broken"

    with cell_under_agent("--shadow", "--record", record, *allowed) as (endpoint, run):
        assert stat.S_IMODE(control_path(endpoint).stat().st_mode) == 0o600
        assert run() is None
        control.change(policy="PF", agent=endpoint)
        assert run() == pytest.approx(0.5, abs=0.1)
        for bad, why in [
            ({"policy": "fastest"}, "no policy 'fastest'"),
            ({"policy": f"{other}:Policy"}, "--allow-policy"),
            ({"policy": f"{own}:broken"}, "a slip"),
            ({"policy": f"{own}:newest", "param": ["power=/a/file"]}, "only to a number"),
            ({"param": ["power=2"]}, "no parameter 'power'"),
            ({"config": fixed}, "target_bler cannot change"),
        ]:
            with pytest.raises(UlschedError, match=f"(?s){why}.*Nothing was changed"):
                control.change(**bad, agent=endpoint)
        with pytest.raises(UlschedError, match="no phone has RNTI 99"):
            control.name("99", "nobody", agent=endpoint)
        with pytest.raises(UlschedError, match="Nothing was changed"):
            control.mark("\x1b[2J", agent=endpoint)
        with socket.socket(socket.AF_UNIX) as link:
            link.connect(str(control_path(endpoint)))
            link.sendall(b"\xff{\n")
            assert "error" in json.loads(link.recv(4096))
        assert run() == pytest.approx(0.5, abs=0.1) and not (tmp_path / "ran").exists()

        control.change(config=classes, agent=endpoint)
        assert run() > 0.8
        control.change(policy=f"{own}:newest", param=["power=2"], agent=endpoint)
        assert run() < 0.1
        control.change(alternate="rr,stock", slice_ms=100, agent=endpoint)
        control.name("0x46", "Pixel 7", agent=endpoint)
        control.mark("door closed", agent=endpoint)
        assert run(300) == pytest.approx(0.5, abs=0.1)
        control.status(endpoint)
        shown = capsys.readouterr().out
        assert "rr and stock, in turns of 0.1 s\nClasses: gold" in shown
        assert "RNTI 70 (0x46), Pixel 7: about" in shown

    with pytest.raises(UlschedError, match="no `ulsched agent` runs"):
        control.status(endpoint)
    with pytest.raises(UlschedError, match="never chooses code"):
        replay.command(record)
    replay.command(record, allow_policy=[f"{own}:newest"])
    assert "the same in all 600 subframes" in capsys.readouterr().out


def test_a_wrong_value_is_refused_under_its_options_own_name():
    with pytest.raises(UlschedError, match=r"^--slice-ms is 5, but"):
        control.change(slice_ms=5)


def test_a_name_follows_its_phone_and_not_its_rnti():
    phones = Phones()
    phones.configure(pb.Ue(rnti=70, serial=1))
    phones.name(70, "Pixel")
    phones.configure(pb.Ue(rnti=71, previous_rnti=70, serial=1))
    assert phones.names == {71: "Pixel"}
    phones.release(71)
    for ue in pb.Ue(rnti=71, serial=2), pb.Ue(rnti=72), pb.Ue(rnti=72, serial=1):
        phones.configure(ue)
    assert phones.names == {72: "Pixel"}
