"""Turns the recorder's files into tables and a summary, for a scenario or a user's program."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pyarrow as pa

from ulsched.arrays import Ints, record_type
from ulsched.experiments.flow import SELF_CLOCKED
from ulsched.experiments.layout import Layout, scenario_layout
from ulsched.experiments.population import UeFlow
from ulsched.experiments.scenario import Run
from ulsched.experiments.stalls import stalls_of
from ulsched.experiments.summary import summarise
from ulsched.hosts.ns3.delay_parts import delay_parts_ms
from ulsched.hosts.ns3.plan import Arrivals
from ulsched.hosts.ns3.records import (
    DROPPED,
    LOST,
    OUTCOMES,
    SR,
    WAITING,
    Records,
    read_records,
    read_rows,
)
from ulsched.results.explain.parts import PARTS, REASONS
from ulsched.results.stored import DETAILS_VERSION, VERSION, Result
from ulsched.traffic.packet_table import packet_table
from ulsched.traffic.statistics import DOWNLOAD, PACKET, Rows, Summary, percentiles, ratio

FILE = record_type(start_ns="i8", complete_ns="i8", flow="i8")  # as in ns3_patches/scenario/plan.h


def collect(
    scratch: Path, run: Run, flows: Sequence[UeFlow], arrivals: Arrivals, rntis: Sequence[int]
) -> Result:
    """Read what the scenario program left in `scratch`."""
    records = read_records(scratch)
    is_listed = np.array([flow.settings.traffic not in SELF_CLOCKED for flow in flows])
    starts_packet = np.ones(len(records.sdus), bool)
    starts_packet[is_listed[records.sdus["flow"]]] = arrivals.starts_packet
    result = measured(
        records,
        scenario_layout(run, flows),
        np.flatnonzero(starts_packet),
        read_rows(scratch / "files.bin", FILE),
        read_rows(scratch / "downloads.bin", DOWNLOAD),
    )
    for flow in result.summary["flows"]:
        flow["rnti"] = rntis[flow["ue"]]
    return result


def measured(
    records: Records,
    layout: Layout,
    starts: Ints,
    files: Rows | None = None,
    downloads: Rows | None = None,
) -> Result:
    """Return a run's tables and figures. `starts` has the first SDU of each packet."""
    sdus, grants, hol, totals = records.sdus, records.grants, records.hol, records.totals
    flow_ues = [flow.ue for flow in layout.flows]
    sdu_ues = np.array(flow_ues, np.int32)[sdus["flow"]]
    packets = _packets(sdus, starts, layout.subframes)
    parts_ms = delay_parts_ms(records, starts, sdu_ues, layout.subframes)
    cells, packet_ues = np.zeros(len(packets), int), sdu_ues[starts]
    for ue in set(flow_ues):
        cells[packet_ues == ue] = records.cells_of(ue, packets["arrival_ms"][packet_ues == ue])
    traffic = summarise(packets, layout, parts_ms, files, downloads, cells)
    # Figures and the tables of packets leave the warm-up out. The other tables keep it.
    subframes = layout.subframes - layout.warmup_subframes
    if warmup := layout.warmup_subframes:
        grants, hol = grants[grants["subframe"] >= warmup], hol[hol["subframe"] > warmup]
        is_measured = packets["arrival_ms"] >= warmup
        packets, parts_ms, cells = packets[is_measured], parts_ms[is_measured], cells[is_measured]

    def cell_at(ue: int, time_ms: int) -> int:
        return int(records.cells_of(ue, np.array([time_ms]))[0])

    prbs = records.cells["prbs"].tolist()
    summary = {
        "version": VERSION,
        **traffic,
        **_band_summary(grants, sum(prbs) * subframes),
        "stalls": stalls_of(sdus, sdu_ues, layout.subframes, cell_at),
        "hol_ms": hol_summary(hol),
        "subframes": {
            "total": totals["cell_subframes"],
            "agent": totals["agent_subframes"],
            "fallback": totals["cell_subframes"] - totals["agent_subframes"],
        },
        "grants": {"issued": totals["grants_issued"], "refused": totals["grants_refused"]},
        "round_trip_us": percentiles(records.round_trips_us, (50, 99)),
    }
    for cell, width in zip(summary["cells"], prbs, strict=True):
        own = grants[grants["cell"] == cell["cell"]]
        cell.update(_band_summary(own, width * subframes), prbs=width)
    if interactive := summary["interactive"]:
        ues = list({flow.ue for flow in layout.flows if not flow.is_upload})
        sent = np.isin(grants["ue"], ues) & (grants["outcome"] != OUTCOMES.index("unused"))
        interactive["transmissions_per_ue_s"] = ratio(1e3 * sent.sum(), len(ues) * subframes)

    table = packet_table(packets, flow_ues, [flow.class_name for flow in layout.flows])
    result = Result(
        summary, table.append_column("cell", pa.array(cells, pa.int32())), hol_table(records.hol)
    )
    details = {
        "grants": _grant_table(records.grants),
        "signals": _signal_table(records.signals),
        "delay_parts": pa.table(
            [pa.array(ms, mask=np.isnan(ms)) for ms in parts_ms.T], [f"{p}_ms" for p in PARTS]
        ),
    }
    metadata = {b"version": DETAILS_VERSION}
    result.details = {n: t.replace_schema_metadata(metadata) for n, t in details.items()}
    return result


def _packets(sdus: Rows, starts: Ints, subframes: int) -> Rows:
    """Join SDUs into packets. One that is not whole at the end has its age then as its delay."""
    packets = np.zeros(len(starts), PACKET)
    if len(starts) == 0:
        return packets
    worst = np.minimum.reduceat(sdus["delivered_ns"], starts)
    last_ms = np.maximum.reduceat(sdus["delivered_ns"], starts) / 1e6
    packets["flow"] = sdus["flow"][starts]
    packets["arrival_ms"] = sdus["arrival_ns"][starts] / 1e6
    packets["bytes"] = np.add.reduceat(sdus["bytes"], starts)
    packets["delay_ms"] = np.where(worst >= 0, last_ms, subframes) - packets["arrival_ms"]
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
    for name, words in (("outcome", OUTCOMES), ("reason", REASONS)):
        columns[name] = pa.array(words).take(np.ascontiguousarray(grants[name]))
    for name in ("worth", "sinr_db"):
        columns[name] = pa.array(grants[name], mask=np.isnan(grants[name]))
    return pa.table(columns)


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
