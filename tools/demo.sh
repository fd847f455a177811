#!/usr/bin/env bash
# Install synface into .venv and run the demo. Arguments go to `synface demo`.
set -eo pipefail
cd "$(dirname "$0")/.."
. tools/setup.sh
python_packages --editable .
exec synface demo "$@"
