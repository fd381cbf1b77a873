"""A run's result, and its folder."""

import json
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from ulsched import output_dir
from ulsched.errors import UlschedError
from ulsched.results.columns import Tables
from ulsched.results.figures import run_figures
from ulsched.results.layout import Layout
from ulsched.results.summary import VERSION, About, Summary
from ulsched.results.upgrade import VERSION_1_TABLES, upgraded

SUMMARY = "summary.json"
TABLE_METADATA = {b"version": b"1"}

_PICTURES = ("explain.png", "ue-[0-9].png", "ue-[0-9][0-9].png", "ue-[0-9][0-9][0-9].png")
_COMMAND_LOG = re.compile(r"[\w.-]+\.out")


@dataclass(frozen=True)
class Result:
    """What one run gave, on any host. docs/runs.md describes each figure and table."""

    summary: Summary
    tables: Tables  # a stored run's are read when first used

    @classmethod
    def measured(cls, layout: Layout, tables: Tables, about: About) -> "Result":
        """Return the result of a host's tables. Those of `layout.packet_tables` are needed."""
        figures = run_figures(layout, tables)
        return cls({"version": VERSION, **figures, **about, "tables": list(tables)}, tables)

    @property
    def packets(self) -> pa.Table:
        """A row for each packet after the warm-up."""
        if "packets" not in self.tables:
            raise UlschedError("this run's packets.parquet is missing. Run it again.")
        return self.tables["packets"]

    def save(self, folder: Path) -> None:
        """Write the tables and the summary. An earlier run's stay until all are written."""
        with output_dir.writing(folder):
            folder.mkdir(parents=True, exist_ok=True)
            with output_dir.replacing(folder, stored_files(folder)) as new:
                for name, table in self.tables.items():
                    versioned = table.replace_schema_metadata(TABLE_METADATA)
                    pq.write_table(versioned, new / f"{name}.parquet", compression="zstd")
                summary = json.dumps({**self.summary, "tables": list(self.tables)}, indent=2)
                (new / SUMMARY).write_text(summary + "\n", encoding="utf-8")


def load_run(folder: Path) -> Result:
    """Return the run that any release stored in this folder, with its figures as of today."""
    stored = _read_summary(folder)
    tables = StoredTables(folder, _table_names(stored, folder))
    if stored["version"] == VERSION:
        return Result(stored, tables)
    try:
        return Result(*upgraded(stored, tables))
    except (KeyError, TypeError, IndexError, AttributeError):
        raise UlschedError(f"{folder / SUMMARY} does not say what ran. Run it again.") from None


def stored_files(folder: Path) -> list[str]:
    """Return patterns of the files that belong to the run in this folder, if it holds one."""
    with suppress(UlschedError):
        summary = _read_summary(folder)
        tables = [f"{name}.parquet" for name in _table_names(summary, folder)]
        logs = [str(command["log"]) for command in summary.get("commands", ())]
        return [SUMMARY, *tables, *_PICTURES, *filter(_COMMAND_LOG.fullmatch, logs)]
    return []


class StoredTables(Mapping[str, pa.Table]):
    """The tables of a folder, each read when it is first used."""

    def __init__(self, folder: Path, names: Sequence[str]) -> None:
        self._folder = folder
        self._tables: dict[str, pa.Table | None] = dict.fromkeys(names)

    def __getitem__(self, name: str) -> pa.Table:
        if (table := self._tables[name]) is None:
            table = self._tables[name] = read_table(self._folder / f"{name}.parquet")
        return table

    def __contains__(self, name: object) -> bool:
        return name in self._tables

    def __iter__(self) -> Iterator[str]:
        return iter(self._tables)

    def __len__(self) -> int:
        return len(self._tables)


def read_table(path: Path) -> pa.Table:
    """Return one stored table."""
    try:
        table = pq.ParquetFile(path).read()
    except (OSError, pa.ArrowException):
        raise UlschedError(f"{path} is missing or damaged. Run it again.") from None
    if (table.schema.metadata or {}).get(b"version", b"1") != TABLE_METADATA[b"version"]:
        raise UlschedError(f"{path} is of a later version. Upgrade ulsched.")
    return table


def _read_summary(folder: Path) -> Any:
    path = folder / SUMMARY
    try:
        summary = json.loads(path.read_text(encoding="utf-8"))
        version, _ = summary["version"], summary["flows"]
    except (OSError, ValueError, KeyError, TypeError):
        raise UlschedError(f"{path} is not the summary of a finished run. Run it again.") from None
    if version not in (1, VERSION):
        raise UlschedError(f"{path} has version {version}, not {VERSION}. Upgrade ulsched.")
    return summary


def _table_names(summary: Any, folder: Path) -> list[str]:
    if summary["version"] == VERSION:
        return [name for name in map(str, summary.get("tables", ())) if name.isidentifier()]
    return [name for name in VERSION_1_TABLES if (folder / f"{name}.parquet").is_file()]
