"""Stored runs, as arms that can be compared."""

import os
from collections.abc import Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pyarrow as pa

from ulsched.agent.arms import SUFFIXES, arm_label
from ulsched.errors import UlschedError
from ulsched.results.campaign.arm import FIGURES, Arm, StoredRun
from ulsched.results.campaign.index import INDEX, Index
from ulsched.results.campaign.settings import Label, Setting, grouped, labels, shown
from ulsched.results.result import SUMMARY, Result, load_run

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Campaign:
    """Finished runs. docs/python-api.md describes what a program may use."""

    def __init__(
        self,
        runs: Sequence[StoredRun],
        unfinished: Sequence[str] = (),
        names: Mapping[str, str] = {},
        classes: Sequence[str] = (),
    ) -> None:
        """`names` are the user's for schedulers, and `classes` the only ones to show."""
        self.runs, self.unfinished, self._names, self._classes = runs, unfinished, names, classes

    @cached_property
    def labels(self) -> dict[Setting, Label]:
        """What sets each setting apart from the others."""
        return labels((run.setting for run in self.runs), self._names)

    @cached_property
    def arms(self) -> list[Arm]:
        """The runs of each setting, cell by cell. Ratios are to the first arm in a cell."""
        arms = []
        for in_place in grouped(self.runs, lambda run: run.setting.place):
            base = None
            for runs in grouped(in_place, lambda run: run.setting):
                found = [run.summary["classes"] for run in runs]
                names = self._classes or dict.fromkeys(name for each in found for name in each)
                classes = {n: each[n] for n in names for each in found[::-1] if n in each}
                by_seed = {run.summary["run"]["seed"]: run for run in runs}
                setting = runs[0].setting
                arms.append(Arm(self.labels[setting], setting, by_seed, classes, base))
                base = base or arms[-1]
        return arms

    def where(self, **settings: Any) -> "Campaign":
        """Return the runs with these settings. A list allows several values, in that order."""
        runs = self.runs
        for name, wanted in settings.items():
            values = wanted if isinstance(wanted, list | tuple) else [wanted]
            runs = [run for value in values for run in having(runs, name, shown(value))]
        return Campaign(runs, (), self._names, self._classes)

    def table(self) -> pa.Table:
        """Return a row for each run, class and figure. A null class stands for the whole cell."""
        rows: list[dict[str, Any]] = []
        for arm in self.arms:
            setting, label = arm.setting, arm.label
            whose: dict[str, Any] = {
                "scenario": setting.scenario,
                **label.place,
                "scheduler": label.scheduler,
            }
            whose |= {"policy": setting.policy, "predict": setting.predicts, **label.agent}
            rows += [
                whose | {"seed": seed, "class": class_name, "figure": name, "value": float(value)}
                for seed, run in arm.runs.items()
                for class_name in (None, *arm.classes)
                for name, figure in FIGURES.items()
                if figure.pooling != "ratio" and (value := run.value(name, class_name)) is not None
            ]
        columns = dict.fromkeys(name for row in rows for name in row)
        return pa.table({name: [row.get(name) for row in rows] for name in columns})

    def plot(self, figure: str = "p95_ms", class_name: str | None = None) -> "Figure":
        """Return a Matplotlib figure of each arm's estimate, with its interval."""
        from ulsched.results.campaign.pictures import draw, picture  # Matplotlib loads slowly

        return picture("", "", [lambda axes: draw(axes, self.arms, figure, class_name)]).figure


def having(runs: Sequence[StoredRun], name: str, value: str) -> list[StoredRun]:
    """Return the runs with this setting. Among the arms pf and pf+predict, pf means the first."""
    if name != "policy":
        return [run for run in runs if run.settings.get(name) == value]

    def as_typed(run: StoredRun) -> str:
        agent = run.summary["run"]["scenario"]["agent"]
        return run.setting.policy + SUFFIXES[agent.get("predict")]

    return [run for run in runs if as_typed(run) == value] or [
        run
        for run in runs
        if value in (run.setting.policy, arm_label(run.setting.policy, run.setting.predicts))
    ]


def load(folder: str | os.PathLike[str]) -> Result | Campaign:
    """Return the run or the campaign that any release stored in this folder."""
    path = _result_folder(Path(folder))
    return stored_run(path) if (path / SUMMARY).is_file() else load_campaign(path)


def load_campaign(folder: Path) -> Campaign:
    """Return the runs that the folder's last command asked for. A single run counts as one."""
    folder = _result_folder(folder)
    if (folder / SUMMARY).is_file():  # it came later, since a campaign's report removes any
        return Campaign([stored_run(folder)])
    homes = [folder / "runs" / Path(name).name for name in Index.read(folder).runs]
    unfinished = dict.fromkeys(home.name for home in homes if not (home / SUMMARY).is_file())
    return Campaign([stored_run(h) for h in homes if h.name not in unfinished], list(unfinished))


def stored_run(folder: Path) -> StoredRun:
    """Return the run in this folder."""
    result = load_run(folder)
    run = StoredRun(result.summary, result.tables, folder)
    try:
        _ = run.settings
    except (KeyError, TypeError, AttributeError):
        raise UlschedError(f"{folder / SUMMARY} does not say what ran. Run it again.") from None
    return run


def _result_folder(path: Path) -> Path:
    folder = (path.parent if path.name in (SUMMARY, INDEX) else path).expanduser()
    if not (folder / SUMMARY).is_file() and not (folder / INDEX).is_file():
        raise UlschedError(
            f"{path} holds neither {SUMMARY} nor {INDEX}. Name the --out of a finished command."
        )
    return folder
