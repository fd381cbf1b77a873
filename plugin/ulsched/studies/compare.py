"""The usual study: any schedulers side by side, class by class."""

import os
from collections.abc import Iterable, Sequence
from pathlib import Path

from ulsched.experiments.scenario import Scenario, changed, load_scenario
from ulsched.results.campaign.arm import FIGURES, Arm
from ulsched.results.campaign.campaign import Campaign
from ulsched.results.campaign.pictures import comparison_pictures, parts_picture
from ulsched.results.campaign.settings import grouped
from ulsched.results.campaign.tables import (
    BAND,
    COSTS,
    DELAYS,
    FATES,
    MISSES,
    TAIL,
    has_budgets,
    marks,
    overview,
    table,
)
from ulsched.results.columns import PARTS
from ulsched.results.report.page import Section
from ulsched.studies import capacity
from ulsched.studies.grid import NONE, Lists, grid
from ulsched.studies.study import Machines, Report, Study, conduct

_COST_TERMS = (
    "A UE is satisfied if each of its flows kept as many packets within budget as its reliability "
    "asks. Fairness is Jain's index over flows: 1 when all are equal. HoL is the head-of-line "
    "delay."
)


def compare(
    scenario: str | os.PathLike[str] | Scenario,
    policies: Sequence[str],
    out: str | os.PathLike[str],
    *,
    seeds: Iterable[int] = (1,),
    seconds: float | None = None,
    loads: Sequence[float] = (1,),
    settings: Lists = NONE,
    params: Lists = NONE,
    workers: int | None = None,
    overwrite: bool = False,
) -> Campaign:
    """Do what `ulsched compare` does, and return the campaign. See docs/python-api.md."""
    cell = scenario if isinstance(scenario, Scenario) else load_scenario(Path(scenario))
    arms = policies.split(",") if isinstance(policies, str) else policies
    runs = grid([changed(cell, seconds=seconds)], list(seeds), loads, settings, params, policy=arms)
    study = Study("compare", "Uplink schedulers compared on ns-3", runs, report)
    return conduct(study, Path(out), Machines(workers), overwrite)


def report(campaign: Campaign) -> Report:
    """Return the delays and misses, any capacities, the delays' parts, and the costs."""
    arms = [arm for arm in campaign.arms if arm.classes]
    tables = [
        table(arms, (*DELAYS, *FATES), intervals=("p95_ms", "p95_ratio", "throughput_kbps")),
        table(arms, (*MISSES, *TAIL, "lost_share"), intervals=FIGURES),
    ]
    tables = [each for each in (tables[::-1] if has_budgets(arms) else tables) if each.rows]
    pictures = [p for own, suffix in _by_scenario(arms) for p in comparison_pictures(own, suffix)]
    sections, gist = [Section("Delay", [*tables, *marks(*tables), *pictures])], overview(arms)
    if any(run.capacity for run in campaign.runs):
        gist.append(table(arms, ["capacity_ues"], by_class=False, intervals=FIGURES))
        sections.append(Section("Capacity", [capacity.METHOD, gist[-1]]))
    return Report([*sections, *parts_sections(arms), cost_section(arms)], gist)


def parts_sections(arms: Sequence[Arm]) -> list[Section]:
    """Return where each class's delay came from, if the host can tell."""
    found = [parts_picture(own, f"parts{suffix}") for own, suffix in _by_scenario(arms)]
    pictures = [picture for picture in found if picture]
    parts = table(arms, ["undelivered_share", *(f"{part}_ms" for part in PARTS)])
    return [Section("Where the delay came from", [*pictures, parts])] if pictures else []


def cost_section(arms: Sequence[Arm]) -> Section:
    """Return throughput, fairness and the use of the band."""
    costs = table(arms, (*COSTS, *BAND), by_class=False)
    return Section("Throughput, fairness and padding", [_COST_TERMS, costs])


def _by_scenario(arms: Sequence[Arm]) -> list[tuple[list[Arm], str]]:
    """Return each scenario's arms, and what ends the names of its pictures."""
    found = grouped(arms, lambda arm: arm.setting.scenario)
    return [(own, f"-{n}" if n > 1 else "") for n, own in enumerate(found, 1)]
