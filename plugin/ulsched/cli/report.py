"""`ulsched report`: the result of a trial, from its recordings."""

import json
import math
from collections.abc import Sequence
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
from ulsched.results.trial import page, words
from ulsched.results.trial.figures import Data, figures
from ulsched.results.trial.reading import Trial
from ulsched.results.trial.timeline import Span
from ulsched.results.trial.truth import Measured, read_truth

_DATA = "report.json"
_SCENARIOS = ("scenario.toml", "scenario-cell*.toml")
_OBSOLETE = (
    *_SCENARIOS,
    "traces/cell*-ue*-lcg*.csv",
    *(f"figures/cell{n}.{kind}" for n in ("[0-9]", "[0-9][0-9]") for kind in ("png", "pdf")),
)


def command(
    files: Annotated[
        list[Path], typer.Argument(metavar="REC...", help="From `ulsched agent --record`.")
    ],
    out: Annotated[Path, typer.Option(help="The folder for report.html and scenario.toml.")],
    since: Annotated[
        str, typer.Option("--from", metavar="S", help="Start at this second, or at this mark.")
    ] = "0",
    until: Annotated[
        str | None, typer.Option("--to", metavar="S", help="End at this second, or at this mark.")
    ] = None,
    truth: Annotated[
        list[Path] | None,
        typer.Option(
            metavar="FILE",
            help="Measured delays: the output of `ping -D`, irtt's JSON, or, given twice, a "
            "capture on the phone and one in the network.",
        ),
    ] = None,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace a report in the folder.")
    ] = False,
) -> None:
    """Report a trial by UE and by policy, and write a scenario that reruns it in ns-3."""
    span = Span(_seconds_or_mark(since), _seconds_or_mark(until) if until else math.inf)
    files, measured = _in_order_of_time(files), read_truth(truth or ())
    home = output_dir.prepare(out, overwrite)
    with (
        Progress() as progress,
        output_dir.writing(out),
        output_dir.replacing(home, _OBSOLETE) as folder,
    ):
        trial = Trial(span, folder / "traces")
        for file in files:
            _read(trial, file, progress)
        data = figures(trial, measured)
        _check_coverage(trial, data, span, measured)
        reruns = write_scenarios(trial.cells, folder)
        (folder / _DATA).write_text(json.dumps(data, indent=1) + "\n", encoding="utf-8")
        of_cells = {
            number: [f"To rerun this traffic in ns-3: ulsched simulate {name} --out rerun", *cuts]
            for number, (name, cuts) in reruns.items()
        }
        title = f"Trial report: {', '.join(file.name for file in files)}"
        write_page(folder, title, page.sections(trial, data, measured, of_cells))
        kept = output_dir.keep_copies(home, _edited_scenarios(home))
    for cell in data["cells"]:
        is_shadow = any(
            policy["policy"] == "stock" and not policy["took_turns_with"]
            for policy in cell["policies"].values()
        )
        show(*page.gist(cell), *(page.causes(cell) if is_shadow else ()))
    show(*(f"Warning: {problem}" for problem in words.problems(data)))
    show(*kept, f"Report: {out / 'report.html'}")
    if reruns:
        show(f"Rerun:  ulsched simulate {out / 'scenario.toml'} --out {out / 'rerun'}")
        show(*(f"Warning: {cut}" for rerun in reruns.values() for cut in rerun.cuts))
    else:
        show("No UE sent data, so there is no scenario to rerun.")


def _edited_scenarios(folder: Path) -> list[str]:
    """Return those that are the user's work. A report writes its own just before its data."""
    reported_ns = (folder / _DATA).stat().st_mtime_ns if (folder / _DATA).exists() else -1
    found = [file for pattern in _SCENARIOS for file in folder.glob(pattern)]
    return [file.name for file in found if file.stat().st_mtime_ns > reported_ns]


def _seconds_or_mark(text: str) -> float | str:
    try:
        seconds = float(text)
    except ValueError:
        return text.strip()
    if not seconds >= 0:
        raise UlschedError(f"--from and --to count seconds from 0, which {text} is not.")
    return seconds


def _in_order_of_time(files: list[Path]) -> list[Path]:
    if len(files) == 1:  # it may be a pipe, which can be read only once
        return files
    by_start: dict[int, Path] = {}
    for place, file in enumerate(files):
        with open_recording(file) as recording:
            start_ns = next((record.time_ns for record in recording), place)
        if start_ns in by_start:
            raise UlschedError(f"{by_start[start_ns]} and {file} are one recording. Give it once.")
        by_start[start_ns] = file
    return [by_start[start_ns] for start_ns in sorted(by_start)]


def _read(trial: Trial, file: Path, progress: Progress) -> None:
    with (
        open_recording(file) as recording,
        progress.bar(f"Reading {file.name}", file.stat().st_size) as advance,
    ):
        trial.read(recording, lambda: advance(recording.place()))


def _check_coverage(trial: Trial, data: Data, span: Span, measured: Sequence[Measured]) -> None:
    if not trial.cells:
        raise UlschedError("the recording holds no report. Record while a cell is connected.")
    for end in span:
        if isinstance(end, str) and end not in trial.marks:
            marks = ", ".join(map(repr, dict.fromkeys(trial.marks))) or "none"
            raise UlschedError(f"{end!r} is neither seconds nor a mark. The marks are: {marks}.")
    if not data["cells"]:
        longest_s = max(cell.timeline.end for cell in trial.cells) / 1e3
        raise UlschedError(f"nothing lies between --from and --to. The trial has {longest_s:g} s.")
    covered = {series["name"] for cell in data["cells"] for series in cell["measured"]}
    for source in {series.file for series in measured}:
        if not any(each.name in covered for each in measured if each.file == source):
            raise UlschedError(
                f"no packet of {source} was sent during the reported part of the trial, which "
                f"began at {data['started']}. Check the file, and its machine's clock."
            )
