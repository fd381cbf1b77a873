"""One UE's grants: why they were made, and when."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

from ulsched.errors import UlschedError
from ulsched.results.columns import Columns
from ulsched.results.explain.evidence import Evidence
from ulsched.results.explain.logged import Series, logged_series, logged_table
from ulsched.results.report.plots import plain
from ulsched.results.report.tables import Table, number

_MOST_EVENTS = 40  # a screenful
_MOST_LOGGED = 6  # names that get a column and a panel
_LEAD_MS = 8  # before the worst packet: the grants that were on their way when it came
_UNKNOWN = "not recorded"
# Colours that suit any colour vision, with a marker each to tell them apart without colour.
_LOOKS = {
    "data": ("#0072B2", "o"),
    "sr": ("#56B4E9", "^"),
    "signalling": ("#000000", "D"),
    "probe": ("#E69F00", "v"),
    "predicted": ("#009E73", "*"),
    "policy": ("#332288", "P"),
    "retransmission": ("#D55E00", "x"),
    "host": ("#CC79A7", "s"),
    _UNKNOWN: ("#999999", "o"),
}


class UeStory(NamedTuple):
    """One UE's rows of the tables. A replayed recording has only grants."""

    grants: Columns
    signals: Columns
    packets: Columns
    logged: dict[str, Series]


def story_of(ue: int, grants: Columns, run: Evidence | None) -> UeStory:
    """Return one UE's rows. Results from before reasons were recorded get empty columns."""
    known = set(grants["ue"].tolist())
    known |= {each["ue"] for each in run.summary["flows"]} if run else set()
    if ue not in known:
        raise UlschedError(f"there is no UE {ue} here. {name_ues(known)}")
    own = _rows(grants, ue)
    own.setdefault("reason", np.where(own["retransmission"], "retransmission", _UNKNOWN))
    for name in ("worth", "sinr_db", "data_bytes"):
        own.setdefault(name, np.full(len(own["ue"]), np.nan))
    if run is None:
        return UeStory(own, {}, {}, {})
    classes = np.array([flow["class"] for flow in run.summary["flows"]], object)
    packets = _rows(run.packets, ue)
    uploads = np.array([flow["upload"] for flow in run.summary["flows"]], bool)
    packets |= {"class": classes[packets["flow"]], "upload": uploads[packets["flow"]]}
    logged = logged_series(run.tables["policy"], ue, own) if "policy" in run.tables else {}
    return UeStory(own, _rows(run.signals, ue), packets, logged)


def name_ues(ues: set[int]) -> str:
    """Return a sentence that says which numbers --ue takes."""
    if not ues:
        return "No UE got a grant."
    is_range = len(ues) > 2 and len(ues) == max(ues) - min(ues) + 1
    listed = f"{min(ues)} to {max(ues)}" if is_range else ", ".join(map(str, sorted(ues)))
    return f"--ue takes {listed}."


def ue_words(story: UeStory, at_ms: float | None) -> Iterator[Table | str]:
    """Yield the UE's cells, its grants by reason, and its timeline from a moment on."""
    grants, packets = story.grants, story.packets
    if len(grants["ue"]) == 0:
        yield "It got no grant."
    else:
        yield _stays(grants)
        yield _reason_table(grants)
    if story.logged:
        yield logged_table(story.logged)
    if packets and len(packets["ue"]):
        gone = np.mean(packets["fate"] != "delivered")
        yield f"Of its {len(packets['ue']):,} packets, {gone:.1%} were not delivered."
    if at_ms is None and packets and (is_open := _is_open(packets)).any():
        if (is_timed := is_open & ~packets["upload"]).any():
            is_open = is_timed
        at_ms = (
            packets["arrival_ms"][np.where(is_open, packets["delay_ms"], -1).argmax()] - _LEAD_MS
        )
        yield "Around its slowest packet (--at chooses another time):"
    elif at_ms is None:
        yield "Its first grants (--at chooses another time):"
    events = sorted(_events(story, -np.inf if at_ms is None else at_ms), key=lambda row: row[0])
    if events:
        header = ["ms", "event", "outcome", "bytes", "PRBs", "MCS", "worth", "SINR dB"]
        names, rows = list(story.logged)[:_MOST_LOGGED], []
        for time_ms, cells in events[:_MOST_EVENTS]:
            row = [f"{time_ms:.1f}", *cells, *[""] * (len(header) - 1 - len(cells))]
            rows.append(row + [story.logged[name].at(time_ms) for name in names])
        yield Table(header + names, rows, labels=3)
    elif at_ms is not None:
        yield f"Nothing happened to it after {at_ms:g} ms."


def ue_picture(story: UeStory, title: str) -> Figure:
    """Return the UE's packets and grants over the whole run, with the grants by reason."""
    grants, packets = story.grants, story.packets
    labels = {"prbs": "PRBs", "mcs": "MCS", "sinr_db": "SINR assumed (dB)", "worth": "worth"}
    shown = [name for name in labels if name == "prbs" or np.isfinite(grants[name]).any()]
    logged = [name for name, series in story.logged.items() if not series.is_text][:_MOST_LOGGED]
    count = bool(packets) + len(shown) + len(logged)
    figure = Figure((11, 1.9 * count + 0.6), layout="constrained")
    panels = list(figure.subplots(count, sharex=True, squeeze=False).flat)
    panels[0].set_title(plain(title), loc="left")
    panels[-1].set_xlabel("time (ms)")
    panels[-1].ticklabel_format(axis="x", useOffset=False, style="plain")
    place = {"loc": "center left", "bbox_to_anchor": (1, 0.5), "frameon": False, "fontsize": 8}
    dots = {"markersize": 3, "linestyle": "", "rasterized": True}
    for axes in panels:
        axes.spines[["top", "right"]].set_visible(False)
    if packets:
        axes, is_open = panels.pop(0), _is_open(packets)
        for name in dict.fromkeys(packets["class"]):
            these = (packets["class"] == name) & (packets["fate"] == "delivered")
            times_ms = packets["arrival_ms"][these], packets["delay_ms"][these]
            axes.plot(*times_ms, marker=".", label=plain(name), **dots)
        waiting = packets["fate"] == "waiting"
        times_ms = packets["arrival_ms"][waiting], packets["delay_ms"][waiting]
        axes.plot(*times_ms, marker=">", color="#666666", label="still waiting", **dots)
        gone_ms = packets["arrival_ms"][~is_open]
        axes.plot(gone_ms, 0 * gone_ms, marker="x", color="black", label="lost or dropped", **dots)
        axes.set_ylabel("delay (ms)")
        axes.legend(**place)
    for axes, name in zip(panels[len(shown) :], logged, strict=True):
        series = story.logged[name]
        in_run = series.subframe >= 0
        axes.plot(series.subframe[in_run], series.value[in_run], marker=".", **dots)
        axes.set_ylabel(plain(name))
    for axes, name in zip(panels, shown, strict=False):
        for reason in _reasons(grants):
            colour, marker = _LOOKS.get(reason, _LOOKS[_UNKNOWN])
            these = grants["reason"] == reason
            values = grants["subframe"][these], grants[name][these]
            axes.plot(*values, marker=marker, color=colour, label=plain(reason), **dots)
        axes.set_ylabel(labels[name])
        if name == "worth" and (grants[name] > 0).any():
            axes.set_yscale("log")
    if _reasons(grants):
        panels[0].legend(title="reason", **place)
    return figure


def _rows(columns: Columns, ue: int) -> Columns:
    return {name: column[columns["ue"] == ue] for name, column in columns.items()}


def _is_open(packets: Columns) -> np.ndarray:
    return np.isin(packets["fate"], ["delivered", "waiting"])


def _reasons(grants: Columns) -> list[str]:
    present = set(grants["reason"].tolist())
    return [name for name in _LOOKS if name in present] + sorted(present - set(_LOOKS), key=str)


def _stays(grants: Columns) -> str:
    rntis = grants.get("rnti", np.zeros(len(grants["ue"]), int))
    links = zip(grants["cell"].tolist(), rntis.tolist(), strict=True)
    firsts: dict[tuple[object, int], int] = {}
    for link, subframe in zip(links, grants["subframe"].tolist(), strict=True):
        firsts.setdefault(link, subframe)
    stays = [
        f"in cell {cell}{f' as RNTI {rnti}' if rnti else ''} from {subframe} ms"
        for (cell, rnti), subframe in firsts.items()
    ]
    return f"It was granted {', '.join(stays)}."


def _reason_table(grants: Columns) -> Table:
    def median(values: np.ndarray) -> float | None:
        known = values[np.isfinite(values)]
        return float(np.median(known)) if len(known) else None

    rows = []
    for reason in _reasons(grants):
        own = {name: column[grants["reason"] == reason] for name, column in grants.items()}
        has_data = np.isfinite(own["data_bytes"]).all() and reason != "retransmission"
        shares: list[Any] = [
            own["prbs"].sum() / grants["prbs"].sum(),
            np.mean(own["data_bytes"] > 0) if has_data else None,
            np.mean(np.isin(own["outcome"], ["failed", "lost"])),
        ]
        figures = [_worth(median(own["worth"])), number(median(own["sinr_db"]))]
        rows.append([reason, f"{len(own['ue']):,}", *(number(s, 100) for s in shares), *figures])
    header = ["reason", "grants", "PRBs %", "with data %", "failed %"]
    return Table([*header, "median worth", "median SINR dB"], rows)


def _worth(value: float | None) -> str:
    return "–" if value is None or np.isnan(value) else f"{value:.3g}"


def _events(story: UeStory, from_ms: float) -> Iterator[tuple[float, list[str]]]:
    for grant in _first(story.grants, "subframe", from_ms):
        sinr_db = "–" if np.isnan(grant["sinr_db"]) else f"{grant['sinr_db']:.1f}"
        shape = [f"{grant[name]:,}" for name in ("block_bytes", "prbs", "mcs")]
        cells = [f"grant: {grant['reason']}", grant["outcome"], *shape]
        yield grant["subframe"], [*cells, _worth(grant["worth"]), sinr_db]
    for signal in _first(story.signals, "received_ms", from_ms):
        age = f"{signal['received_ms'] - signal['made_ms']:.0f} ms old"
        cells = ["BSR", age, f"{signal['bytes']:,.0f}"] if signal["kind"] == "bsr" else ["SR"]
        yield signal["received_ms"], cells
    for packet in _first(story.packets, "arrival_ms", from_ms):
        fate = packet["fate"]
        outcome = f"delivered in {number(packet['delay_ms'])} ms" if fate == "delivered" else fate
        yield packet["arrival_ms"], [f"packet: {packet['class']}", outcome, f"{packet['bytes']:,}"]


def _first(columns: Columns, time: str, from_ms: float) -> Iterator[dict[str, Any]]:
    if columns:
        later = np.flatnonzero(columns[time] >= from_ms)
        for row in later[np.argsort(columns[time][later], kind="stable")][:_MOST_EVENTS]:
            yield {name: column[row] for name, column in columns.items()}
