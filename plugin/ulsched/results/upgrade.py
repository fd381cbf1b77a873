"""Turns a run that releases 0.1.0 to 0.3.0 stored, as version 1, into today's form.

Its figures are computed again from its packets. What those cannot give stays as it was stored.
"""

from collections import ChainMap
from collections.abc import Collection, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ulsched.lte import qci
from ulsched.results.columns import PACKET, Tables
from ulsched.results.figures import run_figures, too_few_packets
from ulsched.results.flow_figures import ratio
from ulsched.results.layout import FlowLabel, Kind, Layout, split_by_qci
from ulsched.results.summary import VERSION, Summary

VERSION_1_TABLES = ("packets", "hol", "grants", "signals", "delay_parts")

_KINDS: dict[str, Kind] = {"full-buffer": "full-buffer", "tcp-download": "download"}
_MTU_BYTES = 1500
# These rest on other tables, and were right.
_OF_THE_BAND = ("prb_share", "wasted_prb_share", "padding_share", "retransmissions_per_block")
# Version 1 did not store the warm-up's packets, nor what a download received.
_RATES = ("offered_kbps", "throughput_kbps", "uplink_kbps", "age_ms", "peak_age_ms", "throughput")

Json = dict[str, Any]


def upgraded(stored: Json, tables: Tables) -> tuple[Summary, Tables]:
    """Return the summary and the tables of version 2."""
    run = stored.get("run") or _run_of_testbed(stored["setup"])
    workload = run["scenario"]
    if "command" in workload:
        flows = _program_flows(stored, splits_classes="packets" in tables)
        span_ms = stored["measured_ms"]["from"], stored["measured_ms"]["to"]
        cell_prbs = [cell["prbs"] for cell in stored["cells"]]
    else:
        flows = list(_scenario_flows(stored, workload))
        span_ms = round(1e3 * workload.get("warmup_seconds", 0)), round(1e3 * workload["seconds"])
        cell_prbs = [workload["cell"]["prbs"]] * workload["cell"].get("count", 1)
    layout = Layout(*span_ms, cell_prbs, flows)
    about = {
        "version": VERSION,
        "run": run,
        "host": "srsenb" if "setup" in stored else "ns-3",
        "harq_round_trip_ms": 8 if "setup" in stored else 7,
        "wall_seconds": stored.get("wall_seconds", stored.get("wall_s")),
        "tables": list(tables),
    }
    stalls = [
        {
            "classes": list(dict.fromkeys(f.class_name for f in flows if f.ue == stall["ue"])),
            **stall,
        }
        for stall in stored.get("stalls", ())
    ]
    if "packets" not in tables:  # a summary kept alone, as for a baseline
        no_figures = run_figures(layout, layout.packet_tables(np.zeros(0, PACKET)))
        return _filled(stored, no_figures) | about | {"stalls": stalls}, tables

    packets = _packets(tables["packets"], flows)
    needed = {"packets": packets, **{n: tables[n] for n in ("delay_parts",) if n in tables}}
    if "run" not in stored and stored.get("download_kbps"):
        needed["downloads"] = _shared_out(stored["download_kbps"], layout)
    figures = run_figures(layout, needed)

    # Without the times of its pieces, a large packet that crawls would pass for a stall.
    large = packets.filter(pc.field("bytes") > _MTU_BYTES)["class"].unique().to_pylist()
    listed = {stall["ue"] for stall in stalls}
    stalls += [
        dict(stall)
        for stall in figures["stalls"]
        if stall["ue"] not in listed and not set(stall["classes"]) & set(large)
    ]
    kept = [*_OF_THE_BAND, "hol_ms", *(_RATES if workload.get("warmup_seconds") else ())]
    summary = _merged(stored, figures, kept) | about | {"stalls": stalls}
    return summary, ChainMap({"packets": packets}, tables)  # type: ignore[arg-type]


def _filled(stored: Any, empty: Any) -> Any:
    """Return the stored figures, with those of a run without packets where they have none."""
    if isinstance(stored, list) and isinstance(empty, list) and len(stored) == len(empty):
        return [_filled(old, new) for old, new in zip(stored, empty, strict=True)]
    if not isinstance(stored, dict) or not isinstance(empty, dict):
        return stored
    filled = empty | {name: _filled(value, empty.get(name)) for name, value in stored.items()}
    if "sample_sizes" not in empty:
        return filled
    count = sum(filled["packets"].values())
    filled["sample_sizes"] = dict.fromkeys(empty["sample_sizes"], count)
    filled["too_few_packets"] = too_few_packets(count)
    filled["late_packets"] = round(count * (filled["late_share"] or 0))
    filled["lost_share"] = ratio(filled["packets"]["lost"] + filled["packets"]["dropped"], count)
    return filled


def _merged(stored: Any, computed: Any, kept: Collection[str]) -> Any:
    """Return the computed figures, with the stored ones that are `kept` or were not computed."""
    if isinstance(computed, list) and isinstance(stored, list) and len(stored) == len(computed):
        return [_merged(old, new, kept) for old, new in zip(stored, computed, strict=True)]
    if not isinstance(computed, dict) or not isinstance(stored, dict):
        return computed
    own_kept = [*kept, *_RATES] if "uplink_kbps" in stored else kept
    merged = dict(stored)
    for name, value in computed.items():
        if name == "classes":  # a class may have been split, and may have any name
            olds = stored.get(name, {})
            merged[name] = {key: _merged(olds.get(key), new, kept) for key, new in value.items()}
        elif name not in own_kept or name not in stored:
            merged[name] = _merged(stored.get(name), value, kept)
    return merged


def _packets(stored: pa.Table, flows: list[FlowLabel]) -> pa.Table:
    """A lost or dropped packet had its age at the run's end as its delay."""
    columns = {name: stored[name] for name in stored.column_names}
    flow = stored["flow"].to_numpy()
    is_gone = pc.is_in(stored["fate"], pa.array(["lost", "dropped"]))
    columns["delay_ms"] = pc.if_else(is_gone, None, stored["delay_ms"])
    columns["class"] = pa.array([each.class_name for each in flows], pa.string()).take(flow)
    columns.setdefault("cell", np.array([each.cell for each in flows], np.int32)[flow])
    return pa.table(columns)


def _shared_out(download_kbps: float, layout: Layout) -> pa.Table:
    """The testbed stored only the rate of all downloads together, so each gets their mean."""
    numbers = [number for number, flow in enumerate(layout.flows) if flow.kind == "download"]
    size_bytes = round(download_kbps * layout.to_ms / 8 / len(numbers))
    return pa.Table.from_pylist(
        [{"received_ns": 0, "flow": n, "bytes": size_bytes} for n in numbers]
    )


def _scenario_flows(stored: Json, scenario: Json) -> Iterator[FlowLabel]:
    """Flows are listed by UE, and then as the UE's group lists them."""
    settings_of: dict[int, Iterator[tuple[int, Json]]] = {}
    groups = (group for group in scenario["ues"] for _ in range(group["count"]))
    for flow in stored["flows"]:
        if flow["ue"] not in settings_of:
            settings_of[flow["ue"]] = _with_bearers(next(groups)["flows"])
        bearer, settings = next(settings_of[flow["ue"]])
        traffic = settings["traffic"]
        is_upload = flow.get("upload", traffic in ("full-buffer", "tcp-upload", "tcp-download"))
        budget_ms = flow.get("budget_ms") or qci.budget_ms(settings["qci"])
        yield FlowLabel(
            flow["ue"],
            flow["class"],
            budget_ms,
            _KINDS.get(traffic, "upload") if is_upload else "timed",
            flow.get("cell", 0),
            bearer,
            has_own_budget=bool(settings.get("budget_ms"))
            or budget_ms != qci.budget_ms(settings["qci"]),
            is_steady=traffic != "trace" or bool(settings.get("loop")),
        )


def _with_bearers(flows: list[Json]) -> Iterator[tuple[int, Json]]:
    keys = [n if f.get("bearer") is None else str(f["bearer"]) for n, f in enumerate(flows)]
    distinct = list(dict.fromkeys(keys))
    return zip(map(distinct.index, keys), flows, strict=True)


def _program_flows(stored: Json, splits_classes: bool) -> list[FlowLabel]:
    """A class that no --flow named could hold several QCIs."""
    rules = {rule["name"]: rule for rule in stored["run"]["scenario"]["flows"]}
    labels, qcis = [], []
    for flow in stored["flows"]:
        budget_ms = flow["budget_ms"] or qci.budget_ms(flow["qci"])
        is_stated = bool(rules.get(flow["class"], {}).get("budget_ms"))
        qcis.append(flow["qci"] if splits_classes and flow["class"] not in rules else 0)
        labels.append(
            FlowLabel(
                flow["ue"],
                flow["class"],
                budget_ms,
                "upload" if flow["upload"] else "timed",
                flow["cell"],
                flow["qci"],  # the best sign of its bearer that was stored
                has_own_budget=is_stated or budget_ms != qci.budget_ms(flow["qci"]),
                is_steady=False,
                is_tcp=flow["protocol"] == "tcp",
            )
        )
    names = split_by_qci([label.class_name for label in labels], qcis)
    return [replace(label, class_name=name) for label, name in zip(labels, names, strict=True)]


def _run_of_testbed(setup: Json) -> Json:
    """The testbed's own traffic had no scenario. Return one with all that figures need."""
    traffic = {"poisson": "poisson", "periodic": "constant-rate", "tcp": "tcp-upload"}

    def group(ue: Json) -> Json:
        own = {"traffic": traffic[ue["arrivals"]], "name": ue["name"], "qci": ue["qci"]}
        download = {"traffic": "tcp-download", "name": "download", "qci": ue["qci"]}
        flows = [own, download] if ue.get("download") else [own]
        shared = [flow | {"bearer": "default"} for flow in flows]
        return {"count": 1, "path_loss_db": ue["path_loss_db"], "flows": shared}

    agent = setup["agent"] | ({} if setup["scheduler"] == "ulsched" else {"policy": "stock"})
    scenario = {
        "name": "testbed",
        "seconds": setup["seconds"],
        "cell": {"prbs": setup["prbs"]},
        "ues": [group(ue) for ue in setup["ues"]],
        "agent": agent,
    }
    return {"scenario": scenario, "seed": setup["seed"], "load": 1.0}
