"""Writes one self-contained HTML page, with its figures beside it as PNG and PDF."""

import base64
import csv
import io
import re
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from types import MappingProxyType
from typing import NamedTuple

import jinja2
from matplotlib import rc_context
from matplotlib.figure import Figure

from ulsched import output_dir
from ulsched.errors import UlschedError
from ulsched.results import notes
from ulsched.results.campaign import analysis
from ulsched.results.campaign.outcome import Finished, Outcome, descriptions
from ulsched.results.campaign.settings import Setting, agent_details, cell_details
from ulsched.results.report.tables import NOTABLE_UNDELIVERED_SHARE, Table, is_upload
from ulsched.results.result import stored_files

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
_CLASS_FIELDS = (analysis.P50, analysis.P95, analysis.P99, ("late_share",), ("delivered_share",))
_NO_FILES: Mapping[str, str] = MappingProxyType({})
_OF_AN_EARLIER_REPORT = ("capacity.csv", "benchmark.md", "table.csv", "table.tex")
_WITHOUT_AGENT = {"estimator": "–", "allocator": "–", "poll_ms": 0, "early_grants": False}


class Picture(NamedTuple):
    """A figure, the stem of its files, and its caption."""

    name: str
    figure: Figure
    caption: str


class Section(NamedTuple):
    """A heading over paragraphs, tables and pictures."""

    heading: str
    parts: Sequence[str | Table | Picture]


class Report(NamedTuple):
    """What a campaign has to say."""

    sections: Sequence[Section]
    gist: Sequence[str | Table]  # for the terminal
    plot: str | None = None  # the name of its main picture
    files: Mapping[str, str] = _NO_FILES  # the text of each further file, by name


def write_report(
    outcome: Outcome, title: str, sections: Sequence[Section], files: Mapping[str, str] = _NO_FILES
) -> Path:
    """Write a campaign's runs.csv and its page, with its problems first and its method last."""
    parts = [*_problems(outcome), *sections, _provenance(outcome)]
    files = {"runs.csv": csv_text(_runs_rows(outcome)), **files}
    return write_page(
        outcome.folder, title, parts, files, [*stored_files(outcome.folder), *_OF_AN_EARLIER_REPORT]
    )


def write_page(
    folder: Path,
    title: str,
    sections: Sequence[Section],
    files: Mapping[str, str] = _NO_FILES,
    obsolete: Sequence[str] = (),
) -> Path:
    """Write report.html, figures/ and `files`, in place of earlier ones. All text is escaped."""
    page = Path(__file__).with_name("report.html.jinja").read_text(encoding="utf-8")
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined)
    environment.tests |= {
        "table": lambda part: isinstance(part, Table),
        "picture": lambda part: isinstance(part, Picture),
    }
    with _writing(folder), output_dir.replacing(folder, [*obsolete, *_figures_of(folder)]) as new:
        html = environment.from_string(page).render(
            title=title, sections=sections, saved=lambda picture: _save(picture, new / "figures")
        )
        for name, text in {**files, "report.html": html}.items():
            (new / name).write_bytes(text.encode(errors="replace"))
    return folder / "report.html"


def _figures_of(folder: Path) -> list[str]:
    """Return the figures that the folder's report names. Any others are the user's."""
    if not (folder / "report.html").is_file():
        return []
    page = (folder / "report.html").read_text(encoding="utf-8", errors="replace")
    stems = re.findall(r"\((figures/[\w-]+)\.png, \.pdf\)", page)
    return [f"{stem}.{kind}" for stem in stems for kind in ("png", "pdf")]


def csv_text(rows: Sequence[Mapping[str, object]]) -> str:
    """Return rows as CSV, with every column that any of them has."""
    columns = list(dict.fromkeys(name for row in rows for name in row))
    text = io.StringIO()
    cells: list[Sequence[object]] = [
        columns,
        *([row.get(name) for name in columns] for row in rows),
    ]
    csv.writer(text).writerows(map(_inert, row) for row in cells)
    return text.getvalue()


@contextmanager
def _writing(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise UlschedError(
            f"cannot write the report into {folder}: {error.strerror}. Make room, and give the "
            "same command again: a campaign's runs are kept."
        ) from None


def _save(picture: Picture, folder: Path) -> str:
    """Write the picture's files, and return it as a data URL."""
    folder.mkdir(exist_ok=True)
    png = folder / f"{picture.name}.png"
    # Publishers refuse Matplotlib's usual Type 3 fonts.
    with warnings.catch_warnings(), rc_context({"pdf.fonttype": 42}):
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        picture.figure.savefig(png, dpi=max(130, 600 / picture.figure.get_figwidth()))
        picture.figure.savefig(png.with_suffix(".pdf"), metadata={"CreationDate": None})
    return "data:image/png;base64," + base64.b64encode(png.read_bytes()).decode()


def _runs_rows(outcome: Outcome) -> list[dict[str, object]]:
    settings = [Setting.of(each.run) for each in outcome.finished]
    cells, agents = cell_details(settings), agent_details(settings)
    rows = []
    for setting, each in zip(settings, outcome.finished, strict=True):
        run, agent = each.run, each.run.scenario.agent
        row: dict[str, object] = {"scenario": setting.scenario, "load": run.load}
        row["policy"] = setting.policy
        row |= {n: getattr(agent, n) if agent.uses_agent else v for n, v in _WITHOUT_AGENT.items()}
        row["seed"] = run.seed
        row |= _values(each, _CSV_FIELDS)
        row["folder"] = each.folder.relative_to(outcome.folder)
        row |= {n: v for n, v in (cells[setting] | agents[setting]).items() if n not in row}
        row |= _values(each, [analysis.HEADLINE, ("late_share",), ("satisfied_share",)])
        for name, part in each.summary["classes"].items():
            fields = [("throughput_kbps",), *(() if is_upload(part) else _CLASS_FIELDS)]
            row |= _values(each, [("classes", name, *field) for field in fields])
        rows.append(row)
    return rows


def _values(each: Finished, fields: Sequence[analysis.Field]) -> dict[str, object]:
    return {".".join(f): analysis.by_seed([each], f).get(each.run.seed) for f in fields}


def _inert(cell: object) -> object:
    """A spreadsheet would take a name that starts like a formula for one."""
    is_formula = isinstance(cell, str) and re.match(r"(?!-[\d.]+$)[=+\-@\t\r]", cell)
    return f"'{cell}" if is_formula else cell


def _problems(outcome: Outcome) -> list[Section]:
    rows = [[name, f"Failed: {cause}"] for name, cause in outcome.failed] + run_warnings(outcome)
    return [Section("Problems", [Table(["run", "problem"], rows, labels=2)])] if rows else []


def run_warnings(outcome: Outcome) -> list[list[str]]:
    """Return the name of each finished run whose figures need care, and why."""
    names = descriptions([each.run for each in outcome.finished])
    return [
        [name, line]
        for name, each in zip(names, outcome.finished, strict=True)
        for line in notes.warnings(each.summary)
    ]


def best_effort_notes(outcome: Outcome) -> list[str]:
    """Say which policies were told which classes are best effort."""
    return notes.best_effort_notes([each.summary for each in outcome.finished])


def _provenance(outcome: Outcome) -> Section:
    runs = [each.run for each in outcome.finished]
    seeds = ", ".join(map(str, sorted({run.seed for run in runs})))
    seconds = {Setting.of(run).named.get("seconds") for run in runs}
    lengths = " or ".join(sorted(filter(None, seconds), key=float))
    software = {
        ", ".join(f"{name} {version}" for name, version in each.summary["versions"].items())
        for each in outcome.finished
    }
    pairing = "Within a seed, every scheduler " + (
        "meets the same UEs, packets and fading." if lengths else "runs with the same RngRun."
    )
    return Section(
        "Method",
        [
            f"{len(runs)} runs{f' of {lengths} simulated seconds' * bool(lengths)}, on seeds "
            f"{seeds}. {pairing} Packets that are lost or still queued at the end are undelivered, "
            "and count at their age then. Beside a delay, an undelivered share is named if it is "
            f"{NOTABLE_UNDELIVERED_SHARE:.0%} or more.",
            *best_effort_notes(outcome),
            "Delays are geometric means over seeds, and ratios are taken within each seed. "
            "Brackets and error bars are 95% confidence intervals (Student's t).",
            f"Software: {'; '.join(sorted(software))}. runs.csv lists every run and its folder.",
        ],
    )
