"""Installs the committed tree as users would. It needs PyPI and minutes: run ci/packaging.sh."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

from ulsched.textfiles import tomllib

ROOT = Path(__file__).parents[2]
SHIPPED = ("proto", "plugin/hook", "ns3_patches", "srsran_adapter")
# These compile C++ and use no Python dependency that the other tests do not.
NOT_REPEATED = ("tests/packaging", "tests/hook")
TEST_TOOLS = ("pytest", "hypothesis")

pytestmark = [
    pytest.mark.skipif(
        not os.environ.get("ULSCHED_TEST_PACKAGING"), reason="slow: run ci/packaging.sh"
    ),
    pytest.mark.timeout(3600),
]


class Install:
    """A new virtual environment and cache, used from a folder outside the checkout."""

    def __init__(self, folder):
        self.folder, self.bin = folder, folder / "venv" / "bin"
        hidden = ("PYTHONPATH", "PYTEST_ADDOPTS", "ULSCHED_TEST_PACKAGING")
        self.environment = {k: v for k, v in os.environ.items() if k not in hidden}
        self.environment["PATH"] = f"{self.bin}{os.pathsep}{os.environ['PATH']}"
        self.environment["ULSCHED_CACHE"] = str(folder / "cache")
        self.run(sys.executable, "-m", "venv", "venv")

    def run(self, *command, cwd=None):
        options = {"env": self.environment, "cwd": cwd or self.folder, "text": True}
        done = subprocess.run(command, capture_output=True, **options)
        assert done.returncode == 0, done.stdout[-20_000:] + done.stderr[-5000:]
        return done.stdout

    def pip(self, *arguments):
        """Run pip where calling protoc fails."""
        trap = self.bin / "protoc"
        trap.symlink_to("/bin/false")
        self.run(self.bin / "pip", "--quiet", *arguments)
        trap.unlink()

    def assert_it_simulates(self):
        where = "import ulsched.paths as p; print(p.source_root(), end='')"
        sources = Path(self.run(self.bin / "python", "-c", where))
        assert sources.is_relative_to(self.folder / "venv")
        tracked = self.run("git", "ls-tree", "-r", "--name-only", "HEAD", *SHIPPED, cwd=ROOT)
        assert [name for name in tracked.splitlines() if not (sources / name).is_file()] == []
        assert "simulate" in self.run(self.bin / "ulsched", "--help")  # imports every command
        self.run(self.bin / "ulsched", "simulate", "micro", "--seconds=1", "--out=run")
        summary = json.loads((self.folder / "run" / "summary.json").read_text())
        assert summary["subframes"] == {"total": 1000, "agent": 1000, "fallback": 0}
        assert summary["grants"]["refused"] == 0 and summary["delivered_share"] > 0.5


def lowest_requirements(clone):
    project = tomllib.loads((clone / "pyproject.toml").read_text())["project"]
    extras = project["optional-dependencies"] | {"train": []}  # PyTorch is too large for CI
    groups = [project["dependencies"], *extras.values()]
    assert all(">=" in requirement for requirement in project["dependencies"])
    bounds = [line for group in groups for line in group if ">=" in line]
    return [line.replace(">=", "==") for line in bounds if not line.startswith(TEST_TOOLS)]


@pytest.fixture(scope="module")
def from_wheel(tmp_path_factory):
    install = Install(tmp_path_factory.mktemp("from wheel"))
    clone = install.folder / "clone"
    install.run("git", "clone", "--quiet", ROOT, clone)
    install.pip("wheel", "--no-deps", "--wheel-dir=dist", clone)
    (wheel,) = (install.folder / "dist").glob("*-py3-none-any.whl")
    install.pip("install", "--no-compile", f"{wheel}[test]", *lowest_requirements(clone))
    return install


def test_a_git_url_install_with_the_newest_dependencies_and_no_extra_simulates(tmp_path):
    install = Install(tmp_path)
    install.pip("install", "--no-compile", f"git+{ROOT.as_uri()}")
    install.assert_it_simulates()


def test_a_wheel_with_the_lowest_dependencies_simulates(from_wheel):
    from_wheel.assert_it_simulates()


def test_the_tests_pass_on_the_wheel_with_the_lowest_dependencies(from_wheel):
    ignored = [f"--ignore={folder}" for folder in NOT_REPEATED]
    command = from_wheel.bin / "pytest", "-q", "--tb=short", "-n4", "--dist=loadfile", *ignored
    print(from_wheel.run(*command, cwd=from_wheel.folder / "clone").splitlines()[-1])
