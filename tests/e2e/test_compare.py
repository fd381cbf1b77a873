import csv
import json
import os
import signal
import subprocess
import sys
import time
from contextlib import ExitStack

import pytest

from tests.support.small_cells import ulsched
from tests.support.srsran import TREE, needs_srsran

CELL = """
seconds = 0.3
cell.prbs = 15
[[ues]]
count = 2
path_loss_db = 105
flows = [{ traffic = "trace", file = "my packets.csv" }]
"""
POLICY = """
import numpy as np
from helper import PRBS_FILE
from ulsched.policies import Grants

class Equal:
    def __init__(self, more=0):
        self.prbs = int(np.loadtxt(PRBS_FILE)) + more

    def decide(self, cell):
        return Grants(self.prbs * (cell.schedulable & (cell.queue_bytes > 0)))
"""


@pytest.fixture
def project(tmp_path):
    folder = tmp_path / "my project"
    folder.mkdir()
    (folder / "cell.toml").write_text(CELL)
    (folder / "my packets.csv").write_text("time_ms,bytes\n5,900\n50,3000\n")
    (folder / "mine.py").write_text(POLICY)
    (folder / "helper.py").write_text("PRBS_FILE = 'prbs.txt'")
    (folder / "prbs.txt").write_text("6")
    return folder


def rows(out):
    with (out / "runs.csv").open() as file:
        return list(csv.DictReader(file))


def test_an_interrupted_sweep_resumes_and_a_failed_run_costs_no_other(project):
    arguments = ["compare", "cell.toml", "--out", "out", "--workers", "1", "--seeds", "1-3"]
    command = [sys.executable, "-m", "ulsched", *arguments, "--policy", "stock"]
    with subprocess.Popen(command, cwd=project, stderr=subprocess.PIPE, text=True) as first:
        next(line for line in first.stderr if line.startswith("[1/3]"))
        first.send_signal(signal.SIGINT)
        assert "Traceback" not in first.stderr.read()
    kept = {file: file.stat().st_mtime_ns for file in project.glob("out/runs/*/summary.json")}
    assert kept

    (project / "broken.py").write_text("def decide(cell):\n    raise ValueError\n")
    done = ulsched(*arguments, "--policy", "stock,broken.py:decide", cwd=project)
    assert f"{len(kept)} of 6 runs are already in out" in done.stderr
    assert kept == {file: file.stat().st_mtime_ns for file in kept}
    assert done.returncode == 1
    assert "3 of 6 runs failed" in done.stderr
    assert "p95" in done.stdout
    assert [row["seed"] for row in rows(project / "out")] == ["1", "2", "3"]
    assert "broken.py" in (project / "out" / "report.html").read_text()


def test_an_edit_to_what_a_policy_reads_reruns_that_policy_alone(project):
    def compare():
        done = ulsched(
            "compare", "cell.toml", "--policy", "mine.py:Equal,stock", "--out", "out", cwd=project
        )
        assert done.returncode == 0, done.stderr
        return done.stderr, float(rows(project / "out")[0]["delay_ms.p95"])

    _, wide_ms = compare()
    (project / "prbs.txt").write_text("1")
    said, narrow_ms = compare()
    assert "1 of 2 runs are already" in said
    assert narrow_ms > 2 * wide_ms
    assert len(list(project.glob("out/runs/*/policy/helper.py"))) == 2


def test_a_policy_that_writes_its_own_log_gives_every_run(project):
    log = "import atexit; atexit.register(lambda: open('my.log', 'a').write('x'))"
    (project / "mine.py").write_text(f"{log}{POLICY}")
    options = "cell.toml --policy mine.py:Equal --seeds 1-2 --out out"
    done = ulsched("compare", *options.split(), cwd=project)
    assert (done.returncode, len(rows(project / "out"))) == (0, 2), done.stderr


@needs_srsran
def test_a_sweep_runs_on_srsenb_and_resumes(project):
    (project / "cell.toml").write_text(CELL.replace("count = 2", "count = 1"))
    options = ["--policy", "mine.py:Equal,stock", "--policy-args", "budget_us=200000"]
    for _ in range(2):
        done = ulsched(
            "compare", "cell.toml", "--srsran", TREE, *options, "--out", "out", cwd=project
        )
        assert done.returncode == 0, done.stderr
    assert "1 of 2 runs are already" in done.stderr
    assert [float(row["delivered_share"]) for row in rows(project / "out")] == [1, 1]


def test_sigterm_ends_a_sweep_at_once_and_leaves_no_scratch_files(project):
    scratch = project / "tmp"
    scratch.mkdir()
    arguments = "compare micro --policy stock --seeds 1-3 --seconds 600 --out out"
    command = [sys.executable, "-m", "ulsched", *arguments.split()]
    with subprocess.Popen(command, cwd=project, env=os.environ | {"TMPDIR": str(scratch)}) as sweep:
        while sweep.poll() is None and not any(scratch.glob("*/hol.bin")):
            time.sleep(0.05)
        sweep.terminate()
    assert sweep.returncode == 128 + signal.SIGTERM
    assert not any(scratch.iterdir())
    assert not any(project.glob("out/runs/*/summary.json"))


def test_two_dask_workers_that_share_no_folder_give_the_local_results(project, tmp_path):
    distributed = pytest.importorskip("distributed")
    arguments = ["compare", "cell.toml", "--policy", "mine.py:Equal,stock", "--seeds", "1,2"]
    with ExitStack() as stack:
        cluster = stack.enter_context(
            distributed.LocalCluster(
                n_workers=0,
                host="127.0.0.1",
                dashboard_address="127.0.0.1:0",
                processes=True,
                scheduler_kwargs={"dashboard": False},
            )
        )
        for name in ("one", "two"):
            home = tmp_path / name
            home.mkdir()
            options = "--host 127.0.0.1 --nthreads 1 --no-nanny --no-dashboard"
            options += " --dashboard-address 127.0.0.1:0"
            command = [sys.executable, "-m", "distributed.cli.dask_worker", *options.split()]
            worker = subprocess.Popen(
                [*command, cluster.scheduler_address],
                cwd=home,
                env=os.environ | {"TMPDIR": str(home)},
            )
            stack.callback(worker.wait)
            stack.callback(worker.kill)
        client = stack.enter_context(distributed.Client(cluster))
        client.wait_for_workers(2, timeout=120)
        done = ulsched(*arguments, "--out", "far", "--dask", cluster.scheduler_address, cwd=project)
        assert done.returncode == 0, done.stderr
        executed = client.run(lambda dask_worker: dask_worker.state.executed_count)
        sent = [event for _, event in client.get_events("all") if event["action"] == "scatter"]
    assert min(executed.values()) >= 1
    assert len(sent) == 4, "the trace, two modules and their data, each once for all four runs"
    assert ulsched(*arguments, "--out", "near", cwd=project).returncode == 0
    assert rows(project / "far") == rows(project / "near")
    summary = json.loads(next(project.glob("far/runs/*mine*/summary.json")).read_text())
    assert summary["run"]["scenario"]["agent"]["policy"] == "mine.py:Equal"
    assert summary["packets"]["delivered"] == 4
