#!/usr/bin/env bash
# Install the last commit as a stranger would, from a wheel and from a git URL, each in a new
# environment outside the checkout. It downloads the dependencies, so `make test` leaves it out.
set -euo pipefail
root=$(cd "$(dirname "$0")/../.." && pwd)
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
cd "$scratch"

for way in wheel git; do
    "${PYTHON:-python3}" -m venv "$way"
    source="git+file://$root"
    if [ "$way" = wheel ]; then
        wheel/bin/pip wheel --quiet --no-deps "$source"
        source=$(echo drsim-*.whl)
    fi
    "$way/bin/pip" install --quiet --constraint "$root/constraints.txt" "$source"
    "$way/bin/drsim" scenarios | grep thermal
    "$way/bin/drsim" demo --steps 50000 --out "$way-demo"
    "$way/bin/drsim" simulate thermal --days 30 --out "$way-town"
    status=0
    "$way/bin/drsim" target "$way-town/load.csv" --weather "$way-town/weather.csv" \
        --target-kwh 1 --scheduler tcp://127.0.0.1:8786 2>said || status=$?
    [ "$status" = 2 ]
    grep "extra 'cluster'.*pip install" said
    "$way/bin/python" -c "import drsim.envs.multiagent" 2>said || true
    grep "^ImportError.*pip install" said
done
echo "Both installations work."
