import ipaddress
import json
import os
import re
import socket
import threading
from contextlib import closing

import numpy as np
import pytest
import zmq

from tests.support.srsran import setup_of
from ulsched.cli.testbed_options import UeOption, default_ues
from ulsched.errors import UlschedError
from ulsched.hosts.agent_process import private_folder
from ulsched.hosts.namespace import Namespace
from ulsched.hosts.srsran import stack_config
from ulsched.hosts.srsran.air import GAIN_DB
from ulsched.hosts.srsran.radio import Radio
from ulsched.hosts.srsran.trace import scheduling_summary, tables_of
from ulsched.hosts.srsran.traffic import Flow, Traffic, packets_of
from ulsched.results.columns import FATES

TWO_UES = setup_of([UeOption(path_loss_db=100), UeOption(path_loss_db=110)])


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
    stack_config.write(tmp_path, tmp_path, setup_of(default_ues(2, 25)), radio, None)
    text = "".join(file.read_text() for file in tmp_path.iterdir())
    addresses = re.findall(r"\b\d+\.\d+\.\d+\.\d+\b", text)
    assert "dns_addr" in text
    assert all(ipaddress.ip_address(address).is_private for address in addresses)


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


def fates_of(flow, subframes):
    packets = packets_of([flow], subframes)
    delays_ms = [None if np.isnan(ms) else ms for ms in packets["delay_ms"]]
    return list(zip((FATES[fate] for fate in packets["fate"]), delays_ms, strict=True))


def test_only_a_packet_that_comes_through_after_the_end_was_waiting():
    flow, wire = Flow(0, "poisson", [0, 5, 20, 30, 40], [100] * 5), Wire()
    traffic = Traffic([flow], [wire], wire, "unused")
    traffic.send(5)
    assert [len(packet) for packet in wire.packets] == [72, 72]
    traffic.receive(12)
    traffic.send(99)
    del wire.packets[2], wire.packets[0]  # dropped, and the last with no later packet to show it
    traffic.receive(101)
    assert fates_of(flow, 100) == [
        ("delivered", 12),
        ("delivered", 7),
        ("lost", None),
        ("waiting", 70),
        ("lost", None),
    ]


def test_an_earlier_marker_does_not_show_that_a_queue_has_drained():
    traffic = Traffic([], [wire := Wire()], wire, "unused")
    traffic.await_markers([0])
    traffic.send_markers([0])
    traffic.await_markers([0])
    traffic.receive(1)
    assert traffic.unheard == {0}
    traffic.send_markers([0])
    traffic.receive(2)
    assert not traffic.unheard


def test_a_large_packet_arrives_with_its_last_piece_and_is_lost_with_any():
    flow, wire = Flow(0, "video", [0, 0, 1, 1], [3100, 3100, 15, 15]), Wire()
    traffic = Traffic([flow], [wire], wire, "unused")
    traffic.send(1)
    assert [28 + len(packet) for packet in wire.packets] == [1500, 1500, 100] * 2 + [35, 35]
    sent = wire.packets
    for subframe, pieces in ((5, [0, 1, 1]), (9, [2, 3, 5, 6])):
        wire.packets = [sent[piece] for piece in pieces]
        traffic.receive(subframe)
    assert fates_of(flow, 50)[:3] == [("delivered", 9), ("lost", None), ("delivered", 8)]


def test_a_full_buffer_is_topped_up_and_survives_the_loss_of_all_that_it_held():
    flow, wire = Flow(0, "full-buffer"), Wire()
    traffic = Traffic([flow], [wire], wire, "unused")
    for subframe in range(22):
        traffic.send(subframe)
        if subframe == 0:
            wire.packets.clear()
        traffic.receive(subframe + 1)
    assert flow.sent == [0] * 128 + [20] + [21] * 128


def test_a_stored_trace_of_version_1_opens_up_to_its_last_whole_line(tmp_path):
    (tmp_path / "trace").write_text(
        '{"version":1}\n'
        '{"cell":0,"tti":7,"rnti":70,"block_bytes":50,"decoded":true,"padding_bytes":5}\n'
        '{"cell":0,"tti":7,"verdict":"late","round_trip_ns":0,"agent_grants":0,'
        '"refused_grants":0,"enb_grants":2}\n{"cell":0,"tt'
    )
    summary = scheduling_summary(tmp_path / "trace", range(5))
    assert (summary["failed_block_share"], summary["subframes"]["late"]) == (0, 1)


def test_a_block_is_followed_through_its_retransmission_and_across_the_ttis_wrap(tmp_path):
    """The traffic starts with the third subframe, TTI 10,232, whose end is at 1 ms."""
    blocks = {10_232: [70, 2, 4, 9, 1], 0: [70, 9, 4, 9, 0], 5: [99, 2, 3, 0, 1]}
    received = {
        0: {"decoded": False, "data_bytes": 0, "padding_bytes": 0, "bsr": None},
        8: {"decoded": True, "data_bytes": 60, "padding_bytes": 11, "bsr": [0, -1, 1, 2]},
    }
    lines = [{"version": 1}]
    for tti in (*range(10_230, 10_237), 10_238, 10_237, 10_239, *range(10)):  # one is overtaken
        if tti in received:
            lines.append({"cell": 0, "tti": tti, "rnti": 70, **received[tti]})
        own = [blocks[tti]] if tti in blocks else []
        use = {"blocks": own, "sizes_bytes": [77] * len(own), "by_agent": [tti > 9] * len(own)}
        srs = [[10_237, 70]] if tti == 10_238 else []
        lines.append({"cell": 0, "tti": tti, "verdict": "agent", "srs": srs, **use})
    (tmp_path / "trace").write_text("".join(f"{json.dumps(line)}\n" for line in lines))

    tables = tables_of(tmp_path / "trace", range(2, 20), {70: 3})
    shown = ["subframe", "ue", "reason", "outcome", "data_bytes", "padding_bytes"]
    assert [tuple(row.values()) for row in tables["grants"].select(shown).to_pylist()] == [
        (1, 3, "agent", "failed", 60, 11),
        (9, 3, "retransmission", "decoded", 0, 0),
        (14, -1, "host", "pending", None, None),
    ]
    assert [tuple(row.values()) for row in tables["signals"].to_pylist()] == [
        (3, "sr", 5, 6, None),
        (3, "bsr", 5, 17, 10 + 12),  # TS 36.321, table 6.1.3.1-1
    ]
