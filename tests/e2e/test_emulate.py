"""Real programs across ns-3. Nothing here needs the machine to keep up with the clock."""

import json
import os
import re
import shutil
import signal
import socket
import subprocess
import sys
from pathlib import Path

import pyarrow.compute as pc
import pytest

from tests.support.leftovers import eventually, yard
from ulsched.errors import UlschedError
from ulsched.experiments.scenario import Run, load_scenario
from ulsched.hosts.commands import parse_commands, phones_of
from ulsched.hosts.ns3.emulation import check_emulation
from ulsched.hosts.ns3.scenario_host import check_inputs
from ulsched.results.notes import warnings
from ulsched.results.result import load_run

SCENARIO = """
seconds = 3600
cell = { prbs = 6, rlc = "am", buffer_bytes = 300_000 }
fading.profile = "none"
[[ues]]
count = 2
path_loss_db = 100
flows = [{ name = "phone", traffic = "live" }]
[[ues]]
path_loss_db = 100
flows = [{ name = "game", traffic = "gaming" }]
"""
EMULATE = [sys.executable, "-m", "ulsched", "emulate"]
SECRET = "c0ffee15deadbeef"


def _can_make_networks():
    trial = subprocess.run(["unshare", "--map-root-user", "--net", "true"], capture_output=True)
    return trial.returncode == 0 and os.access("/dev/net/tun", os.R_OK | os.W_OK)


needs_networks = pytest.mark.skipif(
    not (shutil.which("iperf3") and shutil.which("ping") and _can_make_networks()),
    reason="needs iperf3, ping, /dev/net/tun and the right to make namespaces",
)


@pytest.fixture
def scenario(tmp_path):
    (file := tmp_path / "cell.toml").write_text(SCENARIO)
    return file


def interfaces():
    return socket.if_nameindex()


def run_until_done(scenario, aqm, commands, before=()):
    """Each phone's command ends by making a file. Then Ctrl-C ends the run."""
    folder = scenario.parent
    (folder / "agent.toml").write_text(f'aqm = "{aqm}"')
    options = ["--config", "agent.toml", "--out", "out", *(f"--run={line}" for line in commands)]
    with yard() as own:
        process = own.start([*before, *EMULATE, scenario, *options], cwd=folder)
        assert eventually(lambda: (folder / "done").exists() or process.poll() is not None, 900)
        process.send_signal(signal.SIGINT)
        assert process.wait(120) == 1
        assert (own.processes(), own.files()) == ([], [])
    result = load_run(folder / "out")
    flows = {(f["network"], f["protocol"]): f for f in result.summary["flows"] if "network" in f}
    return result, flows


UPLOAD = "until iperf3 -c $SERVER -C cubic -n 400K -l 16K -w 128K --json > upload.json; do :; done"


@needs_networks
def test_an_upload_pays_for_its_queue_and_every_packet_is_accounted_for(scenario):
    commands = [
        "server=iperf3 -s",
        "server=setsid sleep 9999 &",
        "phone.2=echo $PHONE; ping -c 3 -i 0.1 -w 600 10.45.0.2 && touch second",
        f"phone.1=ping -c 20 -i 0.05 -w 600 -p {SECRET} $SERVER & {UPLOAD}; wait; "
        "until [ -e second ]; do sleep 0.1; done; touch done",
        "phone.2=no-such-program",
    ]
    result, flows = run_until_done(scenario, "drop", commands)
    summary, out = result.summary, scenario.parent / "out"
    upload, ping = flows["phone.1", "tcp"], flows["phone.1", "icmp"]
    sent = json.loads((scenario.parent / "upload.json").read_text())["end"]["sum_sent"]
    assert 0 < upload["aqm_packets"]["dropped"] == upload["packets"]["dropped"]
    assert sent["retransmits"] > 0 and upload["upload"] and upload["port"] == 5201
    assert summary["aqm_packets"] == upload["aqm_packets"] and len(result.tables["aqm"]) > 0

    assert ping["packets"]["delivered"] >= 20 + 3 and ping["lost_share"] == 0
    assert (out / "phone.2.out").read_text().startswith("2\n")
    # A reply cannot be back before its request has crossed the uplink.
    printed_ms = re.findall(r"time=([\d.]+)", (out / "phone.2.out").read_text())
    own = result.packets.filter(pc.field("ue") == 1)["delay_ms"].to_pylist()
    assert len(own) >= len(printed_ms) >= 3
    lag_ms = summary["clock"]["behind_ms"]["max"]
    assert all(float(rtt) > up - lag_ms for rtt, up in zip(printed_ms, own, strict=False))

    assert summary["classes"]["game"]["packets"]["delivered"] > 10
    assert len(result.tables["clock"]) == summary["measured_ms"]["to"]
    said = " ".join(warnings(summary))
    assert "interrupted" in said and "status 127. See phone.2-2.out" in said
    assert ("fell behind" in said) == summary["clock"]["fell_behind"]
    assert not any(bytes.fromhex(SECRET) in file.read_bytes() for file in out.iterdir())


@needs_networks
def test_linux_accepts_the_marks_and_no_privilege_is_needed(scenario):
    counters = "cat /proc/net/netstat /proc/net/snmp > counters"
    commands = [
        f"server=iperf3 -s -1; {counters}; touch done",
        f"phone.1={UPLOAD}",
    ]
    # Root keeps the one capability without which it could not be root in a user namespace either.
    plain_user = ["setpriv", "--bounding-set=-all,+setfcap"] if os.geteuid() == 0 else []
    result, flows = run_until_done(scenario, "mark", commands, plain_user)
    lines = [line.split() for line in (scenario.parent / "counters").read_text().splitlines()]
    kernel = {}
    for names, values in zip(lines[::2], lines[1::2], strict=True):
        kernel |= {names[0] + name: value for name, value in zip(names, values, strict=True)}
    marked = flows["phone.1", "tcp"]["aqm_packets"]["marked"]
    assert 0 < int(kernel["IpExt:InCEPkts"]) == marked
    assert kernel["Ip:InHdrErrors"] == "0" and result.summary["packets"]["dropped"] == 0


@needs_networks
def test_a_user_can_enter_and_a_kill_leaves_nothing(scenario):
    before = interfaces()
    with yard() as own:
        command = [*EMULATE, scenario, "--policy", "stock", "--out", scenario.parent / "out"]
        process = own.start(command, stdout=subprocess.PIPE)
        way_in = next(line for line in process.stdout if "phone.1" in line).split(": ")[1]
        inside = own.start(
            f"{way_in.strip()} sh -c 'ping -c 1 -W 100 $SERVER; exec sleep 9999'",
            shell=True,
            stdout=subprocess.PIPE,
        )
        assert any("1 received" in line for line in inside.stdout)
        assert interfaces() == before
        process.kill()
        process.communicate(timeout=60)
        inside.communicate(timeout=60)
        assert eventually(lambda: not own.processes()) and own.files() == []


def test_the_example_is_everyday_with_two_phones():
    example = load_scenario(Path(__file__).parents[2] / "examples" / "live-phones.toml")
    assert example.ues[:-1] == load_scenario("everyday").ues
    assert [phone.name for phone in phones_of(example)] == ["phone.1", "phone.2"]


def test_mistakes_are_named_before_anything_starts(scenario, tmp_path):
    live = load_scenario(scenario)
    for text, message in (("ping x", "is not NAME=COMMAND"), ("game=ls", "server, phone, phone.1")):
        with pytest.raises(UlschedError, match=message):
            parse_commands([text], live)
    assert [c.place for c in parse_commands(["phone=A=1 ls"], live)] == ["phone.1", "phone.2"]
    with pytest.raises(UlschedError, match="ulsched emulate"):
        check_inputs(Run(scenario=live))
    with pytest.raises(UlschedError, match="has no live flow"):
        check_emulation(Run(scenario=load_scenario("everyday")))
    for flow in ('name = "server", traffic = "live"', 'traffic = "live", command = "ls"'):
        scenario.write_text(f"[[ues]]\npath_loss_db = 100\nflows = [{{ {flow} }}]")
        with pytest.raises(UlschedError, match=r"Rename the flow|command is not a setting"):
            load_scenario(scenario)
