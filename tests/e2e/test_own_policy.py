"""A user's policy in whole runs: who and when it is told, its files, and its debugger."""

import json
import os
import pty
import select
import subprocess
import sys
import time

import numpy as np
import pyarrow.compute as pc
import pytest

from tests.support.small_cells import ulsched
from ulsched.results.result import load_run

SCENARIO = """
seconds = 0.3
cell = { prbs = 25, count = 2 }
fading.profile = "none"
[[ues]]
name = "robots"
count = 3
path_loss_db = 100
flows = [{ name = "ctrl", traffic = "constant-rate", rate_kbps = 80, packet_bytes = 100 }]
[[ues]]
path_loss_db = 100
flows = [{ name = "upload", traffic = "full-buffer" }]
"""
POLICY = """
from ulsched.policies import Weights, Worth

class Mine:
    def __init__(self):
        self.left_open = open("stream.csv", "a")
        self.me, self.calls = self, 0

    def decide(self, cell):
        self.left_open.write(f"{cell.subframe}\\n")
        self.calls += 1
        self.file = cell.folder / f"{cell.name}.txt"
        cell.log(group=cell.group, queue_bytes=cell.queue_bytes, seed=cell.seed)
        return Worth(ahead_bytes=200 * (cell.group == "robots") * (cell.subframe % 50 == cell.ue))

    def close(self):
        self.file.write_text(str(self.calls))

class Unclosable:
    def decide(self, cell):
        return Worth()

    def close(self):
        raise OSError("no room")

def paused(cell):
    if cell.subframe == 5 and 0 in cell.ue:
        breakpoint()
    return Weights(1 + cell.hol_ms)
"""


@pytest.fixture(scope="module")
def place(tmp_path_factory):
    folder = tmp_path_factory.mktemp("own")
    (folder / "cell.toml").write_text(SCENARIO)
    (folder / "mine.py").write_text(POLICY)
    return folder


@pytest.fixture(scope="module")
def run(place):
    options = "--policy=mine.py:Mine", "--seed=7", "--record=a.rec", "--out=run"
    done = ulsched("simulate", "cell.toml", *options, cwd=place)
    assert done.returncode == 0, done.stderr
    return load_run(place / "run")


def test_it_knows_ues_and_subframes_as_the_tables_do(run):
    asked = run.tables["grants"].filter(pc.field("reason") == "policy")
    pairs = set(zip(asked["ue"].to_pylist(), asked["subframe"].to_pylist(), strict=True))
    assert pairs >= {(ue, start + ue) for ue in range(3) for start in range(50, 300, 50)}
    assert all(subframe % 50 == ue < 3 for ue, subframe in pairs)

    log = run.tables["policy"].filter(pc.field("subframe") == 100)
    of_ues = log.filter(pc.field("ue").is_valid()).sort_by("ue").to_pydict()
    assert of_ues["group"] == ["robots"] * 3 + [""] and of_ues["cell"] == [0, 1, 0, 1]
    assert of_ues["rnti"] == [flow["rnti"] for flow in run.summary["flows"]]
    assert np.argmax(of_ues["queue_bytes"]) == 3
    assert log["seed"].drop_null().to_pylist() == [7, 7]


def test_its_clock_never_runs_backwards(run):
    own = run.tables["policy"].filter(pc.field("ue").is_null() & (pc.field("cell") == 0))
    subframes = own["subframe"].to_numpy()
    assert (np.diff(subframes) > 0).all() and subframes[-301:].tolist() == list(range(301))


def test_it_is_closed_and_loses_nothing_that_it_wrote(run, place):
    calls = [int((place / "run" / f"ns-3 cell {n}.txt").read_text()) for n in (1, 2)]
    assert (place / "stream.csv").read_text().count("\n") == sum(calls) > 600


def test_results_are_split_by_group(run):
    robots, grants = run.summary["groups"]["robots"], run.tables["grants"]
    assert list(run.summary["groups"]) == ["robots"] and robots["ues"] == [0, 1, 2]
    assert robots["delay_ms"] == run.summary["classes"]["ctrl"]["delay_ms"]
    own = grants.filter((pc.field("ue") < 3) & (pc.field("subframe") >= 0))
    assert robots["prb_share"] == pytest.approx(sum(own["prbs"].to_pylist()) / (2 * 25 * 300))
    named = set(
        zip(run.packets["class"].to_pylist(), run.packets["group"].to_pylist(), strict=True)
    )
    assert named == {("ctrl", "robots"), ("upload", None)}


def test_explain_shows_its_log_and_its_grants(run, place):
    said = ulsched("explain", "run", "--ue=1", "--at=50", cwd=place).stdout
    row = next(line.split() for line in said.splitlines() if "grant: policy" in line)
    assert row[0] == "51.0" and {"robots", "7"} <= set(row[-3:])


def test_a_recording_replays_with_the_same_numbers_groups_and_clock(run, place):
    done = ulsched("replay", "a.rec", "--allow-policy=mine.py:Mine", cwd=place)
    assert "The grants are the same" in done.stdout, done.stdout + done.stderr


def test_a_close_that_fails_is_an_error_and_the_run_is_kept(place):
    done = ulsched("simulate", "cell.toml", "--policy=mine.py:Unclosable", "--out=b", cwd=place)
    assert done.returncode == 1 and "no room" in done.stderr
    assert "closed" in json.loads((place / "b" / "summary.json").read_text())["incomplete"]


def test_a_breakpoint_opens_a_debugger_on_the_terminal(place):
    ours, theirs = pty.openpty()
    command = [sys.executable, "-m", "ulsched", "simulate", "cell.toml", "--out=c"]
    attach = f'exec "$@" --policy=mine.py:paused <>{os.ttyname(theirs)} >&0 2>&0'
    said = b""

    def await_text(text):
        nonlocal said
        give_up_at = time.monotonic() + 600
        while text not in said:
            assert time.monotonic() < give_up_at and process.poll() in (None, 0), said
            if select.select([ours], [], [], 0.1)[0]:
                said += os.read(ours, 4096)

    shell = ["bash", "-c", attach, "bash", *command]
    with subprocess.Popen(shell, cwd=place, start_new_session=True) as process:
        try:
            await_text(b"(Pdb)")
            os.write(ours, b"p cell.subframe * 1111\ncontinue\n")
            await_text(b"Results are in")
            assert process.wait() == 0 and b"5555" in said
        finally:
            process.kill()
            os.close(ours)
            os.close(theirs)
