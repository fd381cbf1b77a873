# A GitHub workflow that gates your own policy. Copy it to .github/workflows/.
# It expects cell.toml and mine.py at the top of your repository. Build ulsched's runtime image once
# (docs/install.md), push it where your CI can pull it, and put its name in the variable ULSCHED_IMAGE.
# For a baseline, commit the summary.json files and campaign.json of a good run.
name: Uplink gate

on: [push, pull_request]

permissions:
  contents: read

jobs:
  gate:
    runs-on: ubuntu-24.04
    timeout-minutes: 30
    env:
      IMAGE: ${{ vars.ULSCHED_IMAGE }}
    steps:
      - uses: actions/checkout@v4
        with:
          persist-credentials: false
      - name: Simulate
        run: >-
          docker run --rm --init --network none --user "$(id -u)" -v "$PWD:/work" "$IMAGE"
          ulsched compare cell.toml --policy mine.py:Mine,pf --out results
      - name: Gate
        run: >-
          docker run --rm --init --network none --user "$(id -u)" -v "$PWD:/work" "$IMAGE"
          ulsched check results --junit results/junit.xml
          --expect 'classes.voice.delay_ms.p95<=60 where policy=mine.py:Mine'
          --expect 'throughput_kbps>=80% of policy=pf'
      - uses: actions/upload-artifact@v4
        if: ${{ !cancelled() }}
        with:
          name: results
          path: results/
