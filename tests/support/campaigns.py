"""Campaigns without a simulator: a host whose packets take as long as a test says."""

import numpy as np
import pyarrow as pa

from ulsched.errors import UlschedError
from ulsched.results.columns import DELIVERED, LOST, PACKET
from ulsched.results.layout import FlowLabel, Layout
from ulsched.results.result import Result
from ulsched.studies.study import Machines, Report, Study, conduct

SLOWDOWN = {"queue": 2, "max-weight": 3, "rr": 0.5}


def usual_delays_ms(run, class_name):
    return np.full(100, 10 * run.seed * SLOWDOWN.get(run.scenario.agent.policy, 1))


def result_of(run, delays_ms=usual_delays_ms):
    """Return a result with a flow for each of the scenario's. A delay of NaN is a lost packet."""
    scenario, labels, rows = run.scenario, [], []
    for ue, flow in enumerate(scenario.flows):
        kind = "download" if flow.is_download else "upload" if flow.is_upload else "timed"
        label = {
            "has_own_budget": bool(flow.budget_ms),
            "details": {"path_loss_db": 1, "rate_kbps": 1},
        }
        labels.append(FlowLabel(ue, flow.class_name, scenario.budget_ms(flow, ue), kind, **label))
        delays = np.asarray(delays_ms(run, flow.class_name), float)
        rows.append(own := np.zeros(len(delays), PACKET))
        own["flow"], own["bytes"], own["delay_ms"] = ue, 100, delays
        own["arrival_ms"] = np.linspace(0, run.subframes / 4, len(delays))
        own["fate"] = np.where(np.isnan(delays), LOST, DELIVERED)
    layout = Layout(0, run.subframes, [25], labels)
    hol = pa.table({"subframe": [1], "ue": [0], "true_ms": [2.0], "estimated_ms": [3.0]})
    about = {
        "run": run.model_dump(mode="json"),
        "versions": {},
        "subframes": {"fallback": 0, "total": run.subframes},
        "grants": {"refused": 0},
    }
    return Result.measured(layout, layout.packet_tables(np.concatenate(rows)) | {"hol": hol}, about)


class Scripted:
    """By default every packet takes 10 ms times the seed, times the policy's slowdown."""

    def __init__(self, delays_ms=usual_delays_ms, failing=(), edit=lambda run, summary: None):
        self.delays_ms, self.failing, self.edit = delays_ms, failing, edit
        self.asked, self.build = [], "first"

    def check(self, run):
        pass

    def software(self):
        return {"build": self.build}

    def prepare(self, runs, progress):
        pass

    def run(self, run, folder, on_progress):
        self.asked.append(run)
        if run.scenario.agent.policy in self.failing:
            raise UlschedError("<b>broke</b>")
        result = result_of(run, self.delays_ms)
        self.edit(run, result.summary)
        return result


def without_pictures(campaign):
    return Report([], [])


def campaign(out, runs, host=None, overwrite=False, report=without_pictures, **more):
    study = Study(more.pop("command", "compare"), more.pop("title", ""), runs, report, **more)
    return conduct(study, out, Machines(1, host=host or Scripted()), overwrite)
