#!/usr/bin/env bash
# Runs lint and the tests, the seeded regression among them. FOLDER gets junit.xml and regression/.
set -euo pipefail
out=$(realpath -m "${1:?name a folder for the results}")
cd "$(dirname "$0")/.."
mkdir -p "$out"
status=0
make lint || status=$?  # a lint error must not cost the test results
PYTEST_ADDOPTS="--junitxml=\"$out/junit.xml\" ${PYTEST_ADDOPTS:-}" \
  ULSCHED_REGRESSION_OUT="$out/regression" make --assume-old=lint test
exit $status
