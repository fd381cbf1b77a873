import ipaddress
import os
import re
import socket
import threading
from contextlib import closing

import numpy as np
import pytest
import zmq
from typer.testing import CliRunner

from ulsched.cli.srsran import command
from ulsched.errors import UlschedError
from ulsched.hosts.agent_process import private_folder
from ulsched.hosts.srsran import stack_config, subscribers
from ulsched.hosts.srsran.air import GAIN_DB
from ulsched.hosts.srsran.namespace import Namespace
from ulsched.hosts.srsran.radio import Radio
from ulsched.hosts.srsran.setup import Setup, Ue, default_ues, parse_ue
from ulsched.hosts.srsran.summary import scheduling_summary, traffic_summary
from ulsched.hosts.srsran.traffic import Flow, Traffic, packets_of, plan_flows

TWO_UES = Setup(ues=[Ue(path_loss_db=100), Ue(path_loss_db=110)])


@pytest.fixture
def radio():
    with private_folder() as folder, closing(Radio(folder, TWO_UES, lambda: 0)) as made:
        yield made


def play_station(device_args, sent, heard):
    """Send samples in uneven pieces, and listen to two subframes, as srsRAN's radio would."""
    ports = dict(item.split("=") for item in device_args.split(","))
    with zmq.Context() as context, context.socket(zmq.REP) as tx, context.socket(zmq.REQ) as rx:
        tx.bind(ports["tx_port0"])
        rx.connect(ports["rx_port0"])
        rx.send(b"?")
        for piece in np.split(sent, [1000]):
            tx.recv()
            tx.send(piece)
        heard.append(np.frombuffer(rx.recv(), np.complex64))
        rx.send(b"?")
        heard.append(np.frombuffer(rx.recv(), np.complex64))


def test_the_radio_copies_the_downlink_and_sums_the_uplink_at_each_ues_snr(radio):
    # One PRB each, at the amplitude that srsue gives it.
    spectra = np.zeros((3, 30, 384), np.complex64)
    for station in range(3):
        spectra[station, :, 12 * station : 12 * station + 12] = 0.5 * 10 ** (GAIN_DB / 20)
    sent = np.fft.ifft(spectra, norm="ortho").astype(np.complex64).reshape(3, -1)
    heard = [[], [], []]
    stations = [
        threading.Thread(target=play_station, args=(radio.device_args(n), sent[n], heard[n]))
        for n in range(3)
    ]
    for station in stations:
        station.start()
    radio.admit_ue()
    radio.admit_ue()
    radio.step(in_lockstep=False)
    radio.step(in_lockstep=False)
    for station in stations:
        station.join()

    assert all(np.array_equal(np.concatenate(heard[ue]), sent[0]) for ue in (1, 2))
    power = abs(np.fft.fft(np.reshape(heard[0], (30, 384)), norm="ortho")) ** 2
    snrs_db = [
        10 * np.log10(power[:, at : at + 12].mean() / power[:, 36:].mean()) for at in (12, 24)
    ]
    noise_dbm = -174 + 10 * np.log10(180e3) + 5
    assert snrs_db == pytest.approx([23 - 100 - noise_dbm, 23 - 110 - noise_dbm], abs=0.3)


def test_the_configuration_names_no_outside_address(radio, tmp_path):
    stack_config.write(tmp_path, Setup(ues=default_ues(2)), radio, "")
    text = "".join(file.read_text() for file in tmp_path.iterdir())
    addresses = re.findall(r"\b\d+\.\d+\.\d+\.\d+\b", text)
    assert "dns_addr" in text
    assert all(ipaddress.ip_address(address).is_private for address in addresses)


def test_the_configuration_has_srsenbs_own_defaults(radio, tmp_path):
    stack_config.write(tmp_path, Setup(ues=default_ues(2)), radio, "")
    assert (
        "nof_phy_threads = 3\nrrc_inactivity_timer = 30000" in (tmp_path / "enb.conf").read_text()
    )
    bearers = re.findall(
        r"qci = (\d);.*?priority = (\d+)", (tmp_path / "rb.conf").read_text(), re.S
    )
    assert {("7", "13"), ("9", "11")} < set(bearers)


def test_a_namespace_has_only_a_loopback_and_takes_its_processes_with_it(tmp_path):
    try:
        namespace = Namespace()
    except UlschedError as error:
        pytest.skip(str(error))
    with closing(namespace), socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as outside:
        outside.bind(("127.0.0.1", 0))
        inside = namespace.socket(socket.AF_INET, socket.SOCK_DGRAM)
        inside.bind(outside.getsockname())  # which is taken in our own network
        inside.sendto(b"x", inside.getsockname())
        inside.settimeout(60)
        assert inside.recv(1) == b"x"
        sleeper = namespace.start(["sleep", "600"], tmp_path / "log", os.environ)
    assert sleeper.returncode == -9


@pytest.mark.parametrize("arrivals", ["poisson", "periodic"])
def test_a_flow_has_its_rate_and_repeats_under_its_seed(arrivals):
    setup = Setup(ues=[Ue(kbps=800, bytes=500, arrivals=arrivals)], seconds=100)
    [first], [again] = plan_flows(setup), plan_flows(setup)
    assert np.array_equal(first.sent, again.sent)
    assert len(first.sent) == pytest.approx(20_000, rel=0.03)


class Wire:
    """Stands in for the networks and the sockets at both ends."""

    def __init__(self):
        self.packets = []

    def setsockopt(self, *_):
        pass

    bind = setsockopt

    def socket(self, *_):
        return self

    def sendto(self, payload, _):
        self.packets.append(payload)

    def recv(self, size):
        if not self.packets:
            raise BlockingIOError
        return self.packets.pop(0)[:size]


def test_delay_counts_subframes_and_a_lost_packet_its_age_at_the_end():
    flow = Flow(0, "live", "listed", [0, 5, 20], [100] * 3)
    wire = Wire()
    traffic = Traffic([flow], [wire], wire, "unused")
    traffic.send(5)
    assert [len(packet) for packet in wire.packets] == [72, 72]
    traffic.receive(12)
    summary = traffic_summary(packets_of([flow], 100), [flow], 100)
    assert summary["delay_ms"]["p50"] == 12
    assert summary["delay_ms"]["p99"] == pytest.approx(80, abs=2)
    assert summary["delivered_share"] == pytest.approx(2 / 3)
    assert (summary["offered_kbps"], summary["throughput_kbps"]) == (24, 16)


def test_a_large_packet_arrives_with_its_last_piece_and_is_lost_with_any():
    flow, wire = Flow(0, "call", "listed", [0, 0, 1, 1], [3100, 3100, 15, 15]), Wire()
    traffic = Traffic([flow], [wire], wire, "unused")
    traffic.send(1)
    assert [28 + len(packet) for packet in wire.packets] == [1500, 1500, 100] * 2 + [35, 35]
    sent = wire.packets
    for subframe, pieces in ((5, [0, 1, 1]), (9, [2, 3, 5, 6])):
        wire.packets = [sent[piece] for piece in pieces]
        traffic.receive(subframe)
    packets = packets_of([flow], 50)
    assert packets[["delay_ms", "fate"]].tolist() == [(9, 0), (50, 2), (8, 0), (49, 1)]


def test_a_full_buffer_is_topped_up_and_survives_the_loss_of_all_that_it_held():
    flow, wire = Flow(0, "bulk", "full-buffer"), Wire()
    traffic = Traffic([flow], [wire], wire, "unused")
    for subframe in range(22):
        traffic.send(subframe)
        if subframe == 0:
            wire.packets.clear()
        traffic.receive(subframe + 1)
    assert flow.sent == [0] * 128 + [20] + [21] * 128


def test_the_users_subscribers_become_the_ues_sims(tmp_path):
    file = tmp_path / "users.csv"
    file.write_bytes(b"\xef\xbb\xbf# Ours\r\nann,xor,001015,aa,op,bb,9001,0,7,dynamic\r\n")
    [sim] = subscribers.sims(subscribers.database(Setup(ues=[Ue()], user_db=file)))
    assert sim == {"algo": "xor", "imsi": "001015", "imei": "001015", "k": "aa", "op": "bb"}
    with pytest.raises(UlschedError, match="1 subscribers, for 2 UEs"):
        subscribers.database(Setup(ues=[Ue(), Ue()], user_db=file))


def test_a_stored_trace_of_version_1_opens_up_to_its_last_whole_line(tmp_path):
    (tmp_path / "trace").write_text(
        '{"version":1}\n'
        '{"cell":0,"tti":7,"rnti":70,"block_bytes":50,"decoded":true,"padding_bytes":5}\n'
        '{"cell":0,"tti":7,"verdict":"late","round_trip_ns":0,"agent_grants":0,'
        '"refused_grants":0,"enb_grants":2}\n{"cell":0,"tt'
    )
    summary = scheduling_summary(tmp_path / "trace", range(5))
    assert (summary["padding_share"], summary["subframes"]["late"]) == (0.1, 1)


def test_a_ue_is_read_from_its_description():
    assert parse_ue(" Name=Video, qci=9,kbps=1.5e3,") == Ue(name="Video", qci=9, kbps=1500)
    ue = parse_ue("walk_db=130/100,outages=1-1.2/ 3-5")
    assert (ue.routes_db[0], ue.outages) == ([100, 130, 100], [(1, 1.2), (3, 5)])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("", "srsepc was not found. Build srsRAN"),
        ("--ue rate=5", "rate is not a setting. Choose from"),
        ("--ue qci=1", "qci is '1', but"),
        ("--ue qci=7 --ues 2", "Drop --ues"),
        ("--ue outages=2-1", "start and end in seconds"),
        ("--ue outages=20-21", "after the run has ended"),
        ("--fading rayleigh", "'epa'"),
        ("--rb-conf missing.conf", "missing.conf"),
        ("--prbs 7", "15, 25 or 50"),
        ("--seconds 0", "seconds is 0"),
        ("--agent tcp://127.0.0.1:5555", "must be ipc://"),
        ("--agent ipc:///a --policy rr", "Leave out --agent or --policy"),
        ("--policy time_rr --record a", "starts no agent"),
        ("--policy stock --policy-args budget_us=5", "fairness"),
        ("--estimator oracle", "needs a simulator"),
    ],
)
def test_a_mistake_is_explained_before_anything_starts(tmp_path, options, message):
    words = ["testbed", str(tmp_path), "--out", str(tmp_path / "out"), *options.split()]
    error = CliRunner().invoke(command, words).exception
    assert isinstance(error, UlschedError) and message in str(error)
    assert not (tmp_path / "out").exists()


def test_a_srsenb_without_the_adapter_is_refused(tmp_path):
    for name in ("srsepc", "srsenb", "srsue"):
        program = tmp_path / "build" / name / "src" / name
        program.parent.mkdir(parents=True)
        program.write_text("#!/bin/sh\n")
        program.chmod(0o755)
    error = CliRunner().invoke(command, ["testbed", str(tmp_path), "--out", "unused"]).exception
    assert "built without the adapter" in str(error)
