"""Turns the scenario program's records into per-packet tables and a summary."""

import json
from collections.abc import Sequence
from itertools import compress
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from ulsched.errors import UlschedError
from ulsched.experiments.plan import (
    DROPPED,
    HOL_SAMPLE,
    LOST,
    SDU,
    SELF_CLOCKED,
    WAITING,
    Arrivals,
)
from ulsched.experiments.population import UeFlow
from ulsched.experiments.scenario import Run
from ulsched.traffic.statistics import FATES, PACKET, Rows, Summary, percentiles, ratio, statistics

VERSION = 1


class Result(NamedTuple):
    """What a run gives. docs/results.md describes each field."""

    summary: Summary
    packets: pa.Table
    hol: pa.Table

    def save(self, folder: Path) -> None:
        """Write the tables, and last the summary, which so marks a finished run."""
        try:
            pq.write_table(self.packets, folder / "packets.parquet", compression="zstd")
            pq.write_table(self.hol, folder / "hol.parquet", compression="zstd")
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


def collect(scratch: Path, run: Run, flows: Sequence[UeFlow], arrivals: Arrivals) -> Result:
    """Read the records that the program left in `scratch`."""
    words = (scratch / "totals.txt").read_text(encoding="ascii").split()
    totals = dict(zip(words[::2], map(int, words[1::2]), strict=True))
    packets = _packets(np.fromfile(scratch / "sdus.bin", SDU), run, flows, arrivals)
    hol = np.fromfile(scratch / "hol.bin", HOL_SAMPLE)
    round_trips_us = np.fromfile(scratch / "round_trips.bin", np.int64) / 1e3
    padding_bytes = totals["block_bytes"] - totals["pdu_bytes"] - totals["control_bytes"]
    summary = {
        "version": VERSION,
        **_traffic_summary(packets, run, flows),
        "padding_share": ratio(padding_bytes, totals["block_bytes"]),
        "prb_share": totals["prbs_granted"] / (run.scenario.cell.prbs * run.subframes),
        "retransmissions_per_block": ratio(totals["retransmissions"], totals["blocks"]),
        "hol_ms": _hol_summary(hol),
        "subframes": {
            "total": run.subframes,
            "agent": totals["agent_subframes"],
            "fallback": run.subframes - totals["agent_subframes"],
        },
        "grants": {"issued": totals["grants_issued"], "refused": totals["grants_refused"]},
        "round_trip_us": percentiles(round_trips_us, (50, 99)),
    }
    return Result(summary, _packet_table(packets, flows), _hol_table(hol))


def _packets(sdus: Rows, run: Run, flows: Sequence[UeFlow], arrivals: Arrivals) -> Rows:
    """Join SDUs into packets. One that is not whole at the end has its age then as its delay."""
    is_listed = np.array([flow.settings.traffic not in SELF_CLOCKED for flow in flows])
    starts_packet = np.ones(len(sdus), bool)
    starts_packet[is_listed[sdus["flow"]]] = arrivals.starts_packet
    starts = np.flatnonzero(starts_packet)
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


def _traffic_summary(packets: Rows, run: Run, flows: Sequence[UeFlow]) -> Summary:
    def of_flows(chosen: Sequence[bool]) -> Summary:
        p95s = [flow["delay_ms"]["p95"] for flow in compress(by_flow, chosen)]
        known = [p95 for p95 in p95s if p95 is not None]
        found = statistics(packets[np.array(chosen)[packets["flow"]]], run.subframes)
        return {**found, "flow_p95_mean_ms": ratio(sum(known), len(known))}

    # A full buffer's delay is only the depth that we fill it to.
    is_timed = [flow.settings.traffic != "full-buffer" for flow in flows]
    edges = np.searchsorted(packets["flow"], np.arange(len(flows) + 1))
    by_flow: list[Summary] = [
        {
            "ue": flow.ue,
            "class": flow.settings.class_name,
            "path_loss_db": flow.path_loss_db,
            "rate_kbps": flow.rate_kbps,
            **statistics(packets[edges[number] : edges[number + 1]], run.subframes),
        }
        for number, flow in enumerate(flows)
    ]
    names = [flow.settings.class_name for flow in flows]
    whole = statistics(packets, run.subframes)
    return {
        **of_flows(is_timed if any(is_timed) else [True] * len(flows)),
        "offered_kbps": whole["offered_kbps"],
        "throughput_kbps": whole["throughput_kbps"],
        "fairness": {
            "throughput": _jain([flow["throughput_kbps"] for flow in by_flow]),
            "delay": _jain([flow["delay_ms"]["p95"] for flow in by_flow]),
        },
        "classes": {
            name: of_flows([other == name for other in names]) for name in dict.fromkeys(names)
        },
        "flows": by_flow,
    }


def _hol_summary(hol: Rows) -> Summary:
    """Means are over the subframes in which a UE truly holds data. No estimate counts as zero."""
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


def _packet_table(packets: Rows, flows: Sequence[UeFlow]) -> pa.Table:
    flow = np.ascontiguousarray(packets["flow"])
    return pa.table(
        {
            "ue": np.array([each.ue for each in flows], np.int32)[flow],
            "flow": flow,
            "class": pa.array([each.settings.class_name for each in flows]).take(flow),
            **{name: packets[name] for name in ("arrival_ms", "bytes", "delay_ms")},
            "fate": pa.array(FATES).take(np.ascontiguousarray(packets["fate"])),
        }
    )


def _hol_table(hol: Rows) -> pa.Table:
    ages = {name: pa.array(hol[name], mask=hol[name] < 0) for name in ("true_ms", "estimated_ms")}
    return pa.table({"subframe": hol["subframe"], "ue": hol["ue"], **ages})


def _jain(values: Sequence[float | None]) -> float | None:
    known = [value for value in values if value is not None]
    return ratio(sum(known) ** 2, len(known) * sum(value**2 for value in known))
