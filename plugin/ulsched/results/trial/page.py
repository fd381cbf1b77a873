"""The sections of a trial's page."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from ulsched.results.report import plots
from ulsched.results.report.page import Picture, Section
from ulsched.results.report.tables import Table, number
from ulsched.results.trial.cell import DELAY_BINS, SETTLING_SHARE, TICK_MS, CellTrial
from ulsched.results.trial.figures import DECIDERS, Data, flow_keys
from ulsched.results.trial.reading import Trial
from ulsched.results.trial.tally import DELAY_EDGES_MS

_TIMELINE_POINTS = 600
_DELAY_HEADER = ["packets", *(f"est. {name} ms" for name in ("p50", "p95", "p99")), "doubt ± ms"]
_LINK_HEADER = [
    "Mbit/s",
    "SINR dB",
    "block errors %",
    "blocks lost %",
    "padding %",
    "agent's grants %",
]
_METHOD = [
    "Delays are estimates. An eNB never sees a packet arrive, so arrivals are inferred from "
    "scheduling requests, buffer status reports and decoded bytes. A delay runs from the UE's "
    "queue to in-order reception at the eNB. Doubt is half the time in which a packet can have "
    "arrived, on average: an estimate can be off by that much, and the intervals do not include "
    "it. A packet still waiting at the end counts at its age then. Lost and discarded bytes have "
    "no delay, and RLC's own recovery is not seen.",
    "A flow is one logical channel group of one UE. It has a standing queue if hardly any of its "
    "packets found the queue empty, as with an upload: judge it by throughput. All other flows "
    "are called light.",
    "Throughput counts decoded bytes, with RLC and PDCP headers. Block errors are failed first "
    "transmissions; a block is lost when HARQ gives up. Padding is the unused share of decoded "
    "blocks. SINR is the mean in dB of the host's measurements, at the widths that were sent. "
    "On srsenb it is what the decoder gets, about 2.6 dB less than was received at 0 dB.",
    "Brackets are 95% confidence intervals over slices of time, from leaving out each of up to 32 "
    "batches of slices in turn. They need three batches. When policies alternate, a packet counts "
    f"for the one in charge as it arrived, unless that is in the first {SETTLING_SHARE:.0%} of a "
    "slice. With a single policy, slices are a quarter of a second.",
]


def sections(trial: Trial, data: Data, reruns: dict[int, str]) -> list[Section]:
    """Return the page for these figures. `reruns` has each cell's scenario file, if it has one."""
    found = []
    if problems := _problems(data):
        found.append(Section("Problems", problems))
    for cell, figures in zip(trial.cells, data["cells"], strict=True):
        prefix = f"Cell {cell.number}: " if len(trial.cells) > 1 else ""
        found += [
            Section(f"{prefix}By policy", _by_policy(cell, figures, reruns.get(cell.number))),
            Section(f"{prefix}By UE", _by_ue(figures)),
        ]
    settings = data["config"]
    origin = (
        f"Recorded from {data['started']} by ulsched {data['recorded_by']}, with the "
        f"{settings['estimator']} estimator and the {settings['allocator']} allocator. Reported by "
        f"ulsched {data['reported_by']}. report.json has these figures and every setting."
    )
    return [*found, Section("Method", [*_METHOD, origin])]


def delay_table(cell: Data) -> Table:
    """Return each policy's throughput, and the delays of light flows."""
    rows = []
    for name, policy in cell["policies"].items():
        delays = policy["light_flows"]["estimated_delay_ms"]
        figures = [_ranged(delays["p50"]), _ranged(delays["p95"])]
        rows.append([name, *figures, _ranged(policy["throughput_kbps"], 1e-3)])
    return Table(["policy", "light flows: est. p50 ms", "est. p95 ms", "cell Mbit/s"], rows)


def _problems(data: Data) -> list[str]:
    found = []
    if data["defect"]:
        found.append(f"The recording is {data['defect']}. This page covers it up to that point.")
    if count := data["unserved_reports"]:
        found.append(f"The agent refused or could not follow {count:,} reports; they are left out.")
    for cell in data["cells"]:
        if count := cell["unrecorded_subframes"]:
            found.append(f"Cell {cell['number']}: {count:,} subframes are not in the recording.")
        if ues := [ue for ue in cell["ues"] if any(flow["outgrew_bsr"] for flow in ue["flows"])]:
            found.append(
                f"Cell {cell['number']}: a queue of UE {', '.join(str(ue['ue']) for ue in ues)} "
                "passed 150 kB, the most that a UE can report. Its true delays may be far longer."
            )
        for name, policy in cell["policies"].items():
            counts = policy["subframes"]
            if missed := counts["late"] + counts["absent"] + counts["invalid"]:
                found.append(
                    f"Cell {cell['number']}: the host's scheduler stepped in for {missed:,} of the "
                    f"{sum(counts.values()):,} subframes that count as {name}."
                )
    return found


def _by_policy(cell: CellTrial, data: Data, rerun: str | None) -> list[str | Table | Picture]:
    policies = data["policies"]
    timing = {
        "deadline": f"deadline timing with a budget of {data['budget_us']:,} µs",
        "ahead": f"grants decided {data['ahead_subframes']} subframes ahead",
    }.get(data["timing"], f"{data['timing']} timing")
    turns = f", in slices of {cell.slice_ms / 1e3:g} s" if len(policies) > 1 else ""
    parts: list[str | Table | Picture] = [
        f"{data['name'] or 'The cell'}: {data['prbs']} PRBs, {len(data['ues'])} UEs, {timing}; "
        f"{data['subframes'] / 1e3:,.1f} s{turns}. Delays are estimates, and brackets are 95% "
        "intervals over slices."
    ]
    delays = [
        [kind.replace("_", " "), name, *_delay_cells(policy[kind])]
        for kind in ("light_flows", "standing_queues")
        for name, policy in policies.items()
        if policy[kind]["packets"]
    ]
    parts.append(
        Table(["flows", "policy", *_DELAY_HEADER], delays, 2) if delays else "No UE sent data."
    )
    links = [[name, *_link_cells(policy)] for name, policy in policies.items()]
    parts.append(Table(["policy", *_LINK_HEADER], links))
    if versus := [
        [name, *(_ranged(ratios[key]) for key in ("p50", "p95", "throughput"))]
        for name, policy in policies.items()
        if (ratios := policy["to_baseline"])
    ]:
        header = [f"as a multiple of {data['baseline']}", "light flows: est. p50", "est. p95"]
        parts.append(Table([*header, "throughput"], versus))
    deciders = [
        [name, *(f"{policy['subframes'][decider]:,}" for decider in DECIDERS)]
        for name, policy in policies.items()
    ]
    hosts = (f"host: agent {decider}" for decider in list(DECIDERS)[1:])
    parts += [Table(["subframes decided by", "agent", *hosts], deciders), _picture(cell)]
    if rerun:
        parts.append(f"To rerun this traffic in ns-3: ulsched simulate {rerun} --out rerun")
    return parts


def _by_ue(data: Data) -> list[str | Table | Picture]:
    delays, links = [], []
    for ue in data["ues"]:
        who = [str(ue["ue"]), " → ".join(map(str, ue["rntis"]))]
        links += [[*who, name, *_link_cells(each)] for name, each in ue["policies"].items()]
        for flow in ue["flows"]:
            kind = f"QCI {flow['qci']}" + (", standing queue" if flow["standing_queue"] else "")
            policies = flow["policies"].items()
            delays += [[*who, kind, name, *_delay_cells(each)] for name, each in policies]
    tables = [
        Table(["UE", "RNTI", "flow", "policy", *_DELAY_HEADER], delays, labels=4),
        Table(["UE", "RNTI", "policy", *_LINK_HEADER], links, labels=3),
    ]
    return [table for table in tables if table.rows] or ["No UE was connected."]


def _picture(cell: CellTrial) -> Picture:
    figure, (tail, timeline) = plots.panels(2)
    standing = not any(cell.tally.of(flow_keys(cell, name, False)) for name in cell.policies)
    lines = {}
    for name in cell.policies:
        if sums := cell.tally.of(flow_keys(cell, name, standing)):
            counts = np.sum(list(sums.values()), axis=0)[:DELAY_BINS]
            beyond = 100 * np.cumsum(counts[::-1])[::-1] / counts.sum()
            shown = slice(max(np.flatnonzero(counts)[0], 1), np.flatnonzero(counts)[-1] + 1)
            style = {**plots.style(name, cell.policies), "marker": ""}
            (lines[name],) = tail.plot(DELAY_EDGES_MS[shown], beyond[shown], **style)
    kind = "standing queues" if standing else "light flows"
    tail.set(xlabel=f"estimated delay of {kind} (ms)", ylabel="packets that took longer (%)")
    plots.log_scale(tail, "x")
    plots.log_scale(tail, "y")
    plots.legend(tail, lines)
    _timeline(timeline, cell)
    caption = f"Cell {cell.number}: the tail of estimated delays, and throughput over the trial."
    return Picture(f"cell{cell.number}", figure, caption)


def _timeline(axes: Axes, cell: CellTrial) -> None:
    """Draw throughput, above a row for each policy that is filled while it was in charge."""
    ticks, sums = np.array(list(cell.ticks)), np.array(list(cell.ticks.values()))
    step = np.ptp(ticks) // _TIMELINE_POINTS + 1
    subframes, size_bytes = (np.bincount((ticks - ticks.min()) // step, each) for each in sums.T)
    mbps = 8e-3 * size_bytes / np.where(subframes > 0, subframes, np.nan)
    edges_s = ((ticks.min() + step * np.arange(len(mbps) + 1)) * TICK_MS - cell.start) / 1e3
    axes.stairs(mbps, edges_s, color="black", linewidth=0.8, baseline=None)
    top = max(np.nanmax(mbps), 1e-3) * 1.25
    row, keys = top / 30, {}
    for place, name in enumerate(cell.policies if len(cell.policies) > 1 else []):
        starts = [
            at * cell.slice_ms - cell.start for at, own in cell.slices.items() if own == place
        ]
        spans = [(start / 1e3, cell.slice_ms / 1e3) for start in starts]
        keys[name] = Patch(color=plots.colour(name, cell.policies))
        axes.broken_barh(spans, (-row * (place + 1.3), row), color=keys[name].get_facecolor())
    axes.set(xlim=(0, (cell.end - cell.start) / 1e3), ylim=(-row * (len(keys) + 0.5), top))
    axes.set(xlabel="time (s)", ylabel="cell throughput (Mbit/s)")
    plots.legend(axes, keys, ncols=4, loc="upper center")


def _delay_cells(flow: Data) -> list[str]:
    delays = (_ranged(flow["estimated_delay_ms"][name]) for name in ("p50", "p95", "p99"))
    return [f"{flow['packets']:,}", *delays, number(flow["arrival_doubt_ms"])]


def _link_cells(link: Data) -> list[str]:
    names = ("bler", "lost_share", "padding_share", "agent_grant_share")
    shares = (_ranged(link[name], 100) for name in names)
    return [_ranged(link["throughput_kbps"], 1e-3), _ranged(link["sinr_db"]), *shares]


def _ranged(figure: Data | None, scale: float = 1) -> str:
    if figure is None or figure["low"] == figure["high"]:
        return number(figure["value"] if figure else None, scale)
    value, low, high = (number(figure[key], scale) for key in ("value", "low", "high"))
    return f"{value} [{low}, {high}]"
