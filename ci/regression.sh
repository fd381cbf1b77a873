#!/usr/bin/env bash
# The seeded regression: short campaigns, gated by the limits in regression/. FOLDER gets their
# reports and JUnit files.
set -euo pipefail
out=${1:?name a folder for the results}
limits=$(dirname "$0")/regression
ulsched=("${PYTHON:-$(dirname "$0")/../.venv/bin/python}" -m ulsched)
status=0

gate() {
  local name=$1
  shift
  "${ulsched[@]}" compare "$@" --out "$out/$name" || status=1
  "${ulsched[@]}" check "$out/$name" --limits "$limits/$name.txt" --junit "$out/$name.xml" ||
    status=1
}

gate everyday everyday --policy auto,pf,stock --seconds 6 --seeds 1-5
gate policies micro --policy delay,queue,max-weight,rr --seconds 3
gate estimators micro --policy delay --estimator bounds,paper,oracle --seconds 3
exit $status
