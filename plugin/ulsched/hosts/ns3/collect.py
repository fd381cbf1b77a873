"""Turns the recorder's files into a run's tables, for a scenario or a user's program."""

import numpy as np
import pyarrow as pa

from ulsched.arrays import Ints
from ulsched.hosts.host import AnyRun
from ulsched.hosts.identity import versions
from ulsched.hosts.ns3.build import Ns3
from ulsched.hosts.ns3.delay_parts import BUILD_DELAY, SEND_DELAY, delay_parts_ms
from ulsched.hosts.ns3.records import DROPPED, LOST, SR, WAITING, Records
from ulsched.results import columns
from ulsched.results.columns import OUTCOMES, PACKET, PARTS, REASONS, Rows, aqm_table
from ulsched.results.figures import percentiles
from ulsched.results.layout import Layout
from ulsched.results.portable import portable
from ulsched.results.summary import About

_LONG_PACKET_MS = 100  # a quicker one hides no time in which its bearer moved


def tables_of(records: Records, layout: Layout, starts: Ints) -> dict[str, pa.Table]:
    """Return a run's tables. `starts` has the first SDU of each packet."""
    sdus = records.sdus
    sdu_ues = np.array([flow.ue for flow in layout.flows], np.int32)[sdus["flow"]]
    packets, packet_ues = _packets(sdus, starts, layout.to_ms), sdu_ues[starts]
    for ue in np.unique(packet_ues):
        own = packet_ues == ue
        packets["cell"][own] = records.cells_of(ue, packets["arrival_ms"][own])
    parts_ms = delay_parts_ms(records, starts, sdu_ues, layout.to_ms)
    parts_ms = parts_ms[packets["arrival_ms"] >= layout.from_ms]
    tables = {
        **layout.packet_tables(packets),
        "hol": _hol_table(records.hol),
        "grants": _grant_table(records.grants),
        "signals": _signal_table(records.signals),
        "delay_parts": pa.table(
            [pa.array(ms, mask=np.isnan(ms)) for ms in parts_ms.T], [f"{p}_ms" for p in PARTS]
        ),
    }
    if len(pieces := _piece_table(sdus, starts, packets)):
        tables["pieces"] = pieces
    if len(aqm := records.aqm):
        times_ms = aqm["time_ns"] / 1e6
        tables["aqm"] = aqm_table(times_ms, aqm["flow"], aqm["is_dropped"])
    return tables


def about_of(records: Records, run: AnyRun, ns3: Ns3, wall_seconds: float) -> About:
    """Return the run's settings, and the scheduler's counters."""
    totals = records.totals
    return {
        "run": portable(run.model_dump(mode="json")),
        "host": "ns-3",
        "harq_round_trip_ms": BUILD_DELAY + SEND_DELAY + 1,
        "versions": versions(ns3),
        "wall_seconds": wall_seconds,
        "subframes": {
            "total": totals["cell_subframes"],
            "agent": totals["agent_subframes"],
            "fallback": totals["cell_subframes"] - totals["agent_subframes"],
        },
        "grants": {"issued": totals["grants_issued"], "refused": totals["grants_refused"]},
        "round_trip_us": percentiles(records.round_trips_us, (50, 99)),
    }


def _packets(sdus: Rows, starts: Ints, end_ms: int) -> Rows:
    """Join SDUs into packets. A packet has the fate of its worst SDU."""
    packets = np.zeros(len(starts), PACKET)
    if len(starts) == 0:
        return packets
    worst = np.minimum.reduceat(sdus["delivered_ns"], starts)
    last_ms = np.maximum.reduceat(sdus["delivered_ns"], starts) / 1e6
    packets["flow"] = sdus["flow"][starts]
    packets["arrival_ms"] = sdus["arrival_ns"][starts] / 1e6
    packets["bytes"] = np.add.reduceat(sdus["bytes"], starts)
    ended_ms = np.select([worst >= 0, worst == WAITING], [last_ms, end_ms], np.nan)
    packets["delay_ms"] = ended_ms - packets["arrival_ms"]
    packets["fate"] = np.select(
        [worst == WAITING, worst == LOST, worst == DROPPED],
        [columns.WAITING, columns.LOST, columns.DROPPED],
        columns.DELIVERED,
    )
    return packets


def _piece_table(sdus: Rows, starts: Ints, packets: Rows) -> pa.Table:
    """Return the delivered SDUs of those packets of several that were slow or never whole."""
    counts = np.diff(starts, append=len(sdus))
    is_quick = (packets["fate"] == columns.DELIVERED) & (packets["delay_ms"] < _LONG_PACKET_MS)
    pieces = sdus[np.repeat((counts > 1) & ~is_quick, counts) & (sdus["delivered_ns"] >= 0)]
    return pa.table({"flow": pieces["flow"], "received_ms": pieces["delivered_ns"] / 1e6})


def _grant_table(grants: Rows) -> pa.Table:
    fields = {name: grants[name] for name in grants.dtype.names or ()}
    for name, words in (("outcome", OUTCOMES), ("reason", REASONS)):
        fields[name] = pa.array(words).take(np.ascontiguousarray(grants[name]))
    for name in ("worth", "sinr_db"):
        fields[name] = pa.array(grants[name], mask=np.isnan(grants[name]))
    return pa.table(fields)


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


def _hol_table(hol: Rows) -> pa.Table:
    ages = {name: pa.array(hol[name], mask=hol[name] < 0) for name in ("true_ms", "estimated_ms")}
    return pa.table({"subframe": hol["subframe"], "ue": hol["ue"], **ages})
