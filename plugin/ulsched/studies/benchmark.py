"""Every policy on the same five cells, with prediction off and on, as one table."""

from collections.abc import Iterator, Sequence
from functools import partial

from ulsched.policies.table import DEFAULT
from ulsched.results.campaign.arm import FIGURES, Arm
from ulsched.results.campaign.campaign import Campaign
from ulsched.results.campaign.pictures import draw, picture
from ulsched.results.campaign.settings import grouped
from ulsched.results.campaign.tables import FATES, marks, overview, table
from ulsched.results.check.judge import Margin
from ulsched.results.report.page import Section
from ulsched.studies import capacity
from ulsched.studies.compare import cost_section, parts_sections
from ulsched.studies.study import Report

SCENARIOS = ("everyday", "xr", "three-cells", "micro", "macro-high")
CAPACITY_PRECISION = 0.05  # below the spread between seeds

_METHOD = "Delays and shares are those of all flows but uploads; throughput is the whole cell's."
_NEAR = {
    "p95_ms": Margin(0.1),
    "late_share": Margin(0.1, 0.001),  # a smaller gap is a few packets
    "throughput_kbps": Margin(0.1, is_more_better=True),
    "capacity_ues": Margin(0.1, is_more_better=True),
}


def report(campaign: Campaign) -> Report:
    """Return the report, and benchmark.md."""
    arms = campaign.arms
    figures = ("p95_ms", "p95_ratio", "late_share", *FATES, "capacity_ues")
    main = table(arms, figures, by_class=False, intervals=_NEAR)
    found = [*marks(main), *findings(arms)]
    cells = grouped(arms, lambda arm: arm.setting.scenario)
    panels = [partial(draw, arms=own, figure="p95_ms") for own in cells]
    p95s = picture("benchmark", "p95 delay of all flows but uploads.", panels, 2, len(cells[0]))
    sections = [
        Section("Benchmark", [p95s, _METHOD, capacity.METHOD, main, *found]),
        Section("By class", overview(arms)),
        *parts_sections(arms),
        cost_section(arms),
    ]
    markdown = main.markdown() + "\n" + "".join(f"- {line}\n" for line in found)
    return Report(sections, [main, *found], {"benchmark.md": markdown})


def findings(arms: Sequence[Arm]) -> list[str]:
    """Say where the default policy is over 10% behind the best that predicts as it does."""
    lines, has_rivals = [], False
    for in_cell in grouped(arms, lambda arm: arm.setting.scenario):
        for ours in (arm for arm in in_cell if arm.setting.policy == DEFAULT):
            predicts = ours.setting.predicts  # the host's own cannot, and competes both times
            rivals = [a for a in in_cell if a.setting.predicts == predicts or not a.setting.agent]
            has_rivals = has_rivals or len(rivals) > 1
            if losses := "; ".join(_losses(ours, rivals)):
                name, cell = ours.label.scheduler, ours.setting.scenario
                lines.append(f"{name} is over 10% behind in {cell}: {losses}.")
    if has_rivals and not lines:
        return [f"{DEFAULT} is best or within 10% of the best in every figure."]
    return lines


def _losses(ours: Arm, rivals: Sequence[Arm]) -> Iterator[str]:
    for figure, margin in _NEAR.items():
        if own := ours.estimate(figure):
            values = [(found.value, arm) for arm in rivals if (found := arm.estimate(figure))]
            value, best = (max if margin.is_more_better else min)(values, key=lambda pair: pair[0])
            if margin.is_exceeded(own.value, value):
                mine, theirs = (arm.text(figure, interval=False) for arm in (ours, best))
                yield f"{FIGURES[figure].heading} {mine} against {best.label.scheduler}'s {theirs}"
