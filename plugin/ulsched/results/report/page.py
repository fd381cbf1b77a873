"""Writes one self-contained HTML page, with its figures beside it as PNG and PDF."""

import base64
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

import jinja2
from matplotlib.figure import Figure

from ulsched import output_dir
from ulsched.results.report import plots
from ulsched.results.report.tables import Table

PAGE = "report.html"


class Picture(NamedTuple):
    """A figure, the stem of its files, and its caption."""

    name: str
    figure: Figure
    caption: str


class Section(NamedTuple):
    """A heading over paragraphs, tables and pictures."""

    heading: str
    parts: Sequence[str | Table | Picture]


def write_page(
    folder: Path,
    title: str,
    sections: Sequence[Section],
    files: Mapping[str, str] = {},
    obsolete: Sequence[str] = (),
) -> None:
    """Write report.html, figures/ and `files`, and remove what `obsolete` matches.

    All text is escaped. Nothing in the folder changes unless everything could be written.
    """
    template = Path(__file__).with_name(f"{PAGE}.jinja").read_text(encoding="utf-8")
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined)
    environment.tests["table"] = lambda part: isinstance(part, Table)
    environment.tests["picture"] = lambda part: isinstance(part, Picture)
    with output_dir.writing(folder), output_dir.replacing(folder, obsolete) as new:
        saved = partial(_save, new / "figures")
        html = environment.from_string(template).render(title=title, sections=sections, saved=saved)
        for name, text in {**files, PAGE: html}.items():
            (new / name).write_bytes(text.encode(errors="replace"))


def _save(folder: Path, picture: Picture) -> str:
    """Write the picture's files, and return it as a data URL."""
    folder.mkdir(exist_ok=True)
    dpi = max(130, 600 / picture.figure.get_figwidth())
    png = plots.save(picture.figure, folder / f"{picture.name}.png", dpi)
    plots.save(picture.figure, folder / f"{picture.name}.pdf", dpi)
    return "data:image/png;base64," + base64.b64encode(png).decode()
