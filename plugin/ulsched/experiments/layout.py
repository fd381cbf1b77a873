"""Labels a scenario's flows for its results, the same on every host."""

from collections.abc import Sequence
from typing import Any

from ulsched.experiments.flow import Flow
from ulsched.experiments.population import UeFlow
from ulsched.experiments.replayed import packets_beyond_end
from ulsched.experiments.scenario import Run
from ulsched.lte import qci
from ulsched.results.layout import FlowLabel, Kind, Layout


def scenario_layout(
    run: Run, flows: Sequence[UeFlow], rntis: Sequence[int], cells: int | None = None
) -> Layout:
    """Return the layout of a run in which the UEs had these RNTIs when traffic began."""
    cell = run.scenario.cell
    labels = [_label(run, flow, rntis[flow.ue]) for flow in flows]
    cell_prbs = [cell.prbs] * (cells or cell.count)
    return Layout(run.warmup_subframes, run.subframes, cell_prbs, labels, run.scenario.groups)


def _label(run: Run, flow: UeFlow, rnti: int) -> FlowLabel:
    settings = flow.settings
    details: dict[str, Any] = {"path_loss_db": flow.path_loss_db, "rate_kbps": flow.rate_kbps}
    if settings.file:
        details["beyond_end"] = packets_beyond_end(run, settings, flow.offset_ms)
    budget_ms = run.scenario.budget_ms(settings, flow.ue)
    return FlowLabel(
        flow.ue,
        settings.class_name,
        budget_ms,
        _kind(settings),
        flow.cell,
        flow.bearer,
        run.scenario.reliability(settings, flow.ue),
        has_own_budget=bool(settings.budget_ms) or budget_ms != qci.budget_ms(settings.qci),
        is_steady=not settings.file or bool(settings.loop),
        details=details | {"rnti": rnti},
    )


def _kind(flow: Flow) -> Kind:
    if flow.is_download:
        return "download"
    if not flow.is_upload:
        return "timed"
    return "full-buffer" if flow.traffic == "full-buffer" else "upload"
