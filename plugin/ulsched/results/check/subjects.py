"""The runs that a gate judges, their fields, and its verdicts."""

from collections.abc import Iterator, Mapping
from difflib import get_close_matches
from pathlib import Path
from typing import Any, Literal, NamedTuple

from ulsched.errors import UlschedError
from ulsched.results.campaign.index import INDEX, listed_runs
from ulsched.results.campaign.settings import Setting, agent_details, cell_details, varied
from ulsched.results.result import load_run
from ulsched.results.summary import Summary


class Verdict(NamedTuple):
    """One test of one run."""

    run: str
    test: str
    state: Literal["passed", "failed", "improved", "skipped", "error"]
    detail: str


class Subject(NamedTuple):
    """A finished run."""

    label: str
    settings: dict[str, str]
    summary: Summary

    def fields(self, name: str) -> dict[str, float | None]:
        """Return the numbers that a dotted name stands for; * is any key. There must be some."""
        found = dict(_walk(self.summary, name, ""))
        if not found:
            close = get_close_matches(name, numbers(self.summary), n=1)
            raise UlschedError(
                f"{self.label} has no field {name}. "
                + (f"Did you mean {close[0]}?" if close else "Its summary.json lists them.")
            )
        for field, value in found.items():
            if value is not None and not isinstance(value, int | float):
                inner = next(iter(numbers(value, f"{field}.")), "delay_ms.p95")
                raise UlschedError(f"{field} is not a number. Name one, such as {inner}.")
        return found


class Folder(NamedTuple):
    """A run's folder, or a campaign's."""

    subjects: list[Subject]
    swept: list[str]  # the settings that tell its runs apart
    unfinished: list[str]


def open_folder(path: Path) -> Folder:
    """Return the runs in a folder. A campaign's are those that its last command asked for."""
    folder = path.expanduser()
    folder = folder.parent if folder.name in ("summary.json", INDEX) else folder
    is_campaign = not (folder / "summary.json").is_file()  # a campaign's report removes any
    if is_campaign and not (folder / INDEX).is_file():
        raise UlschedError(
            f"{path} holds neither summary.json nor {INDEX}. Name the --out of a finished command."
        )
    homes = listed_runs(folder) if is_campaign else [folder]
    summaries = {
        home: load_run(home).summary for home in homes if (home / "summary.json").is_file()
    }
    unfinished = [home.name for home in homes if home not in summaries]
    try:
        if not is_campaign and "run" not in summaries[folder]:  # from the testbed's own traffic
            return Folder([Subject(str(path), {}, summaries[folder])], [], [])
        rows = [(Setting.stored(s["run"]), str(s["run"]["seed"]), s) for s in summaries.values()]
    except (KeyError, TypeError, AttributeError):
        raise UlschedError(f"a summary in {path} does not say what ran. Run it again.") from None
    settings = [setting for setting, _, _ in rows]
    cells, agents = cell_details(settings), agent_details(settings)
    named = [setting.named | {"seed": seed} for setting, seed, _ in rows]
    swept = [name for name in varied(named) if name in ("scenario", "load", "policy", "seed")]
    swept += dict.fromkeys(name for s in settings for name in cells[s] | agents[s])
    subjects = []
    for (setting, _, summary), own in zip(rows, named, strict=True):
        rest = [name for name in swept if name in own and name not in ("scenario", "policy")]
        words = [setting.scenario, setting.policy, *(f"{name}={own[name]}" for name in rest)]
        subjects.append(Subject(" ".join(words), own, summary))
    return Folder(subjects, swept, unfinished)


def numbers(node: Any, prefix: str = "") -> dict[str, float | None]:
    """Return every number and null in a summary, by dotted name."""
    found: dict[str, float | None] = {}
    for key, value in _children(node).items():
        if value is None or isinstance(value, int | float):
            found[prefix + key] = value
        else:
            found |= numbers(value, f"{prefix}{key}.")
    return found


def figure(value: float | None) -> str:
    """Return a value with enough digits to see why it missed a limit."""
    return "null" if value is None else f"{value:.6g}"


def _children(node: Any) -> Mapping[str, Any]:
    if isinstance(node, list):
        return {**{str(index): item for index, item in enumerate(node)}, "count": len(node)}
    return node if isinstance(node, dict) else {}


def _walk(node: Any, name: str, prefix: str) -> Iterator[tuple[str, Any]]:
    """A class's name may hold dots, so each key is tried against the start of the name."""
    for key, value in _children(node).items():
        is_entry = not (isinstance(node, list) and key == "count")
        for start in {key, "*"} if is_entry else {key}:
            if name == start:
                yield prefix + key, value
            elif name.startswith(f"{start}."):
                yield from _walk(value, name[len(start) + 1 :], f"{prefix}{key}.")
