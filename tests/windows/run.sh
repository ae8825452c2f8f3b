#!/usr/bin/env bash
# Runs the tests that are given, or those of sample.txt, in a Windows Python under Wine. `make test-windows` calls it.
# It needs wine, micromamba and a cross-compiler: mingw-w64, or the command in CROSS_CC. It keeps its files in $1.
set -euo pipefail
cd "$(dirname "$0")/../.."
home=$(realpath -m "$1"); shift
cross=${CROSS_CC:-x86_64-w64-mingw32-gcc}
for program in wine micromamba "${cross%% *}"; do
    command -v "$program" >/dev/null || { echo "$program is not installed." >&2; exit 2; }
done
# numpy needs Microsoft's C library, which conda's Python brings, in place of Wine's.
export WINEPREFIX=$home/prefix WINEDEBUG=-all WINEDLLOVERRIDES=ucrtbase=n,b
if [ ! -e "$home/ready" ]; then
    # Python 3.12 calls a function that Wine 8 lacks.
    micromamba create --quiet --yes --prefix "$home/python" --platform win-64 --channel conda-forge python=3.11
    dependencies=$(sed -n '/^dependencies/,/^]/s/^ *"\([^"]*\)".*/\1/p' pyproject.toml)
    python3 -m pip install --quiet --target "$home/python/Lib/site-packages" --upgrade --only-binary :all: \
        --platform win_amd64 --python-version 3.11 $dependencies colorama hypothesis matplotlib pandas pytest tzdata xarray
    # Python looks for its headers in "Include", and the compiler minds the case.
    ln -sfn include "$home/python/Include"
    wine winecfg -v win10
    touch "$home/ready"
fi
export PYTHONPATH="Z:$PWD" EPIGEN_CACHE="Z:$home/cache"
export CC="Z:$home/python/python.exe -S Z:$PWD/tests/windows/cross_compiler.py $cross"
[ $# -gt 0 ] || set -- $(grep -v '^#' tests/windows/sample.txt)
# Python does not start if its output is a file.
wine "$home/python/python.exe" -m pytest -q -p no:cacheprovider "$@" </dev/null 2>&1 | cat
