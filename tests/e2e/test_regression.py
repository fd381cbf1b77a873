"""The seeded regression, which ci/regression/ states as limits for `ulsched check`."""

import os
import subprocess
import sys
from pathlib import Path

SCRIPT = Path(__file__).parents[2] / "ci" / "regression.sh"


def test_every_limit_is_met(tmp_path):
    out = os.environ.get("ULSCHED_REGRESSION_OUT") or tmp_path
    environment = os.environ | {"PYTHON": sys.executable}
    done = subprocess.run([SCRIPT, out], env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
