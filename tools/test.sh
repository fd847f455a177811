#!/usr/bin/env bash
# Install what the tests need and run them. Arguments go to pytest.
set -eo pipefail
cd "$(dirname "$0")/.."
. tools/setup.sh
test_packages
export OMP_NUM_THREADS=1
synface warm-up  # once, and not in each worker
python -c "from tests.harness.browser import node_modules; node_modules()"
# Many tests wait on real time, so three workers keep two cores busy.
exec pytest --numprocesses 3 --dist loadfile "$@"
