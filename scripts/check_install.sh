#!/usr/bin/env bash
# Install the committed project outside the checkout, from a wheel and from a git URL, and run it.
#   scripts/check_install.sh python3.11 python3.13
set -euo pipefail
repository=$(git -C "$(dirname "$0")" rev-parse --show-toplevel)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"

for python in "$@"; do
    "$python" -m venv --clear env
    env/bin/pip wheel --quiet --no-deps --wheel-dir wheel "git+file://$repository"
    for source in wheel/*.whl "git+file://$repository"; do
        env/bin/pip install --quiet "$source"
        env/bin/jaxdpcc run --evaluations 20000 --out result --overwrite
        env/bin/jaxdpcc evaluate result result/layouts.csv | cmp - result/front.csv
        env/bin/pip uninstall --quiet --yes jaxdpcc
        echo "ok: $python, $source"
    done
done
