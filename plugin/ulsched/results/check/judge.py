"""What limits, baselines and the sweep share: how a figure is read, and when it is worse."""

import math
import re
from collections.abc import Iterator, Mapping
from difflib import get_close_matches
from typing import Any, Literal, NamedTuple

from ulsched.errors import UlschedError
from ulsched.results.campaign.arm import StoredRun, children, lookup
from ulsched.results.campaign.campaign import Campaign
from ulsched.results.campaign.settings import flattened, grouped
from ulsched.results.figures import RANKS

Field = tuple[str, ...]  # a path into a summary

_FOLDERS = re.compile(r"[^,=\[]*/")  # of a path, also in a list or after an option's name


class Verdict(NamedTuple):
    """One test of one run, or of several seeds together."""

    run: str
    test: str
    state: Literal["passed", "failed", "improved", "skipped", "error"]
    detail: str


class Margin(NamedTuple):
    """How much worse a figure may be than another: by a share of that one, plus an amount."""

    share: float = 0
    amount: float = 0
    is_more_better: bool = False

    def slack(self, theirs: float) -> float:
        """Return it in the figure's unit."""
        return self.amount + (self.share * abs(theirs) if theirs < math.inf else 0)

    def is_exceeded(self, ours: float, theirs: float) -> bool:
        """Tell whether ours is worse by more than this."""
        worse_by = theirs - ours if self.is_more_better else ours - theirs
        return worse_by > self.slack(theirs)


class Gate:
    """A campaign, with the means to name its runs and to find each one's counterpart."""

    def __init__(self, campaign: Campaign) -> None:
        self.runs, self.unfinished = campaign.runs, campaign.unfinished
        self._labels = campaign.labels
        self._by_seed = {own[0].settings["seed"]: own for own in grouped(self.runs, _seed)}
        swept = [name for label in self._labels.values() for name in label.place | label.agent]
        for name in ("policy", "predict", "seed"):
            if len({run.settings[name] for run in self.runs}) > 1:
                swept.append(name)
        self.swept = list(dict.fromkeys(swept))  # the settings that tell its runs apart

    def name(self, *runs: StoredRun) -> str:
        """Name a run, or several seeds of one setting."""
        label = self._labels[runs[0].setting]
        words = [runs[0].setting.scenario, label.scheduler]
        words += [f"{name}={value}" for name, value in label.place.items() if name != "scenario"]
        if "seed" in self.swept:
            words.append(f"seed={','.join(map(_seed, runs))}")
        return " ".join(words)

    def alike(self, wanted: Mapping[str, str]) -> list[StoredRun]:
        """Return the runs that differ in none of these settings. A run need not have them all."""
        runs = self._by_seed.get(wanted["seed"], []) if "seed" in wanted else self.runs
        return [
            run
            for run in runs
            if all(is_same(run.settings.get(name, v), v) for name, v in wanted.items())
        ]


def is_same(one: str, other: str) -> bool:
    """Tell whether two values of a setting are equal. Files go by name, since folders move."""
    return one == other or _FOLDERS.sub("", one) == _FOLDERS.sub("", other)


def reading(run: StoredRun, field: Field) -> float | None:
    """Return a field's value. A percentile of delay is infinite if it falls on a lost packet."""
    if rank := rank_of(field):
        lost_share = lookup(run.summary, *field[:-2], "lost_share") or 0
        if round(100 * lost_share + RANKS[rank], 9) > 100:
            return math.inf
    return lookup(run.summary, *field)


def rank_of(field: Field) -> str | None:
    """Return the percentile of delay that a field is, such as p95."""
    is_delay = field[-2:-1] in (("delay_ms",), ("delivered_delay_ms",))
    return field[-1] if is_delay and field[-1] in RANKS else None


def fields(run: StoredRun, name: str) -> list[Field]:
    """Return the numbers that a dotted name stands for, where * is any key. There must be some."""
    found = dict(_walk(run.summary, name, ()))
    if not found:
        close = get_close_matches(name, dict(flattened(run.summary)), n=1)
        advice = f"Did you mean {close[0]}?" if close else "Its summary.json lists them."
        raise UlschedError(f"{run.folder.name} has no field {name}. {advice}")
    for field, value in found.items():
        if value is not None and not isinstance(value, int | float):
            inner = [".".join([*field, key]) for key in children(value)] or ["delay_ms.p95"]
            raise UlschedError(f"{'.'.join(field)} is not a number. Name one, such as {inner[0]}.")
    return list(found)


def figure(value: float | None) -> str:
    """Return a value with enough digits to see why it missed a limit."""
    if value == math.inf:
        return "infinite (more packets were lost than it leaves out)"
    return "null" if value is None else f"{value:.6g}"


def _walk(node: Any, name: str, path: Field) -> Iterator[tuple[Field, Any]]:
    """A class's name may hold dots, so each key is tried against the start of the name."""
    for key, value in children(node).items():
        is_entry = not (isinstance(node, list) and key == "count")
        for start in {key, "*"} if is_entry else {key}:
            if name == start:
                yield (*path, key), value
            elif name.startswith(f"{start}."):
                yield from _walk(value, name[len(start) + 1 :], (*path, key))


def _seed(run: StoredRun) -> str:
    return run.settings["seed"]
