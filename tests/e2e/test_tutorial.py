"""The tutorial's commands as printed, what it says of them, and the workflow for users."""

import csv
import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

from tests.support import ns3_programs

ROOT = Path(__file__).parents[2]


def test_the_tutorial_and_then_the_workflow_run_as_printed(tmp_path):
    def shell(commands):
        script = f'set -e; ulsched() {{ "$PYTHON" -m ulsched "$@"; }}\n{commands}'
        environment = os.environ | {"PYTHON": sys.executable}
        done = subprocess.run(
            ["bash", "-c", script], cwd=tmp_path, env=environment, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    page = (ROOT / "docs" / "tutorial.md").read_text()
    for name, text in re.findall(r"`(\S+)`:\n\n```(?:toml|python)\n(.*?)```", page, re.DOTALL):
        (tmp_path / name).write_text(text)
    ns3_programs.host("debian")
    shutil.copy(ROOT / "examples" / "drones.cc", tmp_path)
    said = shell("".join(re.findall(r"```sh\n(.*?)```", page, re.DOTALL)))

    voice = json.loads((tmp_path / "first" / "summary.json").read_text())["classes"]["voice"]
    assert voice["delay_ms"]["p95"] > 100
    assert voice["delay_parts_ms"]["other_ues"] > sum(voice["delay_parts_ms"].values()) / 2
    rows = csv.DictReader((tmp_path / "results" / "runs.csv").read_text().splitlines())
    assert float(next(rows)["classes.voice.delay_ms.p95"]) < voice["delay_ms"]["p95"] / 3
    assert (tmp_path / "results" / "figures" / "parts.png").is_file()

    assert re.search(r"SINR dB +oldest_ms", said)
    assert re.search(r"granted in cell 0 .*, in cell 1 ", said)
    flights = list((tmp_path / "flights" / "runs").iterdir())
    assert len(flights) == 3
    for flight in flights:
        classes = json.loads((flight / "summary.json").read_text())["classes"]
        assert set(classes) == {"video", "telemetry", "tcp-acks-8080"}
        printed = re.search(r"telemetry (\d+)", (flight / "work" / "stdout.txt").read_text())
        assert 80 * classes["telemetry"]["packets"]["delivered"] == int(printed[1])

    workflow = re.sub(r"\n +--", " --", (ROOT / "examples" / "gate.yml").read_text())
    shell("\n".join(re.findall(r"ulsched (?:compare|check) .*", workflow)))
    assert 'failures="0"' in (tmp_path / "results" / "junit.xml").read_text()
