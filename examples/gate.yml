# A GitHub workflow that gates your own policy. Copy it to .github/workflows/.
# It expects cell.toml and mine.py at the top of your repository, and ulsched's source in ulsched/,
# as a submodule. For a baseline, commit the summary.json files and campaign.json of a good run.
name: Uplink gate

on: [push, pull_request]

permissions:
  contents: read

jobs:
  gate:
    runs-on: ubuntu-24.04
    container: debian:bookworm-slim
    timeout-minutes: 30
    steps:
      - run: apt-get update && apt-get install -y --no-install-recommends ca-certificates git python3
      - uses: actions/checkout@v4
        with:
          submodules: true
          persist-credentials: false
      - run: ulsched/ci/setup.sh run && echo "$PWD/ulsched/.venv/bin" >> "$GITHUB_PATH"
      - name: Simulate
        run: ulsched compare cell.toml --policy mine.py:Mine,pf --out results
      - name: Gate
        run: >-
          ulsched check results --junit results/junit.xml
          --expect 'classes.voice.delay_ms.p95<=60 where policy=mine.py:Mine'
          --expect 'throughput_kbps>=80% of policy=pf'
      - uses: actions/upload-artifact@v4
        if: ${{ !cancelled() }}
        with:
          name: results
          path: results/
