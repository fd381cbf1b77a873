"""Turns the scenario program's records into tables and a summary."""

import json
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from types import MappingProxyType
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from ulsched.arrays import Ints
from ulsched.errors import UlschedError
from ulsched.experiments.explain.parts import PARTS, delay_parts_ms
from ulsched.experiments.explain.stalls import find_stalls
from ulsched.experiments.flow import SELF_CLOCKED
from ulsched.experiments.plan import Arrivals
from ulsched.experiments.population import UeFlow
from ulsched.experiments.records import DROPPED, LOST, OUTCOMES, SR, WAITING, read_records
from ulsched.experiments.scenario import Run
from ulsched.experiments.summary import traffic_summary
from ulsched.textfiles import printable
from ulsched.traffic.packet_table import packet_table
from ulsched.traffic.statistics import PACKET, Rows, Summary, percentiles, ratio

VERSION = 1
DETAILS_VERSION = b"1"  # in the metadata of each table of Result.details


class _Result(NamedTuple):
    summary: Summary
    packets: pa.Table
    hol: pa.Table


class Result(_Result):
    """What a run gives: it unpacks as summary, packets and hol. docs/runs.md has each field."""

    details: Mapping[str, pa.Table] = MappingProxyType({})  # grants, signals and delay_parts

    def save(self, folder: Path) -> None:
        """Write the tables, and last the summary, which so marks a finished run."""
        try:
            for name, table in {"packets": self.packets, "hol": self.hol, **self.details}.items():
                pq.write_table(table, folder / f"{name}.parquet", compression="zstd")
            partial = folder / "summary.json.partial"
            partial.write_text(json.dumps(self.summary, indent=2) + "\n", encoding="utf-8")
            partial.replace(folder / "summary.json")
        except OSError as error:
            raise UlschedError(
                f"cannot write into {folder}: {error.strerror or error}. Choose another --out."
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
    found = []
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


def total_label(class_names: Collection[str]) -> str:
    """Return a name for the total of all classes that none of them has."""
    label = "all"
    while label in class_names:
        label = "all classes" if label == "all" else f"({label})"
    return label


def collect(
    scratch: Path, run: Run, flows: Sequence[UeFlow], arrivals: Arrivals, rntis: Sequence[int]
) -> Result:
    """Read the records that the program left in `scratch`."""
    records, cells = read_records(scratch), run.scenario.cell.count
    sdus, grants, totals = records.sdus, records.grants, records.totals
    is_listed = np.array([flow.settings.traffic not in SELF_CLOCKED for flow in flows])
    starts_packet = np.ones(len(sdus), bool)
    starts_packet[is_listed[sdus["flow"]]] = arrivals.starts_packet
    starts = np.flatnonzero(starts_packet)
    packets, parts_ms = _packets(sdus, starts, run), delay_parts_ms(records, starts, run, flows)
    traffic = traffic_summary(packets, run, flows, parts_ms, records.files)
    summary = {
        "version": VERSION,
        **traffic,
        **_band_summary(grants, run.scenario.cell.prbs * run.subframes * cells),
        "stalls": find_stalls(sdus, run, flows),
        "hol_ms": hol_summary(records.hol),
        "subframes": {
            "total": run.subframes * cells,
            "agent": totals["agent_subframes"],
            "fallback": run.subframes * cells - totals["agent_subframes"],
        },
        "grants": {"issued": totals["grants_issued"], "refused": totals["grants_refused"]},
        "round_trip_us": percentiles(records.round_trips_us, (50, 99)),
    }
    grant_cells = np.array(run.scenario.ue_cells, np.int32)[grants["ue"]]
    for cell in summary["cells"]:
        own = grants[grant_cells == cell["cell"]]
        cell.update(_band_summary(own, run.scenario.cell.prbs * run.subframes))
    for flow in summary["flows"]:
        flow["rnti"] = rntis[flow["ue"]]
    if interactive := summary["interactive"]:
        ues = list({flow.ue for flow in flows if not flow.settings.is_upload})
        sent = np.isin(grants["ue"], ues) & (grants["outcome"] != OUTCOMES.index("unused"))
        interactive["transmissions_per_ue_s"] = ratio(1e3 * sent.sum(), len(ues) * run.subframes)

    classes = [flow.settings.class_name for flow in flows]
    table = packet_table(packets, [flow.ue for flow in flows], classes)
    result = Result(summary, table, hol_table(records.hol))
    details = {
        "grants": _grant_table(grants).add_column(1, "cell", pa.array(grant_cells)),
        "signals": _signal_table(records.signals),
        "delay_parts": pa.table(
            [pa.array(ms, mask=np.isnan(ms)) for ms in parts_ms.T], [f"{p}_ms" for p in PARTS]
        ),
    }
    metadata = {b"version": DETAILS_VERSION}
    result.details = {n: t.replace_schema_metadata(metadata) for n, t in details.items()}
    return result


def _packets(sdus: Rows, starts: Ints, run: Run) -> Rows:
    """Join SDUs into packets. One that is not whole at the end has its age then as its delay."""
    packets = np.zeros(len(starts), PACKET)
    if len(starts) == 0:
        return packets
    worst = np.minimum.reduceat(sdus["delivered_ns"], starts)
    last_ms = np.maximum.reduceat(sdus["delivered_ns"], starts) / 1e6
    packets["flow"] = sdus["flow"][starts]
    packets["arrival_ms"] = sdus["arrival_ns"][starts] / 1e6
    packets["bytes"] = np.add.reduceat(sdus["bytes"], starts)
    packets["delay_ms"] = np.where(worst >= 0, last_ms, run.subframes) - packets["arrival_ms"]
    packets["fate"] = np.select([worst == WAITING, worst == LOST, worst == DROPPED], [1, 2, 3], 0)
    return packets


def _band_summary(grants: Rows, all_prbs: int) -> Summary:
    new = grants[~grants["retransmission"]]
    wasted = np.where(new["data_bytes"] == 0, 1, new["padding_bytes"] / new["block_bytes"])
    return {
        "padding_share": ratio(new["padding_bytes"].sum(), new["block_bytes"].sum()),
        "prb_share": ratio(grants["prbs"].sum(), all_prbs),
        "wasted_prb_share": ratio((wasted * new["prbs"]).sum(), all_prbs),
        "retransmissions_per_block": ratio(len(grants) - len(new), len(new)),
    }


def hol_summary(hol: Rows) -> Summary:
    """Return means over the subframes in which a UE truly holds data. No estimate is zero."""
    held = hol[hol["true_ms"] >= 0]
    error_ms = np.maximum(held["estimated_ms"], 0).astype(float) - held["true_ms"]
    is_estimated = bool((hol["estimated_ms"] >= 0).any())
    phantom_ms = float(hol["estimated_ms"][hol["true_ms"] < 0].sum(dtype=float))
    errors = {
        "error_mean": np.abs(error_ms).sum(),
        "bias_mean": error_ms.sum(),
        "phantom_mean": phantom_ms,
    }
    return {
        "true_mean": ratio(held["true_ms"].sum(dtype=float), len(held)),
        **{name: ratio(sum, len(held)) if is_estimated else None for name, sum in errors.items()},
    }


def _grant_table(grants: Rows) -> pa.Table:
    columns = {name: grants[name] for name in grants.dtype.names or ()}
    outcomes = pa.array(OUTCOMES).take(np.ascontiguousarray(grants["outcome"]))
    return pa.table(columns | {"outcome": outcomes})


def _signal_table(signals: Rows) -> pa.Table:
    is_sr = signals["bytes"] == SR
    return pa.table(
        {
            "ue": signals["ue"],
            "kind": pa.array(["bsr", "sr"]).take(is_sr.astype(np.int8)),
            "made_ms": signals["made_ns"] / 1e6,
            "received_ms": signals["received_ns"] / 1e6,
            "bytes": pa.array(signals["bytes"], mask=is_sr),
        }
    )


def hol_table(hol: Rows) -> pa.Table:
    """Return the table in hol.parquet."""
    ages = {name: pa.array(hol[name], mask=hol[name] < 0) for name in ("true_ms", "estimated_ms")}
    return pa.table({"subframe": hol["subframe"], "ue": hol["ue"], **ages})
