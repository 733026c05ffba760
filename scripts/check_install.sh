#!/usr/bin/env bash
# Install the committed project outside the checkout in each way that users do, and run it.
#   scripts/check_install.sh python3.11 python3.13
set -euo pipefail
repository=$(git -C "$(dirname "$0")" rev-parse --show-toplevel)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"
export XDG_CACHE_HOME=$work/cache

# Installs with only these folders to find programs in. Each way must give the same fronts.
check() {
    local name=$1 path=$2 source=$3
    PATH=$path env/bin/pip install --quiet --no-cache-dir --force-reinstall --no-deps "$source"
    env/bin/jaxdpcc run "$repository/tests/data/walking.toml" --out "$name/run" >/dev/null
    env/bin/jaxdpcc run "$repository/tests/data/siting.toml" --out "$name/site" >/dev/null
    cmp "$name/run/front.csv" wheel/run/front.csv
    cmp "$name/site/front.csv" wheel/site/front.csv
    echo "ok: $python, $name"
}

for python in "$@"; do
    rm -rf dist wheel sdist git source
    git clone --quiet "$repository" source
    "$python" -m venv --clear env
    env/bin/pip install --quiet build
    env/bin/python -m build --outdir dist source >/dev/null  # the wheel is built from the sdist
    env/bin/pip install --quiet dist/*.whl

    check wheel "$work/nothing" dist/*-py3-none-any.whl
    env/bin/jaxdpcc evaluate wheel/run wheel/run/layouts.csv | cmp - wheel/run/front.csv
    check git "$PATH" "git+file://$repository"
    check sdist "$work/nothing" dist/*.tar.gz  # with no compiler
done
