#!/usr/bin/env bash
# Installs the latest commit from a wheel and from a git URL, and tests the lowest dependencies.
# Arguments go to pytest.
set -euo pipefail
cd "$(dirname "$0")/.."
ci/setup.sh test
ULSCHED_TEST_PACKAGING=1 .venv/bin/pytest tests/packaging "$@"
