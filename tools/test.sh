#!/usr/bin/env bash
# Install what the tests need and run them. Arguments go to pytest.
set -eo pipefail
cd "$(dirname "$0")/.."
. tools/setup.sh
test_packages
export OMP_NUM_THREADS=1
python -c "import synface; synface.Recognizer().lips()"  # compile once, not in each worker
exec pytest --numprocesses 2 --dist loadfile "$@"
