#!/bin/sh
# For macOS and Linux: a double click installs synface into .venv, once, and starts `synface app`.
cd "$(dirname "$0")/.." || exit 1

fail() {
    echo "$1" >&2
    if [ -t 0 ]; then
        printf 'Press Enter to close. ' >&2
        read -r _
    elif [ -n "$DISPLAY$WAYLAND_DISPLAY" ]; then  # a file manager gives no terminal
        notify-send synface "$1" 2>/dev/null
    fi
    exit 1
}

for python in "$PYTHON" python3 python3.13 python3.12 python3.14 python3.11 python3.15 ""; do
    "$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null && break
done
[ -n "$python" ] ||
    fail "synface needs Python 3.11 or later. Get it from https://www.python.org/downloads/ and start this again."
"$python" tools/install.py || fail "synface could not be installed; a terminal shows the cause."
.venv/bin/python -m synface app "$@" || fail "synface stopped; the cause is above."
