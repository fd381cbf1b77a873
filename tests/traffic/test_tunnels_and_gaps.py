"""Captures from beside an eNB, phones with two addresses, and lists of gaps."""

import struct

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support.small_cells import small_run
from tests.traffic.test_exports import EXPORTS, PHONE, framed, ip_header, pcap, read, saved
from ulsched.errors import UlschedError
from ulsched.experiments.population import draw_flows, draw_packets

ENB, PHONE_V6 = "198.51.100.1", "2001:db8::10"
UPLINK = [[0, 20, 30, 40, 60], [100, 100, 1200, 100, 100]]


def udp(sender, port, payload, fragment=0):
    header = bytearray(ip_header(sender, 1500))
    if ":" in sender:
        header[6] = 17
    else:
        header[6:10] = struct.pack(">HxB", fragment, 17)
    return bytes(header) + struct.pack(">HH4x", 40_000, port) + payload


@pytest.mark.parametrize(
    ("name", "source"),
    [
        ("gtp-two-phones.pcap", PHONE),
        ("gtp-tshark.tsv", PHONE),
        ("gtp-tshark.tsv", None),
        ("ppp.pcap", PHONE),
        ("dual-stack.pcap", (PHONE, PHONE_V6)),
    ],
)
def test_a_phones_packets_are_the_same_wherever_they_were_captured(name, source):
    assert read(EXPORTS / name, source) == UPLINK


@pytest.mark.parametrize("source", [None, ENB, (PHONE, "192.0.2.12")])
def test_the_phones_in_a_tunnel_are_never_merged(source):
    with pytest.raises(UlschedError, match=r"192.0.2.10 \(5\), 192.0.2.11"):
        read(EXPORTS / "gtp-two-phones.pcap", source)


@pytest.mark.parametrize("enb", [ENB, "2001:db8::1"])
@pytest.mark.parametrize("phone", [PHONE, PHONE_V6])
@pytest.mark.parametrize(
    "gtp",
    [
        "30ff 0000 00000001",
        "32ff 0000 00000001 0007 00 85",  # a sequence number; the last byte then means nothing
        "34ff 0000 00000001 0000 00 85 01 1009 c0 02 000000000000 00",  # two extensions
    ],
)
def test_gtp_is_unwrapped_whatever_its_options(tmp_path, enb, phone, gtp):
    echo = udp(enb, 2152, bytes.fromhex("3201 0004 00000000 00010000"))
    data = udp(enb, 2152, bytes.fromhex(gtp) + ip_header(phone, 700))
    assert read(saved(tmp_path, pcap(101, [(0, echo), (5, data)]))) == [[0], [700]]
    with pytest.raises(UlschedError, match="too little of an IP header"):
        read(saved(tmp_path, pcap(101, [(5, data[: -len(ip_header(phone, 700))])])))


def test_a_tunnelled_packet_in_two_fragments_counts_once(tmp_path):
    first = udp(ENB, 2152, bytes.fromhex("30ff000000000001") + ip_header(PHONE, 1500), 0x2000)
    later = udp(ENB, 2152, first[28:], 185)  # its data happen to look like headers
    assert read(saved(tmp_path, pcap(101, [(0, first), (1, later)])), PHONE) == [[0], [1500]]


def test_pppoe_is_read(tmp_path):
    frame = bytes(12) + b"\x88\x64" + bytes(6) + framed(9, PHONE_V6, 90)
    assert read(saved(tmp_path, pcap(1, [(0, frame)]))) == [[0], [90]]


def test_tshark_shows_gtp_in_several_ways(tmp_path):
    rows = [
        "frame.time_relative|ip.src|ipv6.src|ip.len|ipv6.plen",
        f"0.00|{ENB},{PHONE}||144,100|",
        f"0.01|{ENB}|{PHONE_V6}|236|160",
        f"0.02|{PHONE}|2001:db8::1|300|316",
        f"0.03|{ENB}||1500|",
        f"0.03|{ENB},{PHONE}||56,1500|",  # the last fragment
        f"0.04|{ENB},{PHONE},203.0.113.1||164,128,100|",  # the phone's ICMP error
        f"0.05|{PHONE},203.0.113.1||128,100|",
    ]
    expected = [[0, 10, 20, 30, 40, 50], [100, 200, 300, 1500, 128, 128]]
    assert read(saved(tmp_path, "\n".join(rows)), (PHONE, PHONE_V6)) == expected


def test_wiresharks_length_loses_the_tunnel(tmp_path):
    text = "No.,Time,Source,Protocol,Length\n1,0.0,a,GTP <UDP>,150\n2,0.5,a,UDP,150\n"
    assert read(saved(tmp_path, text)) == [[0, 500], [100, 136]]


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (pcap(147, [(0, bytes(30))]), "MAC.* as srsRAN writes it.*tun_srsue"),
        (pcap(149, [(0, b"\xde\xad\xbe\xef\0\0\0\0mac-lte")]), "MAC.* as srsRAN writes it"),
        (pcap(101, [(0, udp("127.0.0.1", 5847, b"mac-lte\1"))]), "MAC.* as srsRAN writes it"),
        (f"frame.time_epoch\tip.src\tframe.len\n1\t{ENB},{PHONE}\t150\n", "in a tunnel.*ip.len"),
        (f"frame.time_epoch\tip.src\tip.len\n1\t{ENB},{PHONE}\t136100\n", "in a tunnel.*ip.len"),
        ((EXPORTS / "gaps.csv").read_text(), "look like the gaps.*gap_s"),
        ("time_ms,bytes\n0,9\n" + "20,9\n" * 9, "look like the gaps"),
        ("time_ms,bytes\n" + ("33,9\n" + "0,9\n" * 30) * 4, "look like the gaps"),
    ],
    ids=lambda value: str(value)[:12],
)
def test_what_would_be_misread_is_refused(tmp_path, data, message):
    with pytest.raises(UlschedError, match=f"my trace.*{message}"):
        read(saved(tmp_path, data))


def test_a_column_that_is_named_as_gaps_is_added_up(tmp_path):
    text = "Gap (ms),bytes,source\n0,1,a\n20,2,b\n5,3,a\n5,4,a\n"
    assert read(saved(tmp_path, text), "a") == [[0, 25, 30], [1, 3, 4]]


@given(st.integers(0, 10**6), st.integers(15, 300), st.sampled_from([0.05, 1, 3]))
def test_gaps_are_told_from_times_that_are_out_of_order(tmp_path_factory, seed, count, spread):
    def read_as_times(values):
        text = "time_ms,bytes\n" + "".join(f"{value:.4f},9\n" for value in values)
        return read(saved(tmp_path_factory.mktemp("t"), text))[0]

    random = np.random.default_rng(seed)
    gaps_ms = 20 * random.lognormal(0, spread, count)
    times_ms = gaps_ms.cumsum().round(4)
    jittered_ms = (20 * np.arange(count) + random.uniform(0, 50, count)).round(4)
    for order in (times_ms[::-1], np.r_[times_ms[::2], times_ms[1::2]], jittered_ms):
        assert read_as_times(order) == sorted(order)
    with pytest.raises(UlschedError, match="look like the gaps"):
        read_as_times(gaps_ms)


@pytest.mark.parametrize(
    ("settings", "expected_ms"),
    [
        ({}, [[0, 20, 40, 60], [30]]),
        ({"loop": True, "offset_ms": 25}, [[15, 35, 50, 70, 90], [5, 80]]),
    ],
)
def test_flows_from_one_file_keep_its_clock(settings, expected_ms):
    trace = {"traffic": "trace", "file": EXPORTS / "dual-stack.pcap", **settings}
    run = small_run([trace | {"source": [PHONE]}, trace | {"source": PHONE_V6}], seconds=0.1)
    assert [own.arrival_ms.tolist() for own in draw_packets(run, draw_flows(run))] == expected_ms


def test_one_phones_flows_draw_one_offset():
    trace = {"traffic": "trace", "file": EXPORTS / "dual-stack.pcap", "offset_ms": [0, 500]}
    run = small_run([trace | {"source": PHONE}, trace | {"source": PHONE_V6}], count=3)
    starts_ms = np.reshape(
        [own.arrival_ms[0] for own in draw_packets(run, draw_flows(run))], (3, 2)
    )
    assert np.diff(starts_ms).ravel() == pytest.approx([30] * 3)
    assert len(set(starts_ms[:, 0])) == 3
