#!/usr/bin/env bash
# Test the add-on and an animated GLB in Debian's Blender, which is too large for CI's time.
set -eo pipefail
cd "$(dirname "$0")/.."
. tools/setup.sh
test_packages
system_packages blender python3-numpy
exec pytest tests/export/blender/test_blender.py "$@"
