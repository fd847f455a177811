#!/usr/bin/env bash
# Run the recognition tests on aarch64 under qemu-user, and check that ARM gives the same events as
# this machine. Emulation is slow, so this is not in CI. Arguments go to pytest.
set -eo pipefail
cd "$(dirname "$0")/.."
. tools/setup.sh
system_packages espeak-ng ffmpeg libc6-arm64-cross libstdc++6-arm64-cross qemu-user sox
[ -x .venv/bin/synface ] || python_packages --editable .
home="$PWD/.venv/arm"
arm="$home/bin/python-emulated"
if [ ! -x "$arm" ]; then
    rm -rf "$home"
    conda_python "$home" --platform linux-aarch64 python=3.12
    .venv/bin/pip install --quiet --no-compile --no-warn-conflicts --only-binary :all: \
        --python-version 3.12 --platform manylinux_2_28_aarch64 --platform manylinux_2_27_aarch64 \
        --platform manylinux2014_aarch64 --target "$home/lib/python3.12/site-packages" \
        . hypothesis praatio pytest scipy
    rm -r "$home/lib/python3.12/site-packages/synface"  # the checkout is what is tested
    # Python takes this script for its own program, so the commands that tests start are emulated.
    printf '#!/bin/sh\nexec qemu-aarch64 -cpu neoverse-n1 -L /usr/aarch64-linux-gnu -0 "$0" "%s" "$@"\n' \
        "$home/bin/python3.12" > "$arm"
    chmod +x "$arm"
fi
export OMP_NUM_THREADS=1 PYTHONPATH="$PWD"

# Print each phone and its onset, live and for files.
events() {
    for latency in 10 50 none; do
        "$1" -m synface export synface/assets/demo.flac --latency $latency
    done | sed -E 's/.*"time": ([0-9.]+).*"phone": "([A-Z]+)".*/\2 \1/'
}
events .venv/bin/python > "$home/own-events"
NUMBA_CACHE_DIR="$home/cache" events "$arm" > "$home/arm-events"
# Floating-point sums are ordered by each CPU's vector width, so a near tie may fall a frame later.
paste -d' ' "$home/own-events" "$home/arm-events" | awk '
    $1 != $3 || ($2 - $4) ^ 2 > 0.011 ^ 2 { print "ARM differs: " $0; failed = 1 }
    $2 != $4 { moved++ }
    END {
        printf "%d events; %d of them at another time on ARM\n", NR, moved
        exit failed || NR == 0 || moved > NR / 100
    }'
# PyTorch and PocketSphinx are not installed there.
NUMBA_CACHE_DIR="$home/cache" "$arm" -m pytest tests/recognition -p no:cacheprovider \
    --ignore tests/recognition/test_confidence.py --ignore tests/recognition/test_guide.py \
    -k "not torch and not script" "$@"
