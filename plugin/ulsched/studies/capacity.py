"""A cell's capacity, as in 3GPP TR 38.838: the most UEs of which 90% are satisfied."""

import math
from collections.abc import Callable
from typing import Any

from ulsched.errors import UlschedError
from ulsched.experiments.scenario import Run, Scenario, UeGroup, changed
from ulsched.results.campaign.campaign import Campaign
from ulsched.results.report.tables import csv_text
from ulsched.results.result import Result

SATISFIED_SHARE = 0.9
METHOD = (
    "Capacity is the most UEs of which 90% are satisfied, found for each seed by bisection. A UE "
    "is satisfied if no flow has more late or lost packets than its reliability allows. Groups of "
    "UEs grow in proportion; those that only upload stay as they are, and do not count."
)
_GROWTH = 1.5  # a run far above capacity is slow and says little


def counted_ues(scenario: Scenario) -> int:
    """Return the number of UEs that do more than upload."""
    return sum(group.count for group in scenario.ues if _counts(group))


def why_no_capacity(scenario: Scenario) -> str | None:
    """Return the reason if the scenario has none."""
    if not counted_ues(scenario):
        return f"{scenario.name} has only uploads, so no UE has a delay budget to satisfy"
    if any(flow.full_buffer_share for flow in scenario.flows):
        return f"{scenario.name} has rates by full_buffer_share, which fall as UEs are added"
    return None


def with_ues(scenario: Scenario, ues: int) -> Scenario:
    """Return it with this many counted UEs. One more never takes a UE from any group."""
    sizes = {place: group.count for place, group in enumerate(scenario.ues) if _counts(group)}
    counts = dict.fromkeys(sizes, 0)
    for _ in range(ues):  # Sainte-Laguë's rule
        counts[max(sizes, key=lambda place: sizes[place] / (2 * counts[place] + 1))] += 1
    groups = [
        changed(group, count=counts.get(place))
        for place, group in enumerate(scenario.ues)
        if counts.get(place) != 0
    ]
    return changed(scenario, ues=groups)


def search(
    run: Run, result: Result, result_of: Callable[[Run], Result], precision: float = 0
) -> dict[str, Any]:
    """Return the capacity of this run's cell, to within a share `precision`."""
    enough, too_many = 0, None  # UEs that are known to be satisfied, and not to be
    is_lower_bound = False  # too_many is only more than the host holds
    ues = counted_ues(run.scenario)
    found: Result | None = result
    while True:
        if found is None:
            too_many, is_lower_bound = ues, True
        elif (found.summary["satisfied_share"] or 0) >= SATISFIED_SHARE - 1e-9:
            enough = ues
        else:
            too_many, is_lower_bound = ues, False
        if too_many is not None and too_many - enough <= max(1, precision * enough):
            break
        ues = math.ceil(_GROWTH * enough) if too_many is None else (enough + too_many) // 2
        try:
            trial = changed(run, scenario=with_ues(run.scenario, ues))
        except UlschedError:  # more than the host holds, or too few to fill its cells
            if too_many is not None and not is_lower_bound:
                break
            trial = None
        found = result_of(trial) if trial else None
    return {"capacity_ues": enough, "is_lower_bound": is_lower_bound}


def files(campaign: Campaign) -> dict[str, str]:
    """Return the text of capacity.csv, if there is anything to put in it."""
    rows = [
        {"scenario": arm.setting.scenario, **arm.label.place, "scheduler": arm.label.scheduler}
        | {"seed": seed, **run.capacity}
        for arm in campaign.arms
        for seed, run in arm.runs.items()
        if run.capacity
    ]
    return {"capacity.csv": csv_text(rows)} if rows else {}


def _counts(group: UeGroup) -> bool:
    return not all(flow.is_upload for flow in group.flows)
