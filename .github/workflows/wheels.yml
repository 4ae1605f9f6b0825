# Builds and tests the wheels and the C library. It keeps the wheels with the run, and publishes nothing.
name: Wheels

on:
  push:
    tags: ["v*"]
  pull_request:
  workflow_dispatch:

permissions:
  contents: read

jobs:
  build:
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-24.04, ubuntu-24.04-arm, macos-15, macos-15-intel, windows-2022]
    runs-on: ${{ matrix.os }}
    timeout-minutes: 60
    steps:
      - run: git config --global core.autocrlf false
      - uses: actions/checkout@v5
      - uses: actions/setup-python@v6
        with:
          python-version: "3.12"
      - run: python -m pip install "cibuildwheel==4.4.*"
      - run: python -m cibuildwheel --output-dir wheelhouse
      - uses: actions/upload-artifact@v4
        with:
          name: wheels-${{ matrix.os }}
          path: wheelhouse/*.whl
          if-no-files-found: error
      - name: The C library
        shell: bash
        run: |
          cmake -S . -B build -DNWSMRS_TESTS=ON ${{ runner.os == 'Windows' && '-T ClangCL' || '' }}
          cmake --build build --config Release --parallel 3
          ctest --test-dir build --build-config Release --output-on-failure --no-tests=error
