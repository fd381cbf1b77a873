"""The study's report. Every figure and finding in it is computed from the runs."""

import numpy as np

from ulsched.results.campaign.analysis import (
    HOL_ERROR,
    P50,
    P95,
    Groups,
    by_setting,
    mean,
    ratio,
    select,
    text,
    typical,
)
from ulsched.results.report import plots
from ulsched.results.report.page import Picture, Report, Section
from ulsched.results.report.tables import Table, number
from ulsched.studies.campaign.comparison import cost_table, delay_table
from ulsched.studies.paper import examples, figures, run_length
from ulsched.studies.paper.interference import Layout, over_thermal_db
from ulsched.studies.paper.study import (
    CELLS,
    ESTIMATOR_CELLS,
    ESTIMATORS,
    LOAD_POLICIES,
    POLICIES,
    SLOW_TIMERS,
    long_macro,
)

# Cell, class, and the paper's p95 ratios for max-weight and queue. It pools the two loads.
_PUBLISHED = (
    ("micro", None, 1.8, 1.4),
    ("macro-low", "live", 1.6, 1.1),
    ("macro-high", "live", 1.6, 1.1),
    ("macro-low", "streaming", 6.2, 5),
    ("macro-high", "streaming", 6.2, 5),
    ("macro-high", None, 11, 8),
)
_DIFFERENCES = (
    ("Bandwidth", "110 PRBs", "100, the most that LTE has"),
    ("Channel knowledge", "exact, in every subframe", "SRS every 20 ms, and each PUSCH"),
    ("Link adaptation", "two transmissions a block", "10% of first transmissions fail"),
    ("Soft combining", "all transmissions", "ns-3 keeps the last three"),
    ("Retransmissions", "on the same PRBs", "on any free PRBs"),
    ("BSRs", "sizes in bytes", "LTE's 64 levels, read as bounds"),
    ("Estimator", "its own", "bounds, unless another is named"),
    ("A waiting UE", "reports once it wins a grant", "also gets a probe for its BSR after 100 ms"),
    ("Small blocks", "no margin", "a lower MCS, where the PRBs cost little"),
    ("SR period", "not stated", "5 ms"),
    ("Grant to PUSCH", "4 ms", "6 ms in ns-3, whose HARQ round trip is 7 ms"),
    ("Grants", "the free segment of closest size", "valid PRB counts and real block sizes"),
    ("Above MAC", "not modelled", "RLC UM with reordering; packets cut into 1,500-byte SDUs"),
    ("Path losses and rates", "drawn at random", "one from each equal slice of the range"),
    ("Full-buffer run", "policy not stated", "pf, beside the live UEs' own traffic"),
    ("Stream sizes", "limits given for 500 kbit/s", "both limits scale with the rate"),
    ("Unfinished packets", "not stated", "counted at their age when the run ends"),
)


def report(groups: Groups, _: object) -> Report:
    """Return the whole report."""
    return Report(_sections(groups), [ratio_table(groups)])


def _sections(groups: Groups) -> list[Section]:
    usual = [select(groups, cell, policy=policy) for cell in CELLS for policy in POLICIES]
    cells = by_setting(each for runs in usual for each in runs)
    selective = {s: runs for s, runs in groups.items() if s.scenario == "selective"}
    return [
        Section(
            "Our ratios beside the paper's",
            [
                "This repeats the evaluation of Baid, Madan and Sampath, “Delay Estimation and "
                "Fast Iterative Scheduling Policies for LTE Uplink”, on ns-3 with real scheduling "
                "requests and buffer status reports. A ratio above 1 favours the delay policy.",
                figures.headline_picture(groups),
                ratio_table(groups),
                "The paper averages its macro-cell ratios over users, so here is also the ratio "
                "of the mean of each UE's own 95th percentile.",
                ratio_table(groups, per_flow=True),
            ],
        ),
        Section("Micro cell", [figures.micro_picture(groups)]),
        Section(
            "Macro cell",
            [
                figures.class_picture(groups, "live"),
                figures.class_picture(groups, "streaming"),
                figures.cell_wide_picture(groups),
            ],
        ),
        run_length.section(groups),
        Section(
            "Load", [figures.load_picture(groups), *_load_findings(groups), load_table(groups)]
        ),
        Section(
            "All schedulers",
            [
                "All policies share one estimator and one link adaptation. Stock is ns-3's own "
                "scheduler at the best setting we found. It has neither, so its distance from rr "
                "is no credit to the delay policy. Fairness is Jain's index over flows.",
                delay_table(cells, by_class=False),
                cost_table(cells),
            ],
        ),
        Section(
            "Estimators",
            [
                figures.hol_picture(groups),
                "The error is the mean absolute error over the subframes in which a UE truly holds "
                "data, including those before the eNB can know of it. The oracle is told of each "
                "packet as it arrives, so it also needs no scheduling request.",
                estimator_table(groups),
            ],
        ),
        Section("Polling", ["Spare PRBs ask recently active UEs for news.", poll_table(groups)]),
        Section("Selective allocation", [delay_table(selective)]),
        Section("Reward and optimum", [examples.reward_picture(), examples.optimality_picture()]),
        _interference(),
        Section(
            "Differences from the paper's set-up",
            [Table(["", "paper", "here"], [list(row) for row in _DIFFERENCES], labels=3)],
        ),
    ]


def ratio_table(groups: Groups, per_flow: bool = False) -> Table:
    """Return the baselines' p95 delay over the delay policy's, beside the paper's."""
    rows = []
    for name, class_name, *published in _PUBLISHED:
        cell = long_macro(groups) if name == "macro-high" else name
        field = (
            *(("classes", class_name) if class_name else ()),
            *(("flow_p95_mean_ms",) if per_flow else P95),
        )
        base = select(groups, cell)
        row = [cell, class_name or "all", text(typical(base, field))]
        for policy, theirs in zip(("max-weight", "queue"), published, strict=True):
            ours = ratio(select(groups, cell, policy=policy), base, field)
            row += [text(ours, unit="×"), f"{theirs:g}×"]
        rows.append(row)
    first = "mean of UEs' p95" if per_flow else "p95"
    header = ["cell", "packets", f"delay: {first} ms", "max-weight", "paper", "queue", "paper"]
    return Table(header, rows, labels=2)


def load_table(groups: Groups) -> Table:
    """Return the ratios at each load."""
    others = LOAD_POLICIES[1:]
    rows = []
    for cell in ESTIMATOR_CELLS:
        for load in figures.loads(groups, cell):
            base = select(groups, cell, load)
            rows.append(
                [
                    cell,
                    f"{load:g}",
                    text(mean(base, ("offered_kbps",)), 1e-3, interval=False),
                    text(typical(base, P95)),
                    *(
                        text(ratio(select(groups, cell, load, p), base, P95), unit="×")
                        for p in others
                    ),
                ]
            )
    return Table(["cell", "load", "offered Mbit/s", "delay: p95 ms", *others], rows, labels=2)


def estimator_table(groups: Groups) -> Table:
    """Return each estimator's error against the paper's, and its delay against the oracle's."""
    rows = []
    for cell in [name + timers for timers in ("", SLOW_TIMERS) for name in ESTIMATOR_CELLS]:
        runs = {estimator: select(groups, cell, estimator=estimator) for estimator in ESTIMATORS}
        rows += [
            [
                cell,
                estimator,
                text(mean(own, ("hol_ms", "true_mean")), interval=False),
                text(mean(own, HOL_ERROR), interval=False),
                text(
                    ratio(own, runs["paper"], HOL_ERROR), unit="×", interval=estimator == "bounds"
                ),
                text(typical(own, P95)),
                text(ratio(own, runs["oracle"], P95), unit="×", interval=estimator != "oracle"),
                text(mean(own, ("padding_share",)), 100, interval=False),
            ]
            for estimator, own in runs.items()
        ]
    header = ["cell", "estimator", "true HoL ms", "error ms", "error / paper's", "p95 ms"]
    return Table([*header, "p95 / oracle's", "padding %"], rows, labels=2)


def poll_table(groups: Groups) -> Table:
    """Return what polling gains in delay and costs in padding."""
    polls = {s: (int(s.named.get("poll_ms", 0)), s.named.get("early_grants")) for s in groups}
    polled = {setting.place for setting in groups if polls[setting][0]}
    rows = []
    for setting in sorted(groups, key=lambda s: (s.scenario, s.load, polls[s][0])):
        runs, base = groups[setting], select(groups, setting.scenario, setting.load)
        period_ms, early = polls[setting]
        kind = "early grants" if early == "true" else "polls"
        if period_ms or (setting.place in polled and runs is base):
            rows.append(
                [
                    setting.scenario,
                    f"{setting.load:g}",
                    f"{kind} every {period_ms} ms" if period_ms else "no polls",
                    text(typical(runs, P50), interval=False),
                    text(typical(runs, P95), interval=False),
                    text(ratio(runs, base, P95), unit="×", interval=runs is not base),
                    text(mean(runs, HOL_ERROR), interval=False),
                    text(mean(runs, ("padding_share",)), 100, interval=False),
                    text(mean(runs, ("prb_share",)), 100, interval=False),
                ]
            )
    header = ["cell", "load", "polling", "p50 ms", "p95 ms", "p95 ratio", "HoL error ms"]
    return Table([*header, "padding %", "PRBs used %"], rows, labels=3)


def _load_findings(groups: Groups) -> list[str]:
    """Say where the delay policy is not shown to win."""
    findings = []
    for cell in ESTIMATOR_CELLS:
        notes = []
        for load in figures.loads(groups, cell):
            base = select(groups, cell, load)
            ratios = {p: ratio(select(groups, cell, load, p), base, P95) for p in LOAD_POLICIES[1:]}
            rivals = [p for p, found in ratios.items() if found and (found.low or 0) <= 1]
            notes += [f"{', '.join(rivals)} at load {load:g}"] if rivals else []
        findings.append(
            f"In {cell} the delay policy is not shown to beat {'; '.join(notes)}."
            if notes
            else f"In {cell} the delay policy's p95 is the lowest of these at every load."
        )
    return findings


def _interference() -> Section:
    figure, (axes,) = plots.panels(1)
    rows, lines = [], {}
    for noise_figure_db in (0, 5):
        levels_db = np.sort(over_thermal_db(Layout(noise_figure_db=noise_figure_db)))
        name = f"noise figure {noise_figure_db} dB"
        dash = "-." if noise_figure_db else "-"
        (lines[name],) = axes.plot(levels_db, np.linspace(0, 100, len(levels_db)), dash)
        spread = np.percentile(levels_db, [5, 95])
        rows.append([name, *map(number, (levels_db.mean(), *spread)), "6"])
    lines["the paper's mean"] = axes.axvline(6, color="black", linestyle="--")
    axes.set(xlabel="interference over thermal (dB)", ylabel="sectors (%)")
    plots.legend(axes, lines)
    return Section(
        "Interference",
        [
            "Static snapshots of 57 fully loaded sectors with wrap-around, a radius of 1 km, "
            "shadowing of 8.9 dB (correlation 0.5 between sites), P0 = −60 dBm and α = 0.6. The "
            "paper names no noise figure, path loss law or antenna pattern; we use "
            "128.1 + 37.6 log10(km) and 70° sectors. The simulated cells keep its 6 dB.",
            Table(["receiver", "mean dB", "5th percentile", "95th percentile", "paper"], rows),
            Picture("interference", figure, "Interference over thermal across sectors."),
        ],
    )
