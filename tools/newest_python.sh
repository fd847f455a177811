#!/usr/bin/env bash
# Install the wheel on the newest Python, with the newest libraries that our bounds admit, and run
# the tests of files, codecs and the main job there. Arguments go to pytest.
set -eo pipefail
cd "$(dirname "$0")/.."
. tools/setup.sh
system_packages ffmpeg liblo-tools
home=$(mktemp -d)
trap 'rm -rf "$home"' EXIT
conda_python "$home/python" python=3.15 pip
"$home/python/bin/python" -m pip install --quiet --root-user-action=ignore --only-binary :all: . \
    hypothesis pytest pytest-xdist scipy
# Away from the checkout, the tests can import only the installed package.
cp -r examples tests tools pyproject.toml "$home"
cd "$home"
export OMP_NUM_THREADS=1
unset PYTHONPATH
python/bin/synface warm-up
python/bin/python -m pytest --numprocesses 2 --dist loadfile -W "error::DeprecationWarning:synface" \
    tests/audio tests/export/test_video.py tests/live/test_run.py tests/support/test_text.py \
    tests/telephony/test_call.py "$@"
