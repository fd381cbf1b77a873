"""Turns the scenario program's records into tables and a summary."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pyarrow as pa

from ulsched.arrays import Ints
from ulsched.experiments.delay_parts import delay_parts_ms
from ulsched.experiments.flow import SELF_CLOCKED
from ulsched.experiments.plan import Arrivals
from ulsched.experiments.population import UeFlow
from ulsched.experiments.records import DROPPED, LOST, OUTCOMES, SR, WAITING, read_records
from ulsched.experiments.scenario import Run
from ulsched.experiments.stalls import find_stalls
from ulsched.experiments.summary import traffic_summary
from ulsched.results.explain.parts import PARTS
from ulsched.results.stored import DETAILS_VERSION, VERSION, Result
from ulsched.traffic.packet_table import packet_table
from ulsched.traffic.statistics import PACKET, Rows, Summary, percentiles, ratio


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
    traffic = traffic_summary(packets, run, flows, parts_ms, records.files, records.downloads)
    # Figures and the tables of packets leave the warm-up out. The other tables keep it.
    subframes, hol = run.subframes - run.warmup_subframes, records.hol
    if warmup := run.warmup_subframes:
        grants, hol = grants[grants["subframe"] >= warmup], hol[hol["subframe"] > warmup]
        is_measured = packets["arrival_ms"] >= warmup
        packets, parts_ms = packets[is_measured], parts_ms[is_measured]
    summary = {
        "version": VERSION,
        **traffic,
        **_band_summary(grants, run.scenario.cell.prbs * subframes * cells),
        "stalls": find_stalls(sdus, run, flows),
        "hol_ms": hol_summary(hol),
        "subframes": {
            "total": run.subframes * cells,
            "agent": totals["agent_subframes"],
            "fallback": run.subframes * cells - totals["agent_subframes"],
        },
        "grants": {"issued": totals["grants_issued"], "refused": totals["grants_refused"]},
        "round_trip_us": percentiles(records.round_trips_us, (50, 99)),
    }
    ue_cells = np.array(run.scenario.ue_cells, np.int32)
    for cell in summary["cells"]:
        own = grants[ue_cells[grants["ue"]] == cell["cell"]]
        cell.update(_band_summary(own, run.scenario.cell.prbs * subframes))
    for flow in summary["flows"]:
        flow["rnti"] = rntis[flow["ue"]]
    if interactive := summary["interactive"]:
        ues = list({flow.ue for flow in flows if not flow.settings.is_upload})
        sent = np.isin(grants["ue"], ues) & (grants["outcome"] != OUTCOMES.index("unused"))
        interactive["transmissions_per_ue_s"] = ratio(1e3 * sent.sum(), len(ues) * subframes)

    classes = [flow.settings.class_name for flow in flows]
    table = packet_table(packets, [flow.ue for flow in flows], classes)
    result = Result(summary, table, hol_table(records.hol))
    grant_cells = pa.array(ue_cells[records.grants["ue"]])
    details = {
        "grants": _grant_table(records.grants).add_column(1, "cell", grant_cells),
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
