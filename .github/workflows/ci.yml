# Untried: this workflow has not run on GitHub. Its checks are those of .ci/run.
name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  check:
    runs-on: ubuntu-latest
    container: firedrakeproject/firedrake:2026.10.0
    timeout-minutes: 60
    env:
      OMP_NUM_THREADS: 1
      OMP_THREAD_LIMIT: 1
      OMPI_ALLOW_RUN_AS_ROOT: 1
      OMPI_ALLOW_RUN_AS_ROOT_CONFIRM: 1
    steps:
      - uses: actions/checkout@v4
      - run: pip install --editable ".[dev,docs,exodus]"
      - run: ruff check . && ruff format --check . && mypy
      - run: sphinx-build -W docs build/site
      - run: pytest
      - uses: actions/upload-artifact@v4
        with:
          name: site
          path: build/site
