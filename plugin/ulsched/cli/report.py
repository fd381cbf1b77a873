"""`ulsched report`: the result of a trial, from its recording."""

import json
from pathlib import Path
from typing import Annotated

import typer

from ulsched import output_dir
from ulsched.agent.watch.recording import open_recording
from ulsched.errors import UlschedError
from ulsched.experiments.rerun import write_scenarios
from ulsched.progress import Progress
from ulsched.results.report.page import write_page
from ulsched.results.report.tables import show
from ulsched.results.trial import page
from ulsched.results.trial.figures import figures
from ulsched.results.trial.reading import read_trial

_OBSOLETE = ("traces/cell*-ue*-lcg*.csv", "scenario.toml", "scenario-cell*.toml")


def command(
    file: Annotated[Path, typer.Argument(help="A recording from `ulsched agent --record`.")],
    out: Annotated[Path, typer.Option(help="The folder for report.html and scenario.toml.")],
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace a report in the folder.")
    ] = False,
) -> None:
    """Report a trial by UE and by policy, and write a scenario that reruns it in ns-3."""
    with (
        open_recording(file) as recording,
        Progress() as progress,
        output_dir.replacing(output_dir.prepare(out, overwrite), _OBSOLETE) as folder,
    ):
        try:
            with progress.bar(f"Reading {file.name}", file.stat().st_size) as advance:
                trial = read_trial(recording, folder / "traces", lambda: advance(recording.place()))
            if not trial.cells:
                raise UlschedError(f"{file} holds no report. Record while a cell is connected.")
            reruns = write_scenarios(trial.cells, trial.header.config, folder)
            data = figures(trial)
            (folder / "report.json").write_text(json.dumps(data, indent=1) + "\n", encoding="utf-8")
        except OSError as error:
            raise UlschedError(
                f"cannot write into {out}: {error.strerror}. Choose another --out."
            ) from None
        write_page(folder, f"Trial report: {file.name}", page.sections(trial, data, reruns))
    if trial.defect:
        show(f"The recording is {trial.defect}. The report covers it up to that point.")
    for cell in data["cells"]:
        show(f"Cell {cell['number']}, {cell['subframes'] / 1e3:,.1f} s", page.delay_table(cell))
    show(f"Report: {out / 'report.html'}")
    if reruns:
        show(f"Rerun:  ulsched simulate {out / 'scenario.toml'} --out {out / 'rerun'}")
    else:
        show("No UE sent data, so there is no scenario to rerun.")
