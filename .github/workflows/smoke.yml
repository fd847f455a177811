# Not yet run: the project's own checks are in .ci/run, on Linux and under Wine.
name: smoke
on: [push, pull_request]
permissions: {contents: read}
jobs:
  smoke:
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-latest, windows-latest, macos-latest]
    runs-on: ${{ matrix.os }}
    timeout-minutes: 15
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with: {python-version: "3.12"}
      - run: pip install .
      - run: python tools/smoke.py
