"""`ulsched ns3 compare`: a campaign of a user's own program."""

import json
import shutil
from pathlib import Path

import pytest

from tests.support import ns3_programs as programs
from ulsched.cli import ns3
from ulsched.errors import UlschedError


@pytest.fixture(autouse=True)
def project(tmp_path, monkeypatch):
    shutil.copy(programs.plain_program("wheel"), tmp_path / "mine")
    monkeypatch.chdir(tmp_path)


def compare(*arguments, policy="stock", seeds="1", **options):
    ns3.compare(["./mine", *arguments], Path("out"), [policy], seeds, workers=2, **options)


def runs():
    files = Path("out").glob("runs/*/summary.json")
    return {file.parent: json.loads(file.read_text()) for file in files}


def test_runs_are_paired_by_seed_and_each_has_its_own_files():
    Path("mine.py").write_text(
        "from ulsched.policies import Weights\n"
        "class Mine:\n"
        "    def decide(self, cell):\n"
        "        return Weights(1 + cell.hol_ms)\n"
    )
    Path("log.txt").write_text("mine\n")

    compare("--log=log.txt", policy="stock,mine.py:Mine", seeds="1-2")

    sent = {}
    for folder, summary in runs().items():
        printed = (folder / "work" / "stdout.txt").read_text()
        assert json.loads(printed)["uplink"]["received"] == summary["packets"]["delivered"]
        assert (folder / "work" / "log.txt").read_text() == "mine\nran\n"
        sent.setdefault(summary["run"]["seed"], []).append(summary["offered_kbps"])
    assert sent[1][0] == sent[1][1] != sent[2][0] == sent[2][1]
    assert Path("log.txt").read_text() == "mine\n"
    assert "mine.py:Mine" in Path("out/report.html").read_text()
    assert len(list(Path("out/runs").iterdir())) == 4


def test_it_resumes_until_the_program_or_an_input_changes(capsys):
    Path("trace.txt").write_text("first")
    counts = []
    for changed in (None, None, "mine", "trace.txt"):
        if changed:
            with Path(changed).open("ab") as file:
                file.write(b"rebuilt")
        compare(inputs=[Path("trace.txt")])
        counts.append(len(runs()))

    assert counts == [1, 1, 2, 3]
    assert capsys.readouterr().err.count("1 of 1 runs are already in") == 1


def test_a_program_that_overrides_the_seed_is_found_out(capsys):
    with pytest.raises(UlschedError):
        compare("--RngRun=7", seeds="2")

    assert "set its own RngRun, 7, in place of 2" in capsys.readouterr().err
    compare("--RngRun={seed}", seeds="2")
    assert len(runs()) == 1


def test_a_crash_is_no_result_but_its_folder_stays(capsys):
    with pytest.raises(UlschedError):
        compare("--crash=0.5")

    (left,) = Path("out").glob("runs/*-seed-1-*-unfinished/work")
    assert not runs() and (left / "packets.parquet").is_file()
    assert "signal 9" in capsys.readouterr().err


def test_a_script_is_refused_since_it_hides_a_rebuild():
    Path("mine").write_text("#!/bin/sh\n")

    with pytest.raises(UlschedError, match="Name the compiled program"):
        compare()
