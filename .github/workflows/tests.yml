name: Tests

on:
  push:
    branches: [main]
  pull_request:
  schedule:
    - cron: '17 3 * * 1'
  workflow_dispatch:

permissions:
  contents: read

concurrency:
  group: ${{ github.workflow }}-${{ github.event_name }}-${{ github.ref }}
  cancel-in-progress: ${{ github.event_name == 'pull_request' }}

jobs:
  # As on a new machine: nothing is installed but Node.
  quick:
    runs-on: ubuntu-latest
    timeout-minutes: 20
    strategy:
      fail-fast: false
      matrix:
        node: [20, 22, 24]
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-node@v4
        with:
          node-version: ${{ matrix.node }}
          cache: npm
      - run: npm test

  # These two run on Debian, since Ubuntu's Chromium is a snap.
  ci:
    runs-on: ubuntu-latest
    container:
      image: node:${{ matrix.node }}-bookworm
      # The tests check that processes end, so something must reap the orphans.
      options: --init
    timeout-minutes: 40
    strategy:
      fail-fast: false
      matrix:
        node: [20, 22, 24]
    steps:
      - uses: actions/checkout@v4
      - uses: mamba-org/setup-micromamba@v2
      - run: bash .ci/run

  slow:
    if: github.event_name == 'schedule' || github.event_name == 'workflow_dispatch'
    runs-on: ubuntu-latest
    container:
      image: node:${{ matrix.node }}-bookworm
      options: --init
    timeout-minutes: 120
    strategy:
      fail-fast: false
      matrix:
        node: [20, 22, 24]
    steps:
      - uses: actions/checkout@v4
      - uses: mamba-org/setup-micromamba@v2
      # The checkout belongs to the runner's user, and a test lists its files with git.
      - run: git config --global --add safe.directory "$PWD"
      - run: >-
          bash .ci/install-packages postgresql pgbouncer zsh fish
          python3 ruby golang-go rustc default-jdk-headless
      - run: npm run test:slow
