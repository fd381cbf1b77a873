#!/usr/bin/env bash
# Fills ulsched's cache with all that a simulation compiles, by running each part once.
set -euo pipefail
examples=$(realpath "$(dirname "$0")/../examples")
scratch=$(mktemp -d)
trap 'rm -r "$scratch"' EXIT
cd "$scratch"

built_in=$(python -c 'from ulsched.policies.table import POLICIES; print(*POLICIES, sep=",")')
short=("$examples/small-cell.toml" --seconds 0.1 --seeds 1)
ulsched compare "${short[@]}" --policy "$built_in,$examples/auto_policy.py:auto" --out policies
ulsched compare "${short[@]}" --policy auto --allocator selective --set agent.aqm=mark --out others
"$examples/plain_lte.sh"
