"""What a user's policy reads is noticed, wherever it lies. What it writes is not."""

import compileall
import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

from ulsched.agent.watch.manifest import holds

FILES = {
    "policies/mine.py": """
import os, sqlite3
from pathlib import Path
import numpy as np
import beside, elsewhere

class Mine:
    def decide(self, cell):
        from package import late
        np.loadtxt(Path(__file__).parent / ("weights" + str(cell)))
        sqlite3.connect("read by C.db").close()
        os.environ.get("MINE_GAIN"), os.path.exists("optional.json"), os.listdir("models")
        with open("log.csv", "a") as log:
            log.write("x")
""",
    "policies/beside.py": "",
    "policies/package/__init__.py": "",
    "policies/package/late.py": "",
    "policies/weights7": "1",
    "policies/unused.py": "",
    "read by C.db": "",
    "given.bin": "",
    "models/a": "",
    "log.csv": "",
    "lib/elsewhere.py": "",
    "site-packages/plugged.py": "class Plug:\n    def decide(self, cell): 'table.dat'\n",
    "site-packages/table.dat": "",
    "site-packages/plugged-1.dist-info/METADATA": "Name: plugged\nVersion: 1\n",
    "site-packages/plugged-1.dist-info/entry_points.txt": "[ulsched.policies]\nplug=plugged:Plug\n",
}
WATCH = """
import sys
from pathlib import Path
from ulsched.agent.config import AgentConfig
from ulsched.agent.watch.manifest import noting
from ulsched.policies.loading import load_policy

with noting(AgentConfig(policy="plug", params={"model": "given.bin"}), Path(sys.argv[1])):
    for name in ("policies/mine.py:Mine", "plug"):
        load_policy(name).decide(7)
"""


def project(folder):
    for name, text in FILES.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)
    return [str(folder / "lib"), str(folder / "site-packages")]


@pytest.fixture(scope="module")
def manifest(tmp_path_factory):
    folder = tmp_path_factory.mktemp("first")
    path = os.pathsep.join([*project(folder), *sys.path])
    compileall.compile_dir(folder / "lib", quiet=1)  # so that its source is never opened
    command = [sys.executable, "-c", WATCH, "out.json"]
    subprocess.run(command, cwd=folder, env=os.environ | {"PYTHONPATH": path}, check=True)
    return json.loads((folder / "out.json").read_text())


@pytest.fixture(autouse=True)
def in_a_moved_project(tmp_path, monkeypatch):
    for folder in project(tmp_path):
        monkeypatch.syspath_prepend(folder)
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(
    "name",
    [
        *("policies/mine.py", "policies/beside.py", "policies/package/late.py"),
        *("policies/weights7", "read by C.db", "given.bin", "optional.json", "models/b"),
        *("lib/elsewhere.py", "site-packages/plugged.py", "site-packages/table.dat"),
    ],
)
def test_an_edit_to_anything_that_it_read_is_noticed(manifest, name):
    assert holds(manifest)
    Path(name).write_text("# edited")
    assert not holds(manifest)


def test_a_variable_is_noticed(manifest, monkeypatch):
    monkeypatch.setenv("MINE_GAIN", "2")
    assert not holds(manifest)


def test_an_entry_point_that_leads_elsewhere_is_noticed(manifest):
    points = Path("site-packages/plugged-1.dist-info/entry_points.txt")
    points.write_text(points.read_text().replace(":Plug", ":Other"))
    assert not holds(manifest)


@pytest.mark.parametrize("name", ["log.csv", "policies/unused.py", "policies/new.py", "notes.txt"])
def test_its_output_and_its_neighbours_do_not_count(manifest, name):
    Path(name).write_text("# edited")
    assert holds(manifest)
