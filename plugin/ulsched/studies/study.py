"""A study is a list of runs and a way to report on them. Every campaign command conducts one."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Generic

from ulsched.progress import Progress
from ulsched.results.campaign.analysis import Groups, by_setting
from ulsched.results.campaign.presentation import Presentation
from ulsched.results.campaign.settings import RunT, Setting
from ulsched.results.report.page import Report, best_effort_notes, run_warnings, write_report
from ulsched.results.report.tables import show
from ulsched.studies.campaign.executors import Executor
from ulsched.studies.campaign.export import table_files
from ulsched.studies.campaign.runner import run_campaign
from ulsched.studies.capacity import Capacities, capacity_files, find_capacities

_MOST_WARNINGS = 5


@dataclass(frozen=True)
class Study(Generic[RunT]):
    """What to run, and what to say about the runs that finish."""

    title: str
    runs: Sequence[RunT]
    report: Callable[[Groups, Capacities], Report]
    capacity_in: Collection[str] = ()  # the scenarios whose capacity to search for
    capacity_precision: float = 0
    presentation: Presentation = field(default_factory=Presentation)


def conduct(
    study: Study[RunT], out: Path, executor: Executor[RunT], overwrite: bool = False
) -> None:
    """Run what `out` lacks, write the report and print its gist. Raise if a run failed."""
    named = study.presentation.named(map(Setting.of, study.runs))
    with Progress() as progress:
        outcome = run_campaign(study.runs, out, executor, progress, overwrite)
        starts = [each for each in outcome.finished if each.run.scenario.name in study.capacity_in]
        capacities = find_capacities(
            outcome, starts, executor, progress, overwrite, study.capacity_precision
        )
        if not outcome.finished:
            outcome.raise_if_failed()
        with progress.bar("Writing the report", None):
            groups = study.presentation.shown(by_setting(outcome.finished), named)
            capacities = {named[setting]: found for setting, found in capacities.items()}
            report = study.report(groups, capacities)
            files = {**report.files, **capacity_files(capacities)}
            if "table.csv" not in files:
                files |= table_files(groups)
            write_report(outcome, study.title, report.sections, files)
    warnings = [f"Warning: {name}: {line}" for name, line in run_warnings(outcome)]
    if len(warnings) > _MOST_WARNINGS:
        warnings[_MOST_WARNINGS:] = [f"The report lists all {len(warnings)} warnings."]
    paths = [f"Plot:   {out / 'figures' / report.plot}.png"] if report.plot else []
    tables = [name for name in files if not name.endswith(".toml")]
    paths += [
        f"Tables: {out / tables[0]}, {', '.join(tables[1:])}",
        f"Report: {out / 'report.html'}",
    ]
    show(*report.gist, *best_effort_notes(outcome), *warnings, *paths)
    outcome.raise_if_failed()
