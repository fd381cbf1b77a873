"""Writes one self-contained HTML page, with its figures beside it as PNG and PDF."""

import base64
import csv
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import jinja2
from matplotlib.figure import Figure

from ulsched.errors import UlschedError
from ulsched.experiments.campaign import analysis
from ulsched.experiments.campaign.runner import Outcome, describe
from ulsched.experiments.report.tables import Table

_CSV_FIELDS = (
    analysis.P50,
    analysis.P95,
    analysis.P99,
    ("delivered_share",),
    ("offered_kbps",),
    ("throughput_kbps",),
    ("fairness", "throughput"),
    ("fairness", "delay"),
    ("padding_share",),
    ("prb_share",),
    ("hol_ms", "true_mean"),
    analysis.HOL_ERROR,
    ("subframes", "fallback"),
    ("grants", "refused"),
)


class Picture(NamedTuple):
    """A figure, the stem of its files, and its caption."""

    name: str
    figure: Figure
    caption: str


class Section(NamedTuple):
    """A heading over paragraphs, tables and pictures."""

    heading: str
    parts: Sequence[str | Table | Picture]


def write_report(outcome: Outcome, title: str, sections: Sequence[Section]) -> Path:
    """Write runs.csv, figures/ and last report.html. All text is escaped."""
    folder = outcome.folder
    page = Path(__file__).with_name("report.html.jinja").read_text(encoding="utf-8")
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined)
    environment.tests |= {
        "table": lambda part: isinstance(part, Table),
        "picture": lambda part: isinstance(part, Picture),
    }
    try:
        _write_csv(outcome)
        html = environment.from_string(page).render(
            title=title,
            sections=[*_problems(outcome), *sections, _provenance(outcome)],
            saved=lambda picture: _save(picture, folder / "figures"),
        )
        (folder / "report.html").write_text(html, encoding="utf-8", errors="replace")
    except OSError as error:
        raise UlschedError(
            f"cannot write the report into {folder}: {error.strerror}. The runs are kept: make "
            "room, and give the same command again."
        ) from None
    return folder / "report.html"


def _save(picture: Picture, folder: Path) -> str:
    """Write the picture's files, and return it as a data URL."""
    folder.mkdir(exist_ok=True)
    png = folder / f"{picture.name}.png"
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        picture.figure.savefig(png, dpi=130)
        picture.figure.savefig(png.with_suffix(".pdf"), metadata={"CreationDate": None})
    return "data:image/png;base64," + base64.b64encode(png.read_bytes()).decode()


def _write_csv(outcome: Outcome) -> None:
    with (outcome.folder / "runs.csv").open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file)
        writer.writerow([*analysis.Setting._fields, "seed", *map(".".join, _CSV_FIELDS), "folder"])
        for each in outcome.finished:
            seed = each.run.seed
            setting = [_inert(part) for part in analysis.Setting.of(each.run)]
            values = [analysis.by_seed([each], field).get(seed) for field in _CSV_FIELDS]
            writer.writerow([*setting, seed, *values, each.folder.relative_to(outcome.folder)])


def _inert(cell: object) -> object:
    """A spreadsheet would take a name that starts like a formula for one."""
    return f"'{cell}" if isinstance(cell, str) and cell.startswith(tuple("=+-@\t\r")) else cell


def _problems(outcome: Outcome) -> list[Section]:
    rows = [[describe(run), f"Failed: {cause}"] for run, cause in outcome.failed]
    for run, _, summary in outcome.finished:
        if run.scenario.agent.uses_agent and (count := summary["subframes"]["fallback"]):
            rows.append([describe(run), f"ns-3's own scheduler served {count:,} subframes."])
    return [Section("Problems", [Table(["run", "problem"], rows, labels=2)])] if rows else []


def _provenance(outcome: Outcome) -> Section:
    runs = [each.run for each in outcome.finished]
    seeds = ", ".join(map(str, sorted({run.seed for run in runs})))
    lengths = " or ".join(f"{length:g}" for length in sorted({r.scenario.seconds for r in runs}))
    software = {
        ", ".join(f"{name} {version}" for name, version in each.summary["versions"].items())
        for each in outcome.finished
    }
    return Section(
        "Method",
        [
            f"{len(runs)} runs of {lengths} simulated seconds, on seeds {seeds}. Within a seed, "
            "every scheduler meets the same UEs, packets and fading. Packets that are lost or "
            "still queued at the end count at their age then.",
            "Delays are geometric means over seeds, and ratios are taken within each seed. "
            "Brackets and error bars are 95% confidence intervals (Student's t).",
            f"Software: {'; '.join(sorted(software))}. runs.csv lists every run and its folder.",
        ],
    )
