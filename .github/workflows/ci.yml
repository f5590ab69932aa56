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
  ci:
    # Ubuntu's own Chromium is a snap, so the checks run on Debian, as .ci/run expects.
    runs-on: ubuntu-latest
    container:
      image: python:3.11-bookworm
      options: --init --shm-size=1g  # the tests of killed runs need their orphans reaped
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v4
        with:
          fetch-depth: 0  # .ci/installs clones the checkout
      - run: git config --global --add safe.directory '*'
      - run: .ci/run
