name: tests
on: [push, pull_request]
permissions:
  contents: read

jobs:
  everything:
    runs-on: ubuntu-latest
    timeout-minutes: 40
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      - run: .ci/run

  # Without a `compiler`, epigen finds the system's own: Apple's clang, or MSVC.
  platforms:
    strategy:
      fail-fast: false
      matrix:
        include:
          - { system: ubuntu-latest, compiler: clang }
          - { system: macos-latest }
          - { system: windows-latest }
          - { system: windows-latest, compiler: gcc }
          - { system: windows-latest, compiler: python -m ziglang cc }
    runs-on: ${{ matrix.system }}
    timeout-minutes: 40
    defaults:
      run:
        shell: bash
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.12"
      - run: python -m pip install --editable ".[compiler,plot,frames]" hypothesis pytest pytest-xdist
      - if: matrix.compiler
        run: echo "CC=${{ matrix.compiler }}" >> "$GITHUB_ENV"
      - run: grep -v '^#' tests/windows/sample.txt | xargs python -m pytest -q -n auto
