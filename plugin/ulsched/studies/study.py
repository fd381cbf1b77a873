"""A study is a list of runs and a way to report on them. Every campaign command conducts one."""

import glob
import os
from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from ulsched import output_dir
from ulsched.errors import UlschedError
from ulsched.experiments.scenario import Run
from ulsched.hosts.host import AnyRun, Host
from ulsched.hosts.identity import file_digest
from ulsched.hosts.limits import check_room_for_results
from ulsched.hosts.ns3.build import find_ns3
from ulsched.hosts.ns3.scenario_host import ScenarioHost
from ulsched.progress import Progress
from ulsched.results import notes
from ulsched.results.campaign.arm import StoredRun
from ulsched.results.campaign.campaign import Campaign
from ulsched.results.campaign.index import INDEX, VERSION, Index
from ulsched.results.campaign.settings import Setting, check_names, labels
from ulsched.results.campaign.tables import runs_csv, table_files
from ulsched.results.portable import portable
from ulsched.results.report.page import PAGE, Picture, Section, write_page
from ulsched.results.report.tables import Table, headline, show
from ulsched.results.result import SUMMARY, stored_files
from ulsched.studies import capacity
from ulsched.studies.cluster import MOST_TASKS, Cluster
from ulsched.studies.runner import Runner

_MOST_WARNINGS = 5
_METHOD = (
    "Within a seed, every scheduler meets the same UEs, packets and fading; a program gets the "
    "same RngRun. A scheduler whose name ends in +predict grants ahead of expected packets.",
    "A packet is late if it missed its budget or was lost, and undelivered if it was lost or still "
    "queued at the end. Delays leave out lost packets, and count a queued one at its age. Ratios "
    "are to the first scheduler within each seed, and count a lost packet as the slowest.",
    "p50, p95, p99 and ratios are geometric means over seeds. Shares of packets and p999 pool all "
    "seeds' packets. Brackets and error bars are 95% confidence intervals from how the seeds "
    "differ, since one run's packets are correlated. max and the most misses in a row are the "
    "largest of any seed, with the seeds' range.",
)


class Report(NamedTuple):
    """What a campaign has to say."""

    sections: Sequence[Section]
    gist: Sequence[str | Table]  # for the terminal
    files: Mapping[str, str] = {}  # the text of each further file, by name


@dataclass(frozen=True)
class Study:
    """What to run, and what to say about the runs that finish."""

    command: str  # another may not write into its folder
    title: str
    runs: Sequence[AnyRun]
    report: Callable[[Campaign], Report]
    capacity_in: Collection[str] = ()  # the scenarios whose capacity to search for
    capacity_precision: float = 0
    names: Mapping[str, str] = field(default_factory=dict)  # the user's, for schedulers
    classes: Sequence[str] = ()  # the only ones to show


class Machines(NamedTuple):
    """Where runs happen: on a Dask cluster, or here on ns-3 unless there is another `host`."""

    workers: int | None = None  # runs at a time; else one a core
    dask: str | None = None
    ns3: str | None = None
    host: Host[Any] | None = None
    agent_settings: Mapping[str, Any] = {}

    def for_runs(self, count: int) -> tuple[Host[Any], int]:
        """Return the host, and how many runs to give it at a time."""
        if self.dask and self.workers:
            raise UlschedError("--workers is for this machine. With --dask, the cluster decides.")
        if self.dask:
            return Cluster(self.dask, self.ns3), MOST_TASKS
        cores = len(os.sched_getaffinity(0))
        workers = min(self.workers or cores, count)
        return self.host or ScenarioHost(find_ns3(self.ns3), 2 * workers <= cores), workers


def conduct(study: Study, out: Path, machines: Machines, overwrite: bool = False) -> Campaign:
    """Run what `out` lacks, write the report and print its gist. Raise if a run failed."""
    descriptions = _descriptions(study)
    host, workers = machines.for_runs(len(study.runs))
    for run in study.runs:
        host.check(run)
    resumes = (out.expanduser() / INDEX).is_file() and not (out.expanduser() / SUMMARY).exists()
    folder = output_dir.prepare(out, overwrite or resumes)
    try:
        index = _index(study, folder, overwrite)
        runner = Runner(study.runs, folder, index, host, overwrite, **machines.agent_settings)
        pending = [run for name, run in runner.runs.items() if name not in runner.kept]
        check_room_for_results([run for run in pending if isinstance(run, Run)], folder)
        with Progress() as progress:
            if runner.kept:
                progress.say(f"{len(runner.kept)} of {len(runner.runs)} runs are already in {out}")
            if pending:
                host.prepare(pending, progress)
            finished, failed = _run_all(study, runner, workers, descriptions, progress)
        problems = [
            [descriptions[id(runner.runs[name])], line]
            for name, run in finished.items()
            for line in notes.warnings(run.summary)
        ]
        campaign = Campaign(list(finished.values()), list(failed), study.names, study.classes)
        if finished:
            _report(study, campaign, out, folder, index, failed, problems)
    finally:
        output_dir.release(folder)
    if failed:
        name, cause = next(iter(failed.items()))
        raise UlschedError(
            f"{len(failed)} of {len(runner.runs)} runs failed; the same command retries them. The "
            f"first was {name}: {cause}"
        )
    return campaign


def _descriptions(study: Study) -> dict[int, str]:
    """Name each run for people, by its id, and refuse names that cannot tell runs apart."""
    settings = [Setting.of(portable(run.model_dump(mode="json"))) for run in study.runs]
    check_names(settings, study.names)
    found = labels(settings, study.names)
    if len({(s, run.seed) for s, run in zip(settings, study.runs, strict=True)}) < len(settings):
        raise UlschedError(
            "two files have one name, so results could not tell them apart. Rename one."
        )
    return {
        id(run): f"{found[setting]}, seed {run.seed}".replace("scenario=", "")
        for setting, run in zip(settings, study.runs, strict=True)
    }


def _index(study: Study, folder: Path, overwrite: bool) -> Index:
    """Return the folder's index as this study's, unless another command's report is there."""
    try:
        index = Index.read(folder)
    except UlschedError:
        if (folder / INDEX).exists() and not overwrite:
            raise
        return Index(version=VERSION, runs=[], study=study.command)
    owner = index.study
    if owner is None:  # of the folders of earlier releases, only a sweep's can be told apart
        is_sweep = any(name.startswith("random-") for name in index.runs)
        owner = "sweep" if is_sweep else study.command.replace("sweep", "compare")
    if owner != study.command and not overwrite:
        raise UlschedError(
            f"{folder} holds the results of `ulsched {owner}`. Choose another --out, or add "
            "--overwrite to replace their report."
        )
    index.study = study.command
    return index


def _run_all(
    study: Study, runner: Runner, workers: int, descriptions: dict[int, str], progress: Progress
) -> tuple[dict[str, StoredRun], dict[str, str]]:
    """Return the finished runs in their order, and why the others failed."""

    def work(run: AnyRun) -> StoredRun:
        found = runner.result(run)
        if isinstance(run, Run) and run.scenario.name in study.capacity_in:
            found.capacity.update(
                capacity.search(run, found, runner.result, study.capacity_precision)
            )
        return found

    finished, failed, count = {}, {}, 0 if study.capacity_in else len(runner.kept)
    with closing(runner.each(work, workers, progress)) as ending:  # which stops the others
        for name, future in ending:
            description = descriptions[id(runner.runs[name])]
            if isinstance(error := future.exception(), KeyboardInterrupt | SystemExit):
                raise error
            if error:
                kind = "" if isinstance(error, UlschedError) else f"{type(error).__name__}: "
                failed[description] = f"{kind}{error}"
                news = f"failed: {failed[description]}"
            else:
                finished[name] = future.result()
                news = headline(finished[name].summary)
            if name not in runner.kept or study.capacity_in:
                count += 1
                progress.say(f"[{count}/{len(runner.runs)}] {description}: {news}")
    return {name: finished[name] for name in runner.runs if name in finished}, failed


def _report(
    study: Study,
    campaign: Campaign,
    out: Path,
    folder: Path,
    index: Index,
    failed: Mapping[str, str],
    warnings: list[list[str]],
) -> None:
    check_classes(study.classes, [name for run in campaign.runs for name in run.summary["classes"]])
    report = study.report(campaign)
    files = {**report.files, "runs.csv": runs_csv(campaign, folder), **capacity.files(campaign)}
    if "table.csv" not in files:
        files |= table_files(campaign.arms)
    remarks = notes.best_effort_notes(run.summary for run in campaign.runs)
    usual = labels(campaign.labels)
    renamed = {campaign.labels[s].scheduler: usual[s].scheduler for s in usual}
    remarks += [f"{name} is {was}." for name, was in renamed.items() if name != was]
    problems = [[n, f"Failed: {c}".replace(f"{folder}/", "")] for n, c in failed.items()] + warnings
    sections = [Section("Problems", [Table(["run", "problem"], problems, 2)])] if problems else []
    sections += [*report.sections, Section("Method", [*_METHOD, *remarks, _provenance(campaign)])]
    pictures = [f"figures/{p.name}" for s in sections for p in s.parts if isinstance(p, Picture)]
    names = [PAGE, *files, *(f"{stem}.{kind}" for stem in pictures for kind in ("png", "pdf"))]

    present = [
        str(file.relative_to(folder)) for file in (*folder.glob("*"), *folder.glob("figures/*"))
    ]
    ours = [name for name in present if index.files.get(name, "") == file_digest(folder / name)]
    edited = [name for name in names if name in present and name not in ours]
    remarks += output_dir.keep_copies(folder, edited)
    obsolete = [*stored_files(folder), *map(glob.escape, ours)]
    write_page(folder, study.title, sections, files, obsolete)
    index.files = {name: file_digest(folder / name) for name in names}
    index.write(folder)

    remarks += [f"Warning: {name}: {line}" for name, line in warnings[:_MOST_WARNINGS]]
    if len(warnings) > _MOST_WARNINGS:
        remarks.append(f"The report lists all {len(warnings)} warnings.")
    tables = sorted(name for name in files if not name.endswith(".toml"))
    paths = [f"Plot:   {out / stem}.png" for stem in pictures[:1]]
    paths += [f"Tables: {out / tables[0]}, {', '.join(tables[1:])}", f"Report: {out / PAGE}"]
    show(*report.gist, *remarks, *paths)


def check_classes(chosen: Sequence[str], known: Sequence[str]) -> None:
    """Refuse a class of --class that is not one of these."""
    if unknown := set(chosen) - set(known):
        choices = ", ".join(dict.fromkeys(known))
        raise UlschedError(f"--class: there is no class {min(unknown)!r}. Choose from: {choices}.")


def _provenance(campaign: Campaign) -> str:
    seeds = sorted({run.summary["run"]["seed"] for run in campaign.runs})
    lengths = {run.settings["seconds"] for run in campaign.runs if "seconds" in run.settings}
    simulated = (
        f" of {' or '.join(sorted(lengths, key=float))} simulated seconds" if lengths else ""
    )
    software = {
        ", ".join(f"{name} {version}" for name, version in run.summary["versions"].items())
        for run in campaign.runs
    }
    return (
        f"{len(campaign.runs)} runs{simulated}, on seeds {', '.join(map(str, seeds))}. Software: "
        f"{'; '.join(sorted(software))}. runs.csv lists every run and its folder."
    )
