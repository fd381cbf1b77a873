import pytest

from ulsched.errors import UlschedError
from ulsched.traffic.packet_trace import read_packet_trace

PLAIN = "time_s,bytes\n0.0125,1200\n0.5,80\n1.25,40000\n"


def read(tmp_path, data):
    path = tmp_path / "my packets.csv"
    path.write_bytes(data.encode() if isinstance(data, str) else data)
    return [column.tolist() for column in read_packet_trace(path)]


@pytest.mark.parametrize(
    "data",
    [
        PLAIN,
        PLAIN.encode("utf-8-sig"),
        PLAIN.encode("utf-16"),
        PLAIN.encode("utf-16-be"),
        ("Café, Zürich\n" + PLAIN).encode("cp1252"),
        PLAIN.replace("\n", "\r\n"),
        PLAIN.replace("\n", "\r"),
        PLAIN.replace("\n", "\n\n,\n"),
        PLAIN + "# the end\n",
        PLAIN.replace(",", "\t"),
        PLAIN.replace(",", ";").replace(".", ","),
        "Camera 3, Tuesday\n\n" + PLAIN.upper(),
        '"Time (s)","Size (bytes)"\n"0,0125","1200"\n"0,5","80"\n"1,25","40000"\n',
        "Length,note,Time [ms]\n80,late,500\n1200,,12.5\n40000.0,,1250",
        "time_µs,bytes\n12500,1200\n5e5,80\n1250000,40000\n",
    ],
)
def test_a_trace_reads_the_same_however_it_was_saved(tmp_path, data):
    assert read(tmp_path, data) == [[12.5, 500, 1250], [1200, 80, 40000]]


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ("0.1,100\n", "line 1: found no header"),
        ("time,bytes\n1,1\n", "line 1: the time column has no unit"),
        ("time_s,time_ms,bytes\n1,1,1\n", "line 1: several columns"),
        ("time_s,bytes\n", "no packets"),
        ("time_s,bytes\n0,5,100\n", "line 2: more values than the header"),
        ("time_ms;bytes\n1.250;100\n", "line 2: 1.250 could have a decimal mark or a thousands"),
        ("time_s;bytes\n0,5;1.200\n", "line 2: the size is '1.200'"),
        ("time_s;bytes\n0,5;1\n\n0.7;1\n", "line 4: the time is '0.7'"),
        ("time_s,bytes\n-1,100\n", "line 2: the time is '-1'"),
        ("time_s,bytes\nnan,100\n", "line 2: the time is 'nan'"),
        ("time_s,bytes\n#N/A,100\n", "line 2: the time is '#N/A'"),
        ("time_s,bytes\n1\n", "line 2: the size is ''"),
        ("time_s,bytes\n1,0\n", "line 2: the size is '0'"),
    ],
)
def test_an_unclear_trace_is_refused_with_file_line_and_cause(tmp_path, data, message):
    with pytest.raises(UlschedError, match=f"my packets.csv.*{message}"):
        read(tmp_path, data)
