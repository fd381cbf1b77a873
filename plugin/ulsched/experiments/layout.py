"""What a run's figures need to know beside its packets, be it a scenario's or a program's."""

from collections.abc import Sequence
from typing import NamedTuple

from ulsched.experiments.population import UeFlow
from ulsched.experiments.replayed import packets_beyond_end
from ulsched.experiments.scenario import Run
from ulsched.traffic.statistics import Summary


class FlowLabel(NamedTuple):
    """Whose a flow is, and how it is judged."""

    ue: int
    cell: int  # in which it starts
    class_name: str
    budget_ms: float
    is_upload: bool  # it is judged by throughput, as a download also is
    details: Summary  # for its entry in the summary
    is_download: bool = False
    is_timed: bool = True  # a full buffer's delay is only the depth that we fill it to
    has_discard_timer: bool = False


class Layout(NamedTuple):
    """A run's length, cells and flows."""

    subframes: int
    warmup_subframes: int
    cell_count: int
    flows: Sequence[FlowLabel]


def scenario_layout(run: Run, flows: Sequence[UeFlow]) -> Layout:
    """Return the layout of a scenario's run."""

    def label(flow: UeFlow) -> FlowLabel:
        settings = flow.settings
        details: Summary = {"path_loss_db": flow.path_loss_db, "rate_kbps": flow.rate_kbps}
        if settings.file:
            details["beyond_end"] = packets_beyond_end(run, settings, flow.offset_ms)
        return FlowLabel(
            flow.ue,
            flow.cell,
            settings.class_name,
            run.scenario.budget_ms(settings),
            settings.is_upload,
            details,
            settings.is_download,
            settings.traffic != "full-buffer",
            bool(settings.discard_ms),
        )

    cells = run.scenario.cell.count
    return Layout(run.subframes, run.warmup_subframes, cells, [label(flow) for flow in flows])
