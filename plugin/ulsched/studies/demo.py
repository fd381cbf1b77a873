"""A first look: an everyday cell under the default policy, beside the paper's micro cell."""

from functools import partial

from ulsched.experiments.scenario import changed, load_scenario
from ulsched.results.campaign.campaign import Campaign
from ulsched.results.campaign.pictures import Panel, draw, draw_tail, picture
from ulsched.results.campaign.tables import DELAYS, FATES, marks, table
from ulsched.results.report.page import Section
from ulsched.results.report.tables import Table
from ulsched.studies.compare import parts_sections
from ulsched.studies.grid import grid
from ulsched.studies.study import Report, Study

_CELLS = {
    "everyday": (
        ("auto", "pf", "stock"),
        "everyday: voice, games and video calls beside two uploads, all on the default bearer. "
        "auto has no configuration. pf has the same link adaptation but does not predict; "
        "stock is ns-3's own scheduler, told of queues as a real eNB would be.",
    ),
    "micro": (
        ("delay", "queue", "max-weight"),
        "micro: the paper's 20 video streams near capacity, under its three policies. The "
        "paper's p95 ratios are 1.4× for queue and 1.8× for max-weight.",
    ),
}


def study(seconds: float | None = None) -> Study:
    """Return one seed of each cell."""
    runs = []
    for name, (policies, _) in _CELLS.items():
        scenario = changed(load_scenario(name, built_in_only=True), seconds=seconds)
        runs += grid([scenario], [1], policy=policies)
    return Study("demo", "ulsched on ns-3: a first look", runs, _report)


def _report(campaign: Campaign) -> Report:
    parts: list[Table | str] = []
    panels: list[Panel] = []
    for scenario, (_, words) in _CELLS.items():
        if arms := campaign.where(scenario=scenario).arms:
            delays = table(arms, (*DELAYS, "late_share", *FATES))
            parts += [words, delays, *marks(delays)]
            for name, part in arms[0].classes.items():
                panel = partial(draw, figure="throughput_kbps") if part["upload"] else draw_tail
                panels.append(partial(panel, arms=arms, class_name=name))
    tails = picture("delay", "Packet delays by class, and the uploads' throughput.", panels, 3)
    return Report([Section("Delay", [tails, *parts]), *parts_sections(campaign.arms)], parts)
