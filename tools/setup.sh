# Sourced by demo.sh, test.sh and .ci/run, from the repository's root.

# Install those Debian packages that are missing. Other systems are told what to find.
system_packages() {
    if ! command -v apt-get >/dev/null; then
        echo "Not Debian or Ubuntu; make sure that you have: $*" >&2
        return
    fi
    local missing=() as_root=()
    for package in "$@"; do
        dpkg-query -W -f='${Status}' "$package" 2>/dev/null | grep -q "ok installed" || missing+=("$package")
    done
    [ ${#missing[@]} -gt 0 ] || return 0
    echo "Installing ${missing[*]}" >&2
    [ "$(id -u)" = 0 ] || as_root=(sudo)
    "${as_root[@]}" apt-get update -qq
    "${as_root[@]}" env DEBIAN_FRONTEND=noninteractive \
        apt-get install -y -qq --no-install-recommends "${missing[@]}"
}

# Make .venv, put it on the PATH, and install into it unless that was done already.
python_packages() {
    local python=${PYTHON:-python3} wanted
    "$python" -c "import ensurepip" 2>/dev/null || system_packages python3 python3-venv
    "$python" -c "import sys; sys.version_info >= (3, 11) or sys.exit('synface needs Python 3.11 or later')"
    [ -x .venv/bin/pip ] || "$python" -m venv .venv
    PATH="$PWD/.venv/bin:$PATH"
    wanted=".venv/installed-$({ echo "$@"; cat pyproject.toml; } | cksum | cut -d' ' -f1)"
    if [ ! -e "$wanted" ]; then
        echo "Installing synface into .venv" >&2
        pip install --quiet "$@"
        touch "$wanted"
    fi
}

test_packages() {
    system_packages chromium espeak-ng ffmpeg fonts-dejavu-core git haproxy libasound2-plugins \
        liblo-tools libportaudio2 pulseaudio pulseaudio-utils
    python_packages torch==2.13.0 --editable ".[test]"
    PATH="$PATH:/usr/sbin"  # haproxy
}
