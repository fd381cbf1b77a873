"""A cell's capacity, as in 3GPP TR 38.838: the most UEs of which 90% are satisfied."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, cast

from ulsched.errors import UlschedError
from ulsched.experiments.scenario import Run, Scenario, UeGroup, changed
from ulsched.progress import Progress
from ulsched.results.campaign.analysis import mean_of, text
from ulsched.results.campaign.outcome import Failed, Finished, Outcome
from ulsched.results.campaign.settings import Setting, row_labels
from ulsched.results.report.page import Section, csv_text
from ulsched.results.report.tables import Table
from ulsched.studies.campaign.executors import Executor
from ulsched.studies.campaign.runner import Campaign

SATISFIED_SHARE = 0.9
METHOD = (
    "Capacity is the most UEs of which 90% are satisfied, found for each seed by bisection. A UE "
    "is satisfied if at most 1% of each flow's packets miss their budget. Groups of UEs grow in "
    "proportion; those that only upload stay as they are, and do not count."
)
_GROWTH = 1.5  # a run far above capacity is slow and says little


class Capacity(NamedTuple):
    """What one search found."""

    ues: int
    is_bound: bool  # a larger cell could not be simulated


Capacities = dict[Setting, dict[int, Capacity]]  # by seed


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


def find_capacities(
    outcome: Outcome,
    starts: Sequence[Finished],
    executor: Executor[Any],
    progress: Progress,
    overwrite: bool = False,
    precision: float = 0,
) -> Capacities:
    """Search from each of these runs, to within a share `precision` of its capacity.

    The trials are a campaign of their own in the folder capacity/. Any that fails joins the
    outcome's failures, and ends its search.
    """
    if not starts:
        return {}
    campaign = Campaign(outcome.folder / "capacity", executor, progress, overwrite)
    searches = [_Search(cast(Run, each.run), precision) for each in starts]
    for search, each in zip(searches, starts, strict=True):
        search.note(each)
    while asking := [(search, run) for search in searches if (run := search.next_run())]:
        progress.say(f"Capacity: {len(asking)} of {len(starts)} searches go on")
        for (search, _), answer in zip(asking, campaign.run([r for _, r in asking]), strict=True):
            if isinstance(answer, Failed):
                outcome.failed.append(answer)
                searches.remove(search)
            else:
                search.note(answer)
    found: Capacities = {}
    for search in searches:
        capacity = Capacity(search.enough, search.is_bound)
        found.setdefault(Setting.of(search.run), {})[search.run.seed] = capacity
    return found


def capacity_text(by_seed: Mapping[int, Capacity]) -> str:
    """Return the mean over seeds and its interval."""
    mark = "≥ " if any(each.is_bound for each in by_seed.values()) else ""
    return mark + text(mean_of([each.ues for each in by_seed.values()]))


def capacity_table(found: Capacities) -> Table:
    """Return each setting's capacity."""
    header, labels = row_labels(list(found))
    rows = [
        [*labels[setting], capacity_text(seeds), " ".join(str(c.ues) for c in seeds.values())]
        for setting, seeds in found.items()
    ]
    return Table([*header, "capacity, UEs", "by seed"], rows, len(header))


def capacity_section(found: Capacities) -> Section:
    """Return the report's part on capacity."""
    return Section("Capacity", [METHOD, capacity_table(found)])


def capacity_files(found: Capacities) -> dict[str, str]:
    """Return the text of capacity.csv, if there is anything to put in it."""
    header, labels = row_labels(list(found))
    rows = [
        {
            "scenario": setting.scenario,
            **dict(zip(header, labels[setting], strict=True)),
            "seed": seed,
            "capacity_ues": capacity.ues,
            "is_lower_bound": capacity.is_bound,
        }
        for setting, seeds in found.items()
        for seed, capacity in seeds.items()
    ]
    return {"capacity.csv": csv_text(rows)} if rows else {}


@dataclass(eq=False)
class _Search:
    run: Run
    precision: float
    enough: int = 0  # the most UEs known to be satisfied
    too_many: int | None = None
    is_bound: bool = False  # too_many is only more than the host holds

    def note(self, each: Finished) -> None:
        ues = counted_ues(each.run.scenario)
        if (each.summary["satisfied_share"] or 0) >= SATISFIED_SHARE - 1e-9:
            self.enough = ues
        else:
            self.too_many, self.is_bound = ues, False

    def next_run(self) -> Run | None:
        while True:
            if self.too_many is None:
                ues = math.ceil(_GROWTH * self.enough)
            elif self.too_many - self.enough > max(1, self.precision * self.enough):
                ues = (self.enough + self.too_many) // 2
            else:
                return None
            try:
                return changed(self.run, scenario=with_ues(self.run.scenario, ues))
            except UlschedError:  # more than the host holds, or too few to fill its cells
                if self.too_many is not None and not self.is_bound:
                    return None
                self.too_many, self.is_bound = ues, True


def _counts(group: UeGroup) -> bool:
    return not all(flow.is_upload for flow in group.flows)
