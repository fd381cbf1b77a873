"""Campaigns without a simulator: each result is made from one stored run."""

import copy
from pathlib import Path

import pyarrow.parquet as pq

from ulsched.progress import Progress
from ulsched.results.result import Result, load_run
from ulsched.studies.campaign.runner import run_campaign

SAMPLE = Path(__file__).parents[1] / "results" / "results-v1"
SLOWDOWN = {"queue": 2, "max-weight": 3, "rr": 0.5}


class Stored:
    """An executor whose p95 is 10 ms times the seed, times the policy's slowdown."""

    def __init__(self, failing=(), edit=lambda run, summary: None):
        self.failing, self.edit, self.asked, self.software = failing, edit, [], {}

    def check(self, run):
        pass

    def host(self):
        return self.software

    def run_all(self, runs, progress):
        tables = [pq.read_table(SAMPLE / f"{name}.parquet") for name in ("packets", "hol")]
        sample = load_run(SAMPLE).summary
        for index, run in reversed(list(enumerate(runs))):
            self.asked.append(run)
            summary, policy = copy.deepcopy(sample), run.scenario.agent.policy
            summary["delay_ms"]["p95"] = 10 * run.seed * SLOWDOWN.get(policy, 1)
            self.edit(run, summary)
            yield index, "<b>broke</b>" if policy in self.failing else Result(summary, *tables)


def campaign(out, runs, executor=None, overwrite=False):
    with Progress() as progress:
        return run_campaign(runs, out, executor or Stored(), progress, overwrite)
