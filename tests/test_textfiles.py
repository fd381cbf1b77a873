import gzip

import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from ulsched.errors import UlschedError
from ulsched.gzipped import unpacked
from ulsched.textfiles import read_json_records, read_text

ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]


@given(
    st.lists(st.text(st.characters(categories=["L", "N", "P", "Zs"]), max_size=8)),
    st.sampled_from(ENCODINGS),
    st.sampled_from(["\n", "\r\n", "\r"]),
)
@example(["A¿"], "utf-16-le", "\n")
@example(["漟猈藌楷鞪臎涀蕆", "↰ŷ"], "utf-8", "\n")
def test_text_survives_any_encoding_and_line_end(tmp_path_factory, names, encoding, end):
    path = tmp_path_factory.getbasetemp() / "text"
    lines = ["seconds = 2.5", *(f'flows = [{{ name = "{name}", qci = 7 }}]' for name in names)]
    path.write_bytes(end.join(lines).encode(encoding))
    assert read_text(path) == "\n".join(lines)


@pytest.mark.parametrize(("name", "encoding"), [("café", "cp1252"), ("видео", "cp1251")])
def test_a_name_in_a_legacy_code_page_is_not_guessed(tmp_path, name, encoding):
    (tmp_path / "a.toml").write_text(f'seconds = 2.5\nname = "{name}"\n', encoding)
    with pytest.raises(UlschedError, match="Save it as UTF-8"):
        read_text(tmp_path / "a.toml")


def test_a_gzip_bomb_is_refused_near_its_start(tmp_path):
    path, read_bytes = tmp_path / "bomb.gz", 0
    path.write_bytes(gzip.compress(bytes(10_000_000)) * 100)
    with path.open("rb") as file, pytest.raises(UlschedError, match=r"200 times.*gunzip"):
        stream = unpacked(file, path)
        while data := stream.read(100_000):
            read_bytes += len(data)
    assert read_bytes < 100_000_000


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
