"""Made-up packets in the forms that tools save. 192.0.2.10 is the phone."""

import gzip
import ipaddress
import struct
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ulsched.errors import UlschedError
from ulsched.traffic.capture import read_capture
from ulsched.traffic.packet_trace import read_packet_trace

EXPORTS = Path(__file__).with_name("exports")
BOTH_WAYS = ["capture.pcap", "capture.pcapng", "wireshark.csv", "tshark-fields.tsv"]
PHONE = "192.0.2.10"
UPLINK = [[0, 20, 33.3, 33.5, 40], [200, 200, 1300, 720, 200]]


def read(path, *arguments):
    return [column.tolist() for column in read_packet_trace(path, *arguments)]


def saved(tmp_path, data):
    (tmp_path / "my trace").write_bytes(data.encode() if isinstance(data, str) else data)
    return tmp_path / "my trace"


def ip_header(sender, size):
    address = ipaddress.ip_address(sender).packed
    if len(address) == 4:
        return struct.pack(">BxH8x4s4x", 0x45, size, address)
    return struct.pack(">B3xH2x16s16x", 0x60, size - 40, address)


def framed(link, sender, size):
    kind = b"\x86\xdd" if ":" in sender else b"\x08\x00"
    before = {
        1: bytes(12) + b"\x81\x00\x00\x05" + kind,  # with a VLAN tag
        113: bytes(14) + kind,
        276: kind + bytes(18),
        101: b"",
        0: b"\x02\0\0\0",
        9: b"\0\x57" if ":" in sender else b"\x21",
        50: b"\xff\x03\0" + (b"\x57" if ":" in sender else b"\x21"),
    }
    return before[link] + ip_header(sender, size)


def pcap(link, frames, order="<", ticks=10**6):
    magic = 0xA1B2C3D4 if ticks == 10**6 else 0xA1B23C4D
    return struct.pack(f"{order}IHH8xII", magic, 2, 4, 96, link) + b"".join(
        struct.pack(f"{order}4I", 1_700_000_000, ms * ticks // 1000, len(frame), 1500) + frame
        for ms, frame in frames
    )


def block(order, kind, layout, *values):
    body = struct.pack(order + layout, *values)
    body += bytes(-len(body) % 4)
    length = struct.pack(f"{order}I", len(body) + 12)
    return struct.pack(f"{order}I", kind) + length + body + length


@pytest.mark.parametrize("name", BOTH_WAYS)
def test_an_export_gives_the_ip_packets_of_its_source(name):
    assert read(EXPORTS / name, PHONE) == UPLINK


@pytest.mark.parametrize("name", BOTH_WAYS)
@pytest.mark.parametrize("source", [None, "192.0.2.1"])
def test_both_directions_are_refused_with_their_senders(name, source):
    with pytest.raises(UlschedError, match=r"192.0.2.10 \(5\), 198.51.100.7 \(2\).*source ="):
        read(EXPORTS / name, source)


def test_renaming_the_time_column_does_not_send_the_downlink(tmp_path):
    text = (EXPORTS / "wireshark.csv").read_text().replace('"Time"', "time_s")
    with pytest.raises(UlschedError, match="several senders"):
        read(saved(tmp_path, text))


def test_a_packet_may_come_before_the_first_of_its_capture(tmp_path):
    path = saved(tmp_path, "No.,Time,Source,Length\n1,0.000000,a,114\n2,-0.000020,a,64\n")
    assert read(path) == [[0, 0.02], [50, 100]]


def test_header_bytes_replace_ethernets():
    assert read(EXPORTS / "wireshark.csv", PHONE, 0)[1] == [214, 214, 1314, 734, 214]


@pytest.mark.parametrize("blank", ["\t", "  "])
def test_an_evalvid_trace_gives_its_frames(tmp_path, blank):
    path = saved(tmp_path, (EXPORTS / "evalvid.st").read_text().replace("\t", blank))
    assert read(path) == [[0, 33, 67, 100], [6100, 420, 1800, 510]]
    with pytest.raises(UlschedError, match="Remove source"):
        read(path, PHONE)


def test_tshark_rows_may_be_ipv6_icmp_errors_or_no_ip(tmp_path):
    path = saved(
        tmp_path,
        "frame.time_relative\tip.src\tipv6.src\tip.len\tipv6.plen\n0.0\t\t\t\t\n"
        "0.5\t\t2001:db8::1\t\t60\n0.75\t10.0.0.1,10.9.9.9\t\t156,128\t\n1.0\t\t2001:db8::1\t\t8\n",
    )
    assert read(path, "2001:DB8:0::1") == [[0, 500], [100, 48]]
    assert read(path, "10.0.0.1") == [[0], [156]]


@pytest.mark.parametrize("link", [1, 113, 276, 101, 0, 9, 50])
@pytest.mark.parametrize(
    ("sender", "order", "ticks", "pack"),
    [(PHONE, "<", 10**6, bytes), ("2001:db8::1", ">", 10**9, gzip.compress)],
)
def test_a_capture_of_headers_on_any_link(tmp_path, link, sender, order, ticks, pack):
    frames = [(1, bytes(60)), (5, framed(link, sender, 1200)), (25, framed(link, sender, 80))]
    assert read(saved(tmp_path, pack(pcap(link, frames, order, ticks)))) == [[0, 20], [1200, 80]]


def test_each_interface_and_section_of_a_pcapng_has_its_own_link_and_clock(tmp_path):
    def packet(order, interface, ticks, link, size):
        frame = framed(link, PHONE, size)
        return block(order, 6, f"5I{len(frame)}s", interface, 0, ticks, len(frame), size, frame)

    blocks = [
        block("<", 0x0A0D0D0A, "IHHq", 0x1A2B3C4D, 1, 0, -1),
        block("<", 1, "HHI", 1, 0, 96),
        block("<", 1, "HHIHHB3xI", 101, 0, 96, 9, 1, 9, 0),  # in nanoseconds
        packet("<", 0, 1000, 1, 100),
        packet("<", 1, 3_000_000, 101, 200),
        block(">", 0x0A0D0D0A, "IHHq", 0x1A2B3C4D, 1, 0, -1),
        block(">", 1, "HHI", 113, 0, 96),
        packet(">", 0, 8000, 113, 300),
    ]
    assert read(saved(tmp_path, b"".join(blocks))) == [[0, 2, 7], [100, 200, 300]]


@pytest.mark.parametrize("name", BOTH_WAYS[:2])
def test_a_capture_is_refused_if_cut_anywhere_but_between_records(tmp_path, name):
    data, counts = (EXPORTS / name).read_bytes(), []
    for length in [*range(4, 400), len(data) - 1, len(data)]:
        try:
            counts.append(len(read_capture(saved(tmp_path, data[:length])).arrival_ms))
        except UlschedError as error:
            assert "cut short" in str(error) or "no IP packets" in str(error)
    assert counts == [1, 7]


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (pcap(127, [(0, bytes(60))]), "link type 127"),
        (pcap(1, []), "no IP packets"),
        (pcap(101, [(0, ip_header(PHONE, 99)[:10])]), "too little of an IP header"),
        (pcap(1, []) + b"\xff" * 16, "impossible length"),
        ("No.,Time,Source,Length\n1,10:31:02.1,a,99\n", "line 2: .*Time Display Format"),
        (b"PK\x03\x04\x14\0\x06\0\x08\0\xff\xd8", "workbook"),
    ],
)
def test_an_unusable_file_is_refused_with_its_cause(tmp_path, data, message):
    with pytest.raises(UlschedError, match=f"my trace.*{message}"):
        read(saved(tmp_path, data))


@settings(max_examples=200)
@given(
    st.sampled_from([*BOTH_WAYS, "gtp-two-phones.pcap", "gtp-tshark.tsv", "ppp.pcap"]),
    st.dictionaries(st.integers(0, 280), st.integers(0, 255)),
)
def test_a_damaged_file_gives_packets_or_a_clear_error(tmp_path_factory, name, damage):
    data = bytearray((EXPORTS / name).read_bytes())
    for at, value in damage.items():
        data[at % len(data)] = value
    try:
        arrival_ms, size_bytes = read(saved(tmp_path_factory.mktemp("t"), data), PHONE)
    except UlschedError as error:
        assert "my trace" in str(error)
    else:
        assert arrival_ms == sorted(arrival_ms) and min(arrival_ms) >= 0 and min(size_bytes) > 0


def test_a_packet_that_tcpdump_saw_on_two_interfaces_counts_once():
    assert read(EXPORTS / "any.pcap") == [[0, 20, 40, 60, 80], [200] * 5]


@pytest.mark.parametrize("sender", [PHONE, "2001:db8::1"])
def test_equal_packets_count_once_each_however_their_copies_fall_between_them(tmp_path, sender):
    def seen(ms, is_outgoing):
        return ms, bytes([0, 4 * is_outgoing]) + framed(113, sender, 200)[2:]

    burst = [seen(0, False), seen(1, False), seen(2, True), seen(3, False), seen(4, True)]
    frames = [*burst, seen(5, True), seen(20, False), seen(500, True)]
    assert read(saved(tmp_path, pcap(113, frames)))[0] == [0, 1, 3, 20, 500]


def test_so_does_one_that_an_export_shows_in_a_tunnel_and_after_it(tmp_path):
    rows = "1,0.00000,a,GTP <UDP>,150\n2,0.00006,a,UDP,114\n3,0.02,a,GTP <UDP>,150\n"
    path = saved(tmp_path, "No.,Time,Source,Protocol,Length\n" + rows)
    assert read(path) == [[0, 20], [100, 100]]


@pytest.mark.parametrize(
    ("text", "source"),
    [
        ((EXPORTS / "both-ways.csv").read_text(), "10.0.0.2"),
        ("time_ms,Direction,bytes\n0,UL,60\n10,DL,1500\n40,UL,60\n", "ul"),
        ("time_ms,ue,dir,bytes\n0,1,UL,60\n10,1,DL,1500\n20,2,UL,9\n40,1,UL,60\n", "1 UL"),
    ],
)
def test_a_list_of_several_senders_asks_for_one_and_takes_it(tmp_path, text, source):
    with pytest.raises(UlschedError, match=r"several senders.*source ="):
        read(saved(tmp_path, text))
    assert read(saved(tmp_path, text), source) == [[0, 40], [60, 60]]


def test_a_compressed_capture_may_not_unpack_without_end(tmp_path):
    records = pcap(1, [(0, bytes(60_000))] * 100)[24:]
    with pytest.raises(UlschedError, match="over 200 times its size"):
        read(saved(tmp_path, gzip.compress(pcap(1, [])) + gzip.compress(records) * 50))
