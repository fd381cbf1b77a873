"""A first look: an everyday cell under the default policy, beside the paper's micro cell."""

from ulsched.experiments.scenario import Run, changed, load_scenario
from ulsched.results.campaign.analysis import Groups, classes_of
from ulsched.results.campaign.settings import by_scenario
from ulsched.results.report import plots
from ulsched.results.report.page import Picture, Report, Section
from ulsched.results.report.tables import Table
from ulsched.studies.campaign.comparison import delay_table, parts_sections
from ulsched.studies.campaign.pictures import draw_class, draw_tail
from ulsched.studies.campaign.sweeps import sweep
from ulsched.studies.study import Study

_CELLS = {
    "everyday": (
        ("auto", "pf", "stock"),
        "everyday: voice, games and video calls beside two uploads, all on the default bearer. "
        "auto has no configuration. pf has the same link adaptation, so it is the fair baseline; "
        "stock is ns-3's own scheduler, told of queues as a real eNB would be.",
    ),
    "micro": (
        ("delay", "queue", "max-weight"),
        "micro: the paper's 20 video streams near capacity, under its three policies. The "
        "paper's p95 ratios are 1.4× for queue and 1.8× for max-weight.",
    ),
}


def study(seconds: float | None = None) -> Study[Run]:
    """Return one seed of each cell."""
    runs = []
    for name, (policies, _) in _CELLS.items():
        scenario = changed(load_scenario(name, built_in_only=True), seconds=seconds)
        runs += sweep([scenario], [1], policy=policies)
    return Study("ulsched on ns-3: a first look", runs, _report)


def _report(groups: Groups, _: object) -> Report:
    parts: list[Table | str] = []
    for own in by_scenario(groups):
        parts += [_CELLS[next(iter(own)).scenario][1], delay_table(own, brief=True)]
    classes = [(own, *each) for own in by_scenario(groups) for each in classes_of(own).items()]
    figure, panels = plots.panels(len(classes), columns=3, height_in=3.4)
    for axes, (own, name, is_upload) in zip(panels, classes, strict=True):
        if is_upload:
            draw_class(axes, own, name)
        else:
            draw_tail(axes, {s.policy: runs for s, runs in own.items()}, name)
            axes.set_title(f"{next(iter(own)).scenario}: {name}")
    plots.share_legend(figure)
    picture = Picture("delay", figure, "Packet delays by class, and the uploads' throughput.")
    return Report([Section("Delay", [picture, *parts]), *parts_sections(groups)], parts, "delay")
