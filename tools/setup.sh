# Shared by the scripts in tools/ and by .ci/run, which source it from the repository's root.

is_installed() { dpkg-query -W -f='${Status}' "$1" 2>/dev/null | grep -q "ok installed"; }

# Install those Debian packages that are missing. Other systems are told what to find.
# Those after `--` would enable a service, so they are only unpacked, into .venv.
system_packages() {
    if ! command -v apt-get >/dev/null; then
        echo "Not Debian or Ubuntu; make sure that you have: ${*/--/and}" >&2
        return
    fi
    local missing=() private=() as_root=() package is_private=""
    for package in "$@"; do
        if [ "$package" = -- ]; then is_private=1
        elif is_installed "$package"; then continue
        elif [ -z "$is_private" ]; then missing+=("$package")
        elif [ ! -e ".venv/system/bin/$package" ]; then private+=("$package")
        fi
    done
    [ $((${#missing[@]} + ${#private[@]})) -gt 0 ] || return 0
    [ ${#missing[@]} = 0 ] || echo "This needs root, to install with apt: ${missing[*]}" >&2
    [ ${#private[@]} = 0 ] || echo "This needs root, to install the libraries of: ${private[*]}." \
        "Those programs go into .venv, so that no service is enabled." >&2
    [ "$(id -u)" = 0 ] || as_root=(sudo)
    "${as_root[@]}" apt-get update -qq
    for package in "${private[@]}"; do
        missing+=($(LC_ALL=C apt-cache depends "$package" | awk '/ Depends: lib/ {print $2}'))
    done
    "${as_root[@]}" env DEBIAN_FRONTEND=noninteractive \
        apt-get install -y -qq --no-install-recommends "${missing[@]}" >/dev/null
    for package in "${private[@]}"; do unpack "$package"; done
}

# Unpack a package under .venv/system, with a launcher for the program of its name.
unpack() {
    local root="$PWD/.venv/system" download options=""
    download=$(mktemp -d)
    (cd "$download" && apt-get download -qq "$1" 2>/dev/null)
    mkdir -p "$root/bin"
    dpkg-deb --extract "$download"/*.deb "$root/$1"
    rm -r "$download"
    local libraries
    libraries=$(find "$root/$1" -name '*.so' -printf '%h\n' | sort -u | paste -sd:)
    [ "$1" != pulseaudio ] || options="--dl-search-path='$libraries'"
    printf '#!/bin/sh\nLD_LIBRARY_PATH="%s" exec "%s" %s "$@"\n' "${libraries:-$root}" \
        "$(find "$root/$1" -path "*bin/$1" -type f)" "$options" > "$root/bin/$1"
    chmod +x "$root/bin/$1"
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

# Make an environment from conda-forge in the folder $1. The other arguments go to micromamba.
conda_python() {
    command -v micromamba >/dev/null || {
        echo "This needs micromamba: https://mamba.readthedocs.io/" >&2
        return 1
    }
    micromamba create --quiet --yes --override-channels --channel conda-forge --prefix "$@"
}

test_packages() {
    local node=()
    command -v npm >/dev/null || node=(nodejs npm)
    system_packages baresip-core chromium espeak-ng ffmpeg fonts-dejavu-core git libasound2-plugins \
        liblo-tools libportaudio2 pulseaudio-utils sox timgm6mb-soundfont "${node[@]}" \
        -- fluidsynth haproxy pulseaudio
    python_packages torch==2.13.0 --editable ".[test]"
    PATH="$PWD/.venv/system/bin:$PATH:/usr/sbin"
}
