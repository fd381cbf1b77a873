import json
import re
from pathlib import Path

import pytest

from ulsched.allocate.api import Case, grant, read_cases, solve
from ulsched.cli.solve import command
from ulsched.errors import UlschedError

UE = {"snr_db": [10], "full_power_prbs": [20], "queue_bits": 9000}
CASE = {"subband_prbs": [10], "ues": [UE, UE]}
LINE = json.dumps(CASE)


def with_ue(**changes):
    return json.dumps(CASE | {"ues": [UE, UE | changes]})


@pytest.mark.parametrize(
    "data",
    [
        LINE.encode("utf-8-sig"),
        f"\r\n{LINE}\r\n\r\n".encode("utf-16"),
        LINE.upper().encode(),
        json.dumps([CASE], indent=2).encode(),
        json.dumps(CASE | {"version": 1}, indent=2).encode(),
        re.sub(r"\[(\d+)\]", r"\1", LINE).encode(),
    ],
)
def test_a_problem_reads_the_same_however_it_was_saved(tmp_path, data):
    (path := tmp_path / "my problems.json").write_bytes(data)
    assert read_cases(path) == [Case(**CASE)]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (with_ue(wieght=2), "Did you mean weight"),
        (with_ue(Snr_dB=[1]), "snr_db is given twice"),
        (with_ue(snr_db=[1, 2]), r"ues\[1\].snr_db needs one entry for each sub-band"),
        (with_ue(snr_db=[float("nan")]), "finite"),
        (with_ue(queue_bits=-1), "queue_bits is -1"),
        (with_ue(queue_bits="1,5"), "queue_bits is '1,5'"),
        (with_ue(full_power_prbs=[0]), "full_power_prbs"),
        (with_ue(packets=[]), "either packets or queue_bits"),
        (with_ue(alpha=0.1), "both average_bits and alpha"),
        (
            with_ue(queue_bits=None, packets=[{"bits": 1, "delay_ms": ms} for ms in (1, 2)]),
            "oldest first",
        ),
        (json.dumps(CASE | {"version": 2}), "version is 2"),
        ('{"ues": []}', "subband_prbs is missing"),
        ("5", "write an object"),
        (LINE[:-1] + ",}", "not JSON"),
    ],
)
def test_a_bad_problem_is_refused_with_its_line_and_cause(tmp_path, capsys, text, cause):
    (path := tmp_path / "bad.jsonl").write_text(f"{LINE}\n{text}\n")
    with pytest.raises(UlschedError, match=f"bad.jsonl, line 2: .*{cause}"):
        command(path)
    assert capsys.readouterr().out == ""


def test_solve_prints_one_answer_for_each_problem(tmp_path, capsys):
    wide = {"snr_db": [10, 0], "full_power_prbs": [20, 20], "queue_bits": 90_000}
    cases = [CASE, {"subband_prbs": [4, 6], "ues": [wide]}, {"subband_prbs": [6], "ues": []}]
    (path := tmp_path / "cases.jsonl").write_text("\n".join(map(json.dumps, cases)))
    command(path)
    flat, selective, empty = map(json.loads, capsys.readouterr().out.splitlines())
    assert flat["prbs"] == [[pytest.approx(5)]] * 2
    assert flat["power"] == [[pytest.approx(0.25)]] * 2
    assert selective["prbs"] == [pytest.approx([4, 6])]
    assert empty["prbs"] == [] and flat["solve_us"] > 0


def test_grants_keep_to_the_free_prbs_and_the_limit():
    free = [False] * 4 + [True] * 6
    [only] = grant(Case(**CASE), free=free, max_grants=1)
    assert (only.first_prb, only.prbs) == (4, 6)
    assert grant(Case(**CASE), free=[False] * 10) == []
    assert grant(Case(subband_prbs=[6], ues=[])) == []


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: solve(Case(**CASE), "fast"), "Choose from: flat, selective, interior-point"),
        (lambda: solve(Case(**CASE), curve="nr"), "Choose from: shannon, lte"),
        (lambda: solve(Case(subband_prbs=[5, 5], ues=[]), "flat"), "Use selective"),
        (lambda: grant(Case(subband_prbs=[110], ues=[UE])), "at most 100"),
        (lambda: grant(Case(**CASE), free=[True]), "each of the 10 PRBs"),
    ],
)
def test_a_wrong_argument_names_the_fix(call, cause):
    with pytest.raises(UlschedError, match=cause):
        call()


def test_the_manuals_example_prints_what_it_says(capsys):
    page = (Path(__file__).parents[2] / "docs" / "allocation.md").read_text(encoding="utf-8")
    code, printed = re.search(r"```python\n(.*?)```\s+```text\n(.*?)```", page, re.DOTALL).groups()
    exec(code, {})
    assert capsys.readouterr().out == printed
