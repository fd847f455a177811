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

is_new_enough() { "$1" -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null; }

if ! is_new_enough .venv/bin/python || ! cmp -s pyproject.toml .venv/installed.toml; then
    if ! is_new_enough .venv/bin/python || [ ! -x .venv/bin/pip ]; then
        for python in "$PYTHON" python3 python3.13 python3.12 python3.14 python3.11 ""; do
            is_new_enough "$python" && break
        done
        [ -n "$python" ] ||
            fail "synface needs Python 3.11 or later. Get it from https://www.python.org/downloads/ and start this again."
        "$python" -m venv .venv ||
            fail "Python could not make $PWD/.venv. On Debian or Ubuntu: sudo apt install python3-venv"
    fi
    echo "Installing synface into .venv. It takes a minute or two, once." >&2
    .venv/bin/python -m pip install --quiet --disable-pip-version-check --editable . ||
        fail "synface could not be installed; the cause is above. The first start needs the internet."
    cp pyproject.toml .venv/installed.toml
fi
.venv/bin/python -m synface app "$@" || fail "synface stopped; the cause is above."
