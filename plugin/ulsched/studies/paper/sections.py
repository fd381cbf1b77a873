"""The study's report. Every figure and finding in it is computed from the runs."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from ulsched.results.campaign.arm import FIGURES, Arm
from ulsched.results.campaign.campaign import Campaign
from ulsched.results.campaign.pictures import draw, draw_tail, picture
from ulsched.results.campaign.tables import DELAYS, FATES, table
from ulsched.results.report import plots
from ulsched.results.report.page import Picture, Section
from ulsched.results.report.tables import Table, number
from ulsched.results.statistics import Estimate
from ulsched.studies.compare import cost_section
from ulsched.studies.paper import examples, run_length
from ulsched.studies.paper.figures import draw_hol, draw_ues
from ulsched.studies.paper.interference import Layout, over_thermal_db
from ulsched.studies.paper.study import (
    CELLS,
    ESTIMATOR_CELLS,
    LOAD_POLICIES,
    LONG_MACRO,
    PAPER_POLICIES,
    POLICIES,
    POLL_LOAD,
    POLL_MS,
    SLOW_TIMERS,
)
from ulsched.studies.study import Report

_USUAL = {"estimator": "bounds", "allocator": "flat", "poll_ms": "0"}
_RATIOS = ("p95_ms", "p95_ratio", "flow_p95_ms", "flow_p95_ratio")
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


def report(campaign: Campaign) -> Report:
    """Return the whole report."""
    usual = Campaign(
        [r for r in campaign.runs if all(r.settings.get(n, v) == v for n, v in _USUAL.items())]
    )
    macro = LONG_MACRO if usual.where(scenario=LONG_MACRO).runs else "macro-high"

    def arms(cell: str, policies: tuple[str, ...] = POLICIES) -> list[Arm]:
        return usual.where(scenario=cell, load=1.0, policy=policies).arms

    by_load = {c: usual.where(scenario=c, policy=LOAD_POLICIES).arms for c in ESTIMATOR_CELLS}
    against_load = [
        partial(draw, arms=own, figure=figure)
        for figure in ("p95_ms", "p95_ratio")
        for own in by_load.values()
    ]
    tails = {cell: partial(draw_tail, arms=arms(cell)) for cell in ("micro", "macro-low", macro)}
    macro_pictures = [
        picture(
            f"macro-{name}",
            f"Median and 95th-percentile delay of each {name} UE, in order of path loss.",
            [
                partial(draw_ues, arms=arms(c, PAPER_POLICIES), class_name=name)
                for c in ("macro-low", macro)
            ],
        )
        for name in ("live", "streaming")
    ]
    micro_ues = partial(
        draw_ues, arms=arms("micro", PAPER_POLICIES), class_name="streaming", order="rate_kbps"
    )
    ratios = ratio_table(usual, macro)
    everyone = usual.where(scenario=CELLS, load=1.0).arms
    loaded = usual.where(policy=LOAD_POLICIES, scenario=ESTIMATOR_CELLS).arms
    sections = [
        Section(
            "Our ratios beside the paper's",
            [
                "This repeats the evaluation of Baid, Madan and Sampath, “Delay Estimation and "
                "Fast Iterative Scheduling Policies for LTE Uplink”, on ns-3 with real scheduling "
                "requests and buffer status reports. A ratio above 1 favours the delay policy. The "
                "paper averages its macro-cell ratios over users, so here is also the mean of each "
                "flow's own 95th percentile.",
                picture(
                    "headline",
                    "Packet delay of 20 video UEs on ns-3. Load 1 is the paper's.",
                    [against_load[0], tails[macro]],
                ),
                ratios,
            ],
        ),
        Section(
            "Micro cell",
            [
                picture(
                    "micro",
                    "Delays of each UE in order of rate, and of all packets.",
                    [micro_ues, tails["micro"]],
                )
            ],
        ),
        Section(
            "Macro cell",
            [
                *macro_pictures,
                picture(
                    "macro-all",
                    "Delays of all packets, over all seeds.",
                    [tails["macro-low"], tails[macro]],
                ),
            ],
        ),
        *([run_length.section(own)] if (own := arms(macro, PAPER_POLICIES)) else []),
        Section(
            "Load",
            [
                picture(
                    "load",
                    "p95 delay of all packets, and its ratio to the delay policy's.",
                    against_load,
                ),
                *_load_findings(by_load),
                table(loaded, ("offered_kbps", *_RATIOS[:2], "lost_share"), False, _RATIOS),
            ],
        ),
        Section(
            "All schedulers",
            [
                "All policies share one estimator and one link adaptation. Stock is ns-3's own "
                "scheduler at the best setting we found. It has neither, so its distance from rr "
                "is no credit to the delay policy.",
                table(everyone, (*DELAYS, *FATES), False, _RATIOS),
                *cost_section(everyone).parts,
            ],
        ),
        *_variants(campaign.where(policy="delay")),
        Section("Reward and optimum", [examples.reward_picture(), examples.optimality_picture()]),
        _interference(),
        Section(
            "Differences from the paper's set-up",
            [Table(["", "paper", "here"], [list(row) for row in _DIFFERENCES], labels=3)],
        ),
    ]
    return Report(sections, [ratios])


def ratio_table(usual: Campaign, macro: str) -> Table:
    """Return the baselines' p95 delay over the delay policy's, beside the paper's."""
    rows, figures = [], (*_RATIOS, "lost_share")
    for name, class_name, *published in _PUBLISHED:
        cell = macro if name == "macro-high" else name
        theirs = {"delay": 1, "max-weight": published[0], "queue": published[1]}
        for arm in usual.where(scenario=cell, load=1.0, policy=list(theirs)).arms:
            ours = [arm.text(figure, class_name, "ratio" in figure) for figure in figures]
            policy = arm.setting.policy
            rows.append([cell, class_name or "all", policy, f"{theirs[policy]:g}×", *ours])
    header = ["cell", "packets", "policy", "paper's ratio", *(FIGURES[f].heading for f in figures)]
    return Table(header, rows, labels=3)


def _variants(runs: Campaign) -> Iterator[Section]:
    """Yield how the delay policy fares with other estimators, polls and allocators."""
    cells = [name + timers for timers in ("", SLOW_TIMERS) for name in ESTIMATOR_CELLS]
    estimators = runs.where(scenario=cells, load=1.0, poll_ms=0)
    errors = estimators.where(estimator=["paper", "bounds", "oracle"]).arms
    delays = estimators.where(estimator=["oracle", "bounds", "paper"]).arms
    traced = estimators.where(scenario="macro-high", estimator=["paper", "bounds"]).arms
    caption = (
        "Head-of-line delay of the streaming UE with the median path loss, in the middle of the "
        "run. Each estimator drives its own run, so the true delays differ."
    )
    yield Section(
        "Estimators",
        [
            picture("hol", caption, [partial(draw_hol, arm=arm) for arm in traced]),
            "The error is the mean absolute error over the subframes in which a UE truly holds "
            "data, including those before the eNB can know of it. The oracle is told of each "
            "packet as it arrives, so it also needs no scheduling request.",
            table(
                errors, ("hol_ms", "hol_error_ms", "hol_error_ratio"), False, ["hol_error_ratio"]
            ),
            table(delays, (*_RATIOS[:2], "lost_share", "padding_share"), False, _RATIOS),
        ],
    )
    polled = runs.where(
        scenario=["micro", f"micro{SLOW_TIMERS}"], load=[POLL_LOAD, 1.0], estimator="bounds"
    )
    figures = (*DELAYS, "lost_share", "hol_error_ms", "padding_share", "prb_share")
    polls = table(polled.where(poll_ms=[0, POLL_MS]).arms, figures, False, ["p95_ratio"])
    yield Section("Polling", ["Spare PRBs ask recently active UEs for news.", polls])
    selective = runs.where(scenario="selective").arms
    yield Section("Selective allocation", [table(selective, (*DELAYS, *FATES), intervals=_RATIOS)])


def _load_findings(by_load: dict[str, list[Arm]]) -> Iterator[str]:
    """Say where the delay policy is not shown to win."""
    for cell, arms in by_load.items():
        rivals = [
            f"{arm.setting.policy} at load {arm.setting.named['load']}"
            for arm in arms
            if arm.base and ((arm.estimate("p95_ratio") or Estimate(0)).low or 0) <= 1
        ]
        if rivals:
            yield f"In {cell} the delay policy is not shown to beat {'; '.join(rivals)}."
        else:
            yield f"In {cell} the delay policy's p95 is the lowest of these at every load."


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
