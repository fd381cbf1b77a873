"""What granting ahead of packets buys in delay and costs in PRBs: blindly, and by prediction."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from matplotlib.axes import Axes

from ulsched.experiments.scenario import changed, load_scenario
from ulsched.hosts.host import AnyRun
from ulsched.results.campaign.arm import Arm
from ulsched.results.campaign.campaign import Campaign
from ulsched.results.campaign.pictures import note_losses, picture
from ulsched.results.campaign.tables import marks, table
from ulsched.results.report import plots
from ulsched.results.report.page import Section
from ulsched.results.statistics import Estimate
from ulsched.studies.grid import grid
from ulsched.studies.study import Report

POLL_PERIODS_MS = (20, 10, 5, 2)
_NOTE = (
    "Blind grants are a class's poll_ms with early_grants. The oracle hears of each packet as it "
    "arrives, which no eNB can. Transmissions are those of a UE that does not upload."
)


def prediction_runs(seeds: Sequence[int], seconds: float | None = None) -> list[AnyRun]:
    """Return the everyday cell under auto, with each way of granting early."""
    cell = [changed(load_scenario("everyday", built_in_only=True), seconds=seconds)]
    # A class's polls displace data. The agent's own take only spare PRBs, and uploads leave none.
    polled = [{"all": {"qci": [9], "poll_ms": period}} for period in POLL_PERIODS_MS]
    return [
        *grid(cell, seeds, policy=["auto+no-predict", "auto+predict"]),
        *grid(cell, seeds, policy=["auto+no-predict"], estimator=["oracle"]),
        *grid(cell, seeds, policy=["auto+no-predict"], classes=polled, early_grants=[True]),
    ]


def report(campaign: Campaign) -> Report:
    """Return each class's p95, and what it costs the cell and the phone."""
    arms = [replace(arm, label=arm.label._replace(scheduler=_name(arm))) for arm in campaign.arms]
    costs = ("wasted_prb_share", "throughput_kbps", "transmissions_per_ue_s")
    delays = table(arms, ("p95_ms", "lost_share"), intervals=["p95_ms"])
    gist = [delays, *marks(delays), table(arms, costs, by_class=False)]
    timed = [name for name, part in arms[0].classes.items() if not part["upload"]]
    panels = [partial(_draw, arms=arms, class_name=name) for name in timed]
    trade = picture("prediction", "Delay against wasted PRBs, under auto.", panels, 3)
    return Report([Section("Delay against wasted PRBs", [trade, _NOTE, *gist])], gist)  # type: ignore[list-item,arg-type]


def _draw(axes: Axes, arms: Sequence[Arm], class_name: str) -> None:
    series: dict[str, dict[float, Estimate | None]] = {}
    for arm in arms:
        kind, _, period = arm.label.scheduler.partition(" every ")
        waste, delay = arm.estimate("wasted_prb_share"), arm.estimate("p95_ms", class_name)
        if waste and delay:
            series.setdefault(kind, {})[100 * waste.value] = delay
            place = 100 * waste.value, delay.value
            axes.annotate(period, place, (3, 7), textcoords="offset points", fontsize=8)
    axes.margins(0.12)
    axes.set(title=class_name, xlabel="PRBs wasted on padding (%)", ylabel="p95 delay (ms)")
    plots.curves(axes, series, log=False)
    note_losses(axes, arms, class_name)


def _name(arm: Arm) -> str:
    if arm.setting.named["estimator"] == "oracle":
        return "oracle"
    if period_ms := arm.setting.named.get("classes.all.poll_ms"):
        return f"blind every {period_ms} ms"
    return "prediction" if arm.setting.predicts else "no prediction"
