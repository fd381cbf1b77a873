"""A run's folder: its summary and tables."""

import json
from collections.abc import Collection, Iterable, Mapping
from pathlib import Path
from types import MappingProxyType
from typing import NamedTuple

import pyarrow as pa
import pyarrow.parquet as pq

from ulsched import output_dir
from ulsched.errors import UlschedError
from ulsched.textfiles import printable
from ulsched.traffic.statistics import Summary

VERSION = 1
DETAILS_VERSION = b"1"  # in the metadata of each table of Result.details
_TABLES = ("packets", "hol", "grants", "signals", "delay_parts")
RUN_FILES = ("summary.json", *(f"{name}.parquet" for name in _TABLES), "explain.png")


class _Result(NamedTuple):
    summary: Summary
    packets: pa.Table
    hol: pa.Table


class Result(_Result):
    """What a run gives: it unpacks as summary, packets and hol. docs/runs.md has each field."""

    details: Mapping[str, pa.Table] = MappingProxyType({})  # grants, signals and delay_parts

    def save(self, folder: Path) -> None:
        """Write the tables and the summary. An earlier run's stay until all are written."""
        tables = {"packets": self.packets, "hol": self.hol, **self.details}
        try:
            with output_dir.replacing(folder, ["report.html", *RUN_FILES]) as new:
                for name, table in tables.items():
                    pq.write_table(table, new / f"{name}.parquet", compression="zstd")
                summary = json.dumps(self.summary, indent=2) + "\n"
                (new / "summary.json").write_text(summary, encoding="utf-8")
        except OSError as error:
            raise UlschedError(
                f"cannot write into {folder}: {error.strerror or error}. Make room, or choose "
                "another --out."
            ) from None


def read_summary(folder: Path) -> Summary:
    """Return the summary of a finished run."""
    path = folder / "summary.json"
    try:
        summary: Summary = json.loads(path.read_text(encoding="utf-8"))
        version = summary["version"]
    except (OSError, ValueError, KeyError, TypeError):
        raise UlschedError(f"{path} is not the summary of a finished run. Run it again.") from None
    if version != VERSION:
        raise UlschedError(f"{path} has version {version}, not {VERSION}. Upgrade ulsched.")
    return summary


def warnings(summary: Summary) -> list[str]:
    """Return what a user must know of a run before trusting its figures, as sentences."""
    found = list(summary.get("class_warnings", ()))
    if stalls := summary.get("stalls"):
        worst = max(stalls, key=lambda stall: stall["duration_ms"])
        names = [flow["class"] for flow in summary["flows"] if flow["ue"] == worst["ue"]]
        others = len({stall["ue"] for stall in stalls}) - 1
        found.append(
            f"UE {worst['ue']} ({', '.join(dict.fromkeys(names))}) stalled: it held data and "
            f"delivered nothing for {worst['duration_ms'] / 1e3:.1f} s, from "
            f"{worst['start_ms'] / 1e3:.1f} s on."
            + (f" {others} more stalled too; see `stalls` in summary.json." if others else "")
        )
    for name in summary["classes"]:
        own = [flow for flow in summary["flows"] if flow["class"] == name]
        if unsent := max(flow.get("beyond_end", 0) for flow in own):
            found.append(
                f"{unsent:,} of the packets in the trace of {name} come after the run's end, and "
                "were not sent. Simulate more seconds to include them."
            )
    return [printable(sentence) for sentence in found]


def best_effort_notes(summaries: Iterable[Summary]) -> list[str]:
    """Return a sentence if the scheduler in any of these runs was told which flows are uploads."""
    told = [summary for summary in summaries if summary.get("best_effort")]
    agents = [summary["run"]["scenario"]["agent"] for summary in told]
    policies = {name: None for agent in agents for name in agent["alternate"] or [agent["policy"]]}
    classes = {name: None for summary in told for name in summary["best_effort"]}
    sentence = f"Under {', '.join(policies)}, these are best effort: {', '.join(classes)}."
    return [printable(sentence)] * bool(told)


def total_label(class_names: Collection[str]) -> str:
    """Return a name for the total of all classes that none of them has."""
    label = "all"
    while label in class_names:
        label = "all classes" if label == "all" else f"({label})"
    return label
