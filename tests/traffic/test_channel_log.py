from datetime import datetime, timedelta, timezone
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ulsched.errors import UlschedError
from ulsched.traffic.channel_log import OUTAGE_DB, read_channel_log

EXPORTS = Path(__file__).with_name("exports")
DRIVE = EXPORTS / "drive.csv"
PLAIN = "time_s,path_loss_db\n0.5,100\n1.25,110.5\n4,95\n"


def read(tmp_path, data, *arguments):
    path = tmp_path / "my log.csv"
    path.write_bytes(data.encode() if isinstance(data, str) else data)
    return [column.tolist() for column in read_channel_log(path, *arguments)]


@pytest.mark.parametrize(
    "text",
    [
        DRIVE.read_text(),
        DRIVE.read_text().replace(",", "\t").replace("RSRP", "Level").replace("\t-\t-\n", "\n"),
        DRIVE.read_text().replace("NetworkMode", "NetworkTech").replace("LTE", "4G"),
        DRIVE.read_text().replace("LTE,-,", "LTE,2147483647,"),
        DRIVE.read_text().replace("LTE,-", "LTE,\u2212"),
    ],
)
def test_a_drive_test_gives_its_lte_rows_that_have_a_value(tmp_path, text):
    times_ms, rsrps_dbm = (
        [0, 500, 1000, 3000, 4000, 6000, 7000],
        [-78, -78, -84, -101, -113, -96, -82],
    )
    network = {"NetworkTech": "4G"} if "4G" in text else {"NetworkMode": "LTE"}
    assert read(tmp_path, text, None, network) == [times_ms, [15 - dbm for dbm in rsrps_dbm]]
    assert read(tmp_path, text, 0, network)[1] == [-dbm for dbm in rsrps_dbm]
    losses_db = np.interp([4500, 5500, 6500], *read(tmp_path, text))
    assert losses_db.tolist() == [128, OUTAGE_DB, 104]


@pytest.mark.parametrize(
    ("name", "times_s", "losses_db"),
    [
        ("neighbours.csv", [0, 1, 2, 3], [95] * 4),
        ("off-lte.csv", [0, 1, 1, 2, 3, 4, 4], [95, 95, *[OUTAGE_DB] * 4, 95]),
        ("two-days.csv", [0, 1, 48_600, 48_601], [95, 97, 110, 112]),
        ("epoch.csv", [0, 1, 2.5], [95, 105, 115]),
        ("ue-metrics.csv", [0, 1, 2], [70, 74, 78]),
    ],
)
def test_what_tools_log_gives_the_loss_to_the_serving_cell(name, times_s, losses_db):
    route = read_channel_log(EXPORTS / name)
    assert ((route.time_ms / 1000).tolist(), route.loss_db.tolist()) == (times_s, losses_db)


@pytest.mark.parametrize(
    ("text", "message", "where"),
    [
        ((EXPORTS / "two-ues.csv").read_text(), "column ue has 1 and 2", {"UE": 1}),
        ((EXPORTS / "two-ues.csv").read_text().replace("ue", "car"), "zigzag", {"car": 1}),
        ("time_s,pci,dB\n0,7,90\n.1,8,99\n1,7,90\n1.1,8,99\n2,7,90\n", "column pci", {"pci": 7}),
    ],
)
def test_a_log_of_several_ues_or_cells_asks_for_one_and_takes_it(tmp_path, text, message, where):
    with pytest.raises(UlschedError, match=f"{message}.*where = "):
        read(tmp_path, text)
    assert read(tmp_path, text, None, where) == [[0, 1000, 2000], [90, 90, 90]]


@pytest.mark.parametrize(
    ("text", "losses_db"),
    [
        ("time_s,pci,dB\n0,7,90\n1,8,99\n2,7,91\n", [90, 99, 91]),  # a handover, and back
        ("time_s,dB\n0,90\n0,99\n1,99\n1,90\n2,90\n2,99\n", [90, 99, 99, 90, 90, 99]),  # steps
        ("time_s,RSRP,Tech\n0,-80,LTE\n0.01,-99,NR\n1,-82,LTE\n1.01,-99,NR\n", [95, 97]),
        ("time_s,Loss %,RSRP\n0,40,-80\n1,0,-82\n", [95, 97]),
        ("time_s,Loss,RSRP\n0,40,-80\n1,0,-82\n", [95, 97]),
        ("time_ms;cc;earfcn;rsrp;pl\n0;0;1;-70;70\n0;1;2;-90;90\n9;0;1;-74;74\n", [70, 74]),
    ],
)
def test_one_ues_log_is_not_taken_for_another_thing(tmp_path, text, losses_db):
    assert read(tmp_path, text)[1] == losses_db


@pytest.mark.parametrize(
    ("first", "second", "gap_s"),
    [
        ("02/03/2026 23:59:59", "03/03/2026 00:00:01", 2),
        ("03/02/2026 11:59:59 PM", "03/03/2026 12:00:01 AM", 2),
        ("12.03.26 10.15.00", "13.03.26 10.15.00", 86_400),
        ("26-03-02 10:15:00", "26-03-03 10:15:00", 86_400),
        ("2026-03-02 10:15:00", "2026-04-02 10:15:00", 31 * 86_400),
        ("2026-03-29T01:59:59+01:00", "2026-03-29T03:00:01+02:00", 2),
        ("Mo., 2. März 2026 10:15:00", "Mo., 2. März 2026 10:15:02", 2),
        ("1772446500", "1772446502,5", 2.5),
        ("1772446500000000000", "1772446502500000000", 2.5),
    ],
)
def test_dates_count_in_any_spelling(tmp_path, first, second, gap_s):
    assert read(tmp_path, f"Time;RSRP\n{first};-90\n{second};-90\n")[0] == [0, 1000 * gap_s]


@pytest.mark.parametrize(
    "data",
    [
        PLAIN,
        PLAIN.encode("utf-8-sig"),
        PLAIN.replace("\n", "\r\n").encode("utf-16"),
        PLAIN.replace("\n", "\n\n,\n"),
        PLAIN.replace(",", ";").replace(".", ","),
        "sep=;\nFlight 3\n\n" + PLAIN.upper().replace(",", ";") + "# landed; at last; yes\n\x1a",
        '"Path loss (dB)","Time [ms]"\n"100","500"\n"#N/A","700"\n"110,5","1250"\n"95","4000"',
        "time_us,RSRP (dBm)\n5e5,-85\n1250000,-95.5\n4e6,-80\n",
    ],
)
def test_a_log_reads_the_same_however_it_was_saved(tmp_path, data):
    assert read(tmp_path, data) == [[500, 1250, 4000], [100, 110.5, 95]]


def test_times_since_1970_count_from_the_first(tmp_path):
    assert read(tmp_path, "time_s,dB\n1772446500.5,99\n1772446502,99\n")[0] == [0, 1500]


@given(
    st.datetimes(datetime(2020, 1, 1), datetime(2030, 1, 1), timezones=st.just(timezone.utc)),
    st.lists(st.integers(1, 40_000), max_size=9),
    st.sampled_from(
        ["%Y.%m.%d_%H.%M.%S", "%Y-%m-%dT%H:%M:%S.%f%z", "%-m/%-d/%Y %-I:%M:%S %p", "%H:%M:%S,%f"]
    ),
)
def test_any_clock_gives_the_time_that_passed(tmp_path_factory, start, gaps_s, layout):
    times_s = [sum(gaps_s[:n]) for n in range(len(gaps_s) + 1)]
    rows = [f"{start + timedelta(seconds=s):{layout}};-90\n" for s in times_s]
    times_ms, _ = read(tmp_path_factory.mktemp("t"), "Timestamp;RSRP\n" + "".join(rows))
    assert times_ms == pytest.approx([1000 * s for s in times_s])


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ("0,100\n", "line 1: found no header"),
        ("time,dB\n1.5,100\n", "line 2: the time is '1.5'.*name the column time_s"),
        ("Timestamp,RSRP\n02/03/2026 10:15,-90\n", "line 2: .*with its seconds"),
        ("Timestamp,RSRP\n25:61:00,-90\n", "line 2: the time is '25:61:00'"),
        ("time_s,Loss %\n0,40\n", "line 1: found no header"),
        ("time_s,dB\n", "no row with a path loss"),
        ("time_s,RSRP,Tech\n0,-90,5G\n1,55,LTE\n", "no row with an RSRP in dBm, on LTE"),
        ("time_s,dB\n0,100\n\n1,-100\n", "line 4: the path loss is '-100'"),
        ("time_s,RSRP\n0,weak\n", "line 2: the RSRP is 'weak'"),
        ("time_s,dB\n0,5,100\n", "line 2: more values than the header"),
        ("time_s,dB\n0,100\n2,100\n1,100\n", "line 4: the time goes back"),
        ("time_s,dB\n1,100\n1,101\n", "all rows have one time"),
        ("time_ms;dB\n1.250;100\n", "line 2: 1.250 could have a decimal mark or a thousands"),
        (b"PK\x03\x04\x14\0", "workbook"),
    ],
)
def test_an_unclear_log_is_refused_with_file_line_and_cause(tmp_path, data, message):
    with pytest.raises(UlschedError, match=f"my log.csv.*{message}"):
        read(tmp_path, data)


@given(st.dictionaries(st.integers(0, 500), st.integers(0, 255), max_size=4))
def test_a_damaged_log_gives_a_route_or_a_clear_error(tmp_path_factory, damage):
    data = bytearray(DRIVE.read_bytes())
    for at, value in damage.items():
        data[at] = value
    try:
        times_ms, losses_db = read(tmp_path_factory.mktemp("t"), bytes(data))
    except UlschedError as error:
        assert "my log" in str(error)
    else:
        assert times_ms == sorted(times_ms) and 30 < min(losses_db) <= max(losses_db) <= 200
