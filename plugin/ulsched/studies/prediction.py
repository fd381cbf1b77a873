"""What granting ahead of packets buys in delay and costs in PRBs: blindly, and by prediction."""

from collections.abc import Sequence
from typing import Any

from ulsched.experiments.scenario import Run, changed, load_scenario
from ulsched.results.campaign.analysis import P95, Groups, mean, text, typical, undelivered
from ulsched.results.campaign.settings import Setting
from ulsched.results.report import plots
from ulsched.results.report.page import Picture, Report, Section
from ulsched.results.report.tables import Table
from ulsched.studies.campaign.sweeps import sweep

POLL_PERIODS_MS = (20, 10, 5, 2)
_CLASSES = ("voice", "game", "call")
_WASTE = ("wasted_prb_share",)
_POLLING = "blind"


def prediction_runs(seeds: Sequence[int], seconds: float | None = None) -> list[Run]:
    """Return the everyday cell under auto, with each way of granting early."""
    cell = [changed(load_scenario("everyday", built_in_only=True), seconds=seconds)]
    without: dict[str, Any] = {"policy": ["auto"], "predict": [False]}
    # A class's polls displace data. The agent's own take only spare PRBs, and uploads leave none.
    polled = [{"all": {"qci": [9], "poll_ms": period}} for period in POLL_PERIODS_MS]
    return [
        *sweep(cell, seeds, policy=["auto"], predict=[False, True]),
        *sweep(cell, seeds, **without, estimator=["oracle"]),
        *sweep(cell, seeds, **without, classes=polled, early_grants=[True]),
    ]


def prediction_table(groups: Groups) -> Table:
    """Return each class's p95, and what it costs the cell and the phone."""
    rows = [
        [
            _name(setting) + f" every {_period(setting)} ms" * bool(_period(setting)),
            *(text(typical(runs, ("classes", name, *P95))) for name in _CLASSES),
            text(mean(runs, _WASTE), 100, interval=False),
            text(mean(runs, ("throughput_kbps",)), 1e-3, interval=False),
            text(mean(runs, ("interactive", "transmissions_per_ue_s")), interval=False),
        ]
        for setting, runs in groups.items()
    ]
    costs = ["wasted PRBs %", "Mbit/s", "transmissions a second"]
    return Table(["grants", *(f"{name} p95 ms" for name in _CLASSES), *costs], rows)


def report(groups: Groups, _: object) -> Report:
    """Return the report."""
    figure, panels = plots.panels(len(_CLASSES), columns=3, height_in=3.8)
    names = list(dict.fromkeys(map(_name, groups)))
    for axes, class_name in zip(panels, _CLASSES, strict=True):
        lines = {}
        for name in names:
            points = [
                (100 * waste.value, delay.value, _period(setting))
                for setting, runs in groups.items()
                if _name(setting) == name
                and (waste := mean(runs, _WASTE))
                and (delay := typical(runs, ("classes", class_name, *P95)))
            ]
            dash = "--" if name == _POLLING else ""
            look = plots.style(name, names, markersize=7, linestyle=dash)
            (lines[name],) = axes.plot([p[0] for p in points], [p[1] for p in points], **look)
            for x, y, period in points if name == _POLLING else ():
                axes.annotate(
                    f"{period} ms", (x, y), (3, 7), textcoords="offset points", fontsize=8
                )
        axes.margins(0.12)
        axes.set(title=f"everyday: {class_name}", xlim=(0, None), ylim=(0, None))
        axes.set(xlabel="PRBs wasted on padding (%)", ylabel="p95 delay (ms)")
        shares = {s: undelivered(runs, ("classes", class_name)) for s, runs in groups.items()}
        worst = sorted((found.value, _name(s)) for s, found in shares.items() if found)
        plots.note_undelivered(axes, {name: share for share, name in worst})
    figure.legend(lines.values(), lines, loc="outside lower center", ncols=4, frameon=False)
    note = (
        "Blind grants are a class's poll_ms with early_grants. The oracle hears of each packet as "
        "it arrives, which no eNB can. Transmissions are those of a UE that does not upload."
    )
    picture = Picture("prediction", figure, "Delay against wasted PRBs, under auto.")
    table = prediction_table(groups)
    section = Section("Delay against wasted PRBs", [picture, note, table])
    return Report([section], [table], "prediction")


def _period(setting: Setting) -> int:
    return int(setting.named.get("classes.all.poll_ms", 0))


def _name(setting: Setting) -> str:
    if setting.named["estimator"] == "oracle":
        return "oracle"
    if _period(setting):
        return _POLLING
    return "prediction" if setting.named["predict"] == "true" else "no prediction"
