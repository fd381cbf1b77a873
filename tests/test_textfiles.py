import pytest
from hypothesis import given
from hypothesis import strategies as st

from ulsched.errors import UlschedError
from ulsched.textfiles import read_json_records, read_text

ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-32"]


@given(
    st.lists(st.text(st.characters(categories=["L", "N", "P", "Zs"]))),
    st.sampled_from(ENCODINGS),
    st.sampled_from(["\n", "\r\n", "\r"]),
)
def test_text_survives_any_marked_encoding_and_line_end(tmp_path_factory, lines, encoding, end):
    path = tmp_path_factory.getbasetemp() / "text"
    path.write_bytes(end.join(lines).encode(encoding))
    assert read_text(path) == "\n".join(lines)


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(UlschedError, match=r"cannot read .*absent"):
        read_text(tmp_path / "absent")


@pytest.mark.parametrize(
    ("text", "lines"),
    [('{"a":1}\n\n{"a":2}\n', [1, 3]), ('[\n {"a":1},\n {"a":\n2}\n]', [2, 3])],
)
def test_json_records_come_with_their_lines(tmp_path, text, lines):
    (tmp_path / "p.json").write_text(text, encoding="utf-16")
    assert list(read_json_records(tmp_path / "p.json")) == [
        (lines[0], {"a": 1}),
        (lines[1], {"a": 2}),
    ]


def test_broken_json_names_its_line(tmp_path):
    (tmp_path / "p.json").write_text('{"a":1}\n{"a":1,5}\n')
    with pytest.raises(UlschedError, match=r"p\.json, line 2: this is not JSON"):
        list(read_json_records(tmp_path / "p.json"))
