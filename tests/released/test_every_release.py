"""The recordings and results of every release open whole."""

import json
from pathlib import Path

import pytest

from tests.released.test_files import assert_holds
from ulsched.agent.watch.recording import open_recording
from ulsched.cli import replay
from ulsched.experiments.scenario import Run
from ulsched.results.result import load_run

HERE = Path(__file__).parent
CELLS = {"0.1.0": "1 cell", "0.2.0": "2 cells"}  # in each release's recording
RESULTS = {
    f"{release}-{folder.name[:14]}": folder
    for release in CELLS
    for folder in [HERE / release / "result", *sorted((HERE / release / "campaign/runs").iterdir())]
}


@pytest.mark.parametrize(("release", "cells"), CELLS.items())
def test_a_recording_replays_to_its_end_and_is_not_called_faulty(release, cells, capsys):
    file = HERE / release / "trial.rec.gz"
    summary = json.loads((HERE / release / "result" / "summary.json").read_text())
    with open_recording(file) as recording:
        settings, count = recording.header.config, len(list(recording))
    assert (recording.header.ulsched, recording.defect) == (release, None)
    assert_holds(settings.model_dump(mode="json"), summary["run"]["scenario"]["agent"])
    replay.command(file)
    assert count > summary["subframes"]["total"]
    assert f" {count:,} subframes of {cells}" in capsys.readouterr().out


@pytest.mark.parametrize("folder", RESULTS.values(), ids=RESULTS)
def test_a_result_opens_with_every_figure_and_its_run(folder):
    released = json.loads((folder / "summary.json").read_text())
    assert_holds(summary := load_run(folder).summary, released)
    assert_holds(Run.model_validate(summary["run"]).model_dump(mode="json"), released["run"])
