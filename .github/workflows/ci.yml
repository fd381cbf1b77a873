name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

concurrency:
  group: ${{ github.workflow }}-${{ github.ref }}
  cancel-in-progress: true

jobs:
  check:
    name: ${{ matrix.name }}
    runs-on: ubuntu-24.04
    timeout-minutes: 60
    strategy:
      fail-fast: false
      matrix:
        include:
          - name: tests
            command: ci/check.sh /out
          - name: packaging
            command: ci/packaging.sh --junitxml=/out/junit.xml
    steps:
      - uses: actions/checkout@v4
        with:
          persist-credentials: false
      - name: Build the image
        run: docker build -f ci/Containerfile -t ulsched-ci .
      - name: Run the checks
        run: >-
          docker run --rm --init -v "$PWD/results:/out" -v "$PWD/.git:/ulsched/.git:ro"
          ulsched-ci ${{ matrix.command }}
      - uses: actions/upload-artifact@v4
        if: ${{ !cancelled() }}
        with:
          name: ${{ matrix.name }}
          path: results/
