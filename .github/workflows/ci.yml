name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  test:
    runs-on: ubuntu-latest
    timeout-minutes: 60
    container:
      image: python:3.11-bookworm
      # The cluster tests make network namespaces, and Ray keeps the panel in shared memory.
      options: --privileged --shm-size 4g
    steps:
      - uses: actions/checkout@v4
      - run: .ci/run

  # The two commands of the manual, the quickstart, and the quick tests of the numerical code.
  laptop:
    strategy:
      fail-fast: false
      matrix:
        include:
          - {system: macos-latest, python: "3.12", bin: .venv/bin}
          - {system: windows-latest, python: "3.12", bin: .venv/Scripts}
          - {system: ubuntu-latest, python: "3.14", bin: .venv/bin}
    runs-on: ${{ matrix.system }}
    timeout-minutes: 40
    defaults:
      run:
        shell: bash
    env:
      BIN: ${{ matrix.bin }}
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: ${{ matrix.python }}
      - if: runner.os == 'macOS'
        run: brew install libomp
      - run: python -m venv .venv
      - run: '"$BIN/pip" install --constraint constraints.txt ".[dev]"'
      - run: '"$BIN/hyperlens" doctor'
      - run: '"$BIN/hyperlens" run study/quickstart.yaml'
      - run: OMP_NUM_THREADS=1 "$BIN/pytest" tests/models tests/evaluation tests/portfolios -m "not slow"
