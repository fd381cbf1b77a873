"""Scenarios that take a fraction of a second to simulate."""

import subprocess
import sys

from ulsched.experiments.scenario import Run, Scenario


def small_run(flows, *, seconds=1, count=1, path_loss_db=105, seed=1, cell=None, **tables):
    settings = {
        "seconds": seconds,
        "cell": {"prbs": 25, **(cell or {})},
        "ues": [{"count": count, "path_loss_db": path_loss_db, "flows": flows}],
    }
    return Run(scenario=Scenario.model_validate(settings | tables), seed=seed)


def ulsched(*arguments, **options):
    command = [sys.executable, "-m", "ulsched", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, **options)
