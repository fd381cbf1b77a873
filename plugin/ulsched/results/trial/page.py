"""The tables and pictures of a trial's page, and those that the terminal shows."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from ulsched.results.columns import PARTS
from ulsched.results.report import plots
from ulsched.results.report.page import Picture, Section
from ulsched.results.report.tables import Table, estimate_text, number
from ulsched.results.statistics import Estimate
from ulsched.results.trial import words
from ulsched.results.trial.cell import CellTrial, Link
from ulsched.results.trial.figures import SHOWN_RANKS, Arms, Data, measured_packets
from ulsched.results.trial.reading import Trial
from ulsched.results.trial.truth import Measured

_TIMELINE_POINTS = 600
_PLOTTED_SERIES = 6
_KINDS = {"light_flows": "light flows", "standing_queues": "standing queues"}
_DELAY_HEADER = ["packets", "est. p50 ms", "est. p95 ms", "doubt ± ms"]
_SHARES = {
    "bler": "block errors %",
    "lost_share": "blocks lost %",
    "padding_share": "padding %",
    "agent_grant_share": "agent's grants %",
}
_LINK_HEADER = ["Mbit/s", "SINR dB", *_SHARES.values()]

Part = str | Table | Picture


def gist(cell: Data) -> Iterator[str | Table]:
    """Yield a cell's main results."""
    policies = cell["policies"]
    yield from words.about(cell)
    rows = [
        [name, *_delay_cells(policy["light_flows"])[1:3], _ranged(policy["throughput_kbps"], 1e-3)]
        for name, policy in policies.items()
    ]
    rows += _ratio_rows(policies, policies, ("p50", "p95", "throughput"))
    yield Table(["policy", "light flows: est. p50 ms", "est. p95 ms", "cell Mbit/s"], rows)
    yield from words.withheld(cell)
    yield from words.time_needed(policies, "the recording")
    for series in cell["measured"]:
        yield _measured_table(series, policies)
        yield from words.time_needed(series["policies"], series["name"])


def causes(cell: Data) -> Iterator[str | Table]:
    """Yield where the mean delay of each kind of flow comes from."""
    columns = {
        f"{kind}, {name}": parts_ms
        for key, kind in _KINDS.items()
        for name, policy in cell["policies"].items()
        if (parts_ms := policy[key]["delay_parts_ms"])
    }
    if columns:
        rows = [
            [why, *(number(ms[part]) for ms in columns.values())] for part, why in PARTS.items()
        ]
        rows.append(["in all", *(number(sum(ms.values())) for ms in columns.values())])
        yield Table(["where delay comes from: est. mean ms", *columns], rows)


def sections(
    trial: Trial, data: Data, truth: Sequence[Measured], reruns: Mapping[int, Sequence[str]]
) -> list[Section]:
    """Return the page for these figures. `reruns` has sentences on each cell's scenario."""
    problems = list(words.problems(data))
    found = [Section("Problems", problems)] if problems else []
    for figures in data["cells"]:
        cell = trial.cells[figures["number"] - 1]
        prefix = f"Cell {cell.number}: " if len(data["cells"]) > 1 else ""
        results = [*gist(figures), *causes(figures), _picture(cell, figures, truth)]
        details = [*_by_policy(figures), *reruns.get(cell.number, ())]
        found += [
            Section(f"{prefix}Results", results),
            Section(f"{prefix}By policy", details),
            Section(f"{prefix}By UE", _by_ue(figures)),
        ]
    settings = data["config"]
    origin = (
        f"Recorded from {data['started']} by ulsched {data['recorded_by']}, with the "
        f"{settings['estimator']} estimator and the {settings['allocator']} allocator. Reported by "
        f"ulsched {data['reported_by']}. report.json has these figures and every setting."
    )
    return [*found, Section("Method", [*words.METHOD, origin])]


def _measured_table(series: Data, policies: Data) -> Table:
    rows = [
        [
            name,
            *(_ranged(found["delay_ms"][rank]) for rank in SHOWN_RANKS),
            _ranged(found["lost_share"], 100),
            f"{found['packets']:,}",
        ]
        for name, found in series["policies"].items()
    ]
    rows += [[*row, "", ""] for row in _ratio_rows(series["policies"], policies, SHOWN_RANKS)]
    ranks = (f"{rank} ms" for rank in SHOWN_RANKS)
    return Table([f"measured, {series['name']}", *ranks, "lost %", "packets"], rows)


def _ratio_rows(figures: Data, policies: Data, keys: Sequence[str]) -> list[list[str]]:
    return [
        [f"{name} ÷ {policies[name]['baseline']}", *(_ranged(ratios[key]) for key in keys)]
        for name, found in figures.items()
        if (ratios := found["to_baseline"])
    ]


def _by_policy(cell: Data) -> Iterator[Part]:
    policies = cell["policies"].items()
    delays = [
        [kind, name, *_delay_cells(policy[key])]
        for key, kind in _KINDS.items()
        for name, policy in policies
        if policy[key]["packets"]
    ]
    yield Table(["flows", "policy", *_DELAY_HEADER], delays, 2) if delays else "No UE sent data."
    yield Table(["policy", *_LINK_HEADER], [[name, *_link_cells(each)] for name, each in policies])
    if cell["marks"]:
        yield Table(["mark", "s"], [[m["text"], f"{m['at_s']:,.1f}"] for m in cell["marks"]])


def _by_ue(cell: Data) -> list[Part]:
    delays, parts, links = [], [], []
    for ue in cell["ues"]:
        who = [f"{ue['ue']} {ue['name'] or ''}".strip(), " → ".join(map(str, ue["rntis"]))]
        links += [[*who, name, *_link_cells(each)] for name, each in ue["policies"].items()]
        for flow in ue["flows"]:
            kind = f"QCI {flow['qci']}" + (", standing queue" if flow["standing_queue"] else "")
            for name, each in flow["policies"].items():
                delays.append([*who, kind, name, *_delay_cells(each)])
                if parts_ms := each["delay_parts_ms"]:
                    parts.append([who[0], kind, name, *map(number, parts_ms.values())])
    tables = [
        Table(["UE", "RNTI", "flow", "policy", *_DELAY_HEADER], delays, labels=4),
        Table(["UE", "flow", "policy: est. mean ms", *PARTS.values()], parts, labels=3),
        Table(["UE", "RNTI", "policy", *_LINK_HEADER], links, labels=3),
    ]
    return [table for table in tables if table.rows] or ["No UE was connected."]


def _picture(cell: CellTrial, figures: Data, truth: Sequence[Measured]) -> Picture:
    arms, names = Arms(cell.timeline), {series["name"] for series in figures["measured"]}
    plotted = [series for series in truth if series.name in names][:_PLOTTED_SERIES]
    figure, (timeline, *tails) = plots.panels(1 + len(plotted))
    _timeline(timeline, cell, arms)
    for axes, series in zip(tails, plotted, strict=True):
        packets = measured_packets(cell.timeline, series)
        delays_ms = {name: arms.packets(name, packets)[0]["delay_ms"] for name in arms.numbers}
        plots.delay_tail(
            axes, {name: np.nan_to_num(ms, nan=np.inf) for name, ms in delays_ms.items()}
        )
        axes.set_title(plots.plain(series.name), fontsize=9)
    caption = f"Cell {cell.number}: throughput over the trial"
    caption += ", and the tails of measured delays." if plotted else "."
    return Picture(f"cell{cell.number}", figure, caption)


def _timeline(axes: Axes, cell: CellTrial, arms: Arms) -> None:
    """Draw throughput, above a row for each policy that is filled while it was in charge."""
    slices, names = arms.slices, list(arms.numbers)
    size_bytes = slices["secondary_bytes"].astype(float)
    for places, sums in (link for ue in cell.roster.ues for link in ue.links):
        size_bytes[places] += sums[:, Link.BYTES]
    firsts = np.arange(0, len(slices), len(slices) // _TIMELINE_POINTS + 1)
    length_ms = slices["end"] - slices["start"]
    mbps = 8e-3 * np.add.reduceat(size_bytes, firsts) / np.add.reduceat(length_ms, firsts)
    edges_s = np.append(slices["start"][firsts], slices["end"][-1]) / 1e3
    axes.stairs(mbps, edges_s, color="black", linewidth=0.8, baseline=None)
    top = max(mbps.max(), 1e-3) * 1.25
    row, keys = top / 30, {}
    for place, name in enumerate(names if len(names) > 1 else []):
        is_own = slices["arm"] == arms.numbers[name]
        starts, stops = (
            np.flatnonzero(np.diff(is_own, prepend=False, append=False)).reshape(-1, 2).T
        )
        from_ms, to_ms = slices["start"][starts], slices["end"][stops - 1]
        spans = list(zip(from_ms / 1e3, (to_ms - from_ms) / 1e3, strict=True))
        keys[name] = Patch(color=plots.colour(name, names))
        axes.broken_barh(spans, (-row * (place + 1.3), row), color=keys[name].get_facecolor())
    for at, _ in cell.timeline.marks:
        axes.axvline(at / 1e3, color="grey", linewidth=0.6, linestyle=":")
    axes.set(xlim=edges_s[[0, -1]], ylim=(-row * (len(keys) + 0.5), top))
    axes.set(xlabel="time (s)", ylabel="cell throughput (Mbit/s)")
    plots.legend(axes, keys, ncols=4, loc="upper center")


def _delay_cells(flow: Data) -> list[str]:
    delays = (
        "withheld" if rank in flow["withheld"] else _ranged(flow["estimated_delay_ms"][rank])
        for rank in ("p50", "p95")
    )
    return [f"{flow['packets']:,}", *delays, number(flow["arrival_doubt_ms"])]


def _link_cells(link: Data) -> list[str]:
    shares = (_ranged(link[name], 100) for name in _SHARES)
    return [_ranged(link["throughput_kbps"], 1e-3), _ranged(link["sinr_db"]), *shares]


def _ranged(figure: Data | None, scale: float = 1) -> str:
    return estimate_text(Estimate(**figure) if figure else None, scale)
