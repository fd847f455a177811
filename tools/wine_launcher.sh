#!/usr/bin/env bash
# Double-click tools/synface.bat in a copy, twice, under Wine. Windows's Python needs micromamba.
set -eo pipefail
cd "$(dirname "$0")/.."
. tools/setup.sh
system_packages wine wine64 curl
[ -x .venv/bin/pip ] || python_packages --editable .
home=$(mktemp -d)
copy="$home/my synface (1)"
trap '/usr/lib/wine/wineserver -k || true; rm -rf "$home"' EXIT
# Under Wine 8, newer Pythons abort in pip, and so does a newer NumPy.
micromamba create -q -y -p "$home/python" --platform win-64 -c conda-forge python=3.11
cp "$home"/python/Library/bin/*.dll "$home/python/DLLs"
.venv/bin/pip download -q --platform win_amd64 --python-version 3.11 --only-binary=:all: \
    --dest "$home/wheels" . numpy==2.2.1 colorama hatchling editables
mkdir "$copy"
git ls-files | tar --create --dereference --files-from - | tar --extract --directory "$copy"
export WINEPREFIX="$home/prefix" WINEDEBUG=-all WINEDLLOVERRIDES=winedbg.exe=d LC_ALL=C.UTF-8
export WINEPATH="Z:$home/python" PIP_NO_INDEX=1 PIP_FIND_LINKS="Z:$home/wheels"
unset PYTHONPATH PIP_CERT SSL_CERT_FILE SSL_CERT_DIR
/usr/lib/wine/wine64 winecfg -v win10 2>/dev/null
page=http://127.0.0.1:18642
for installs in 1 0; do
    (cd "$copy/tools" && /usr/lib/wine/wine64 cmd /c synface.bat --no-browser --preview-port 18642 \
        </dev/null 2>&1 | tee "$home/log") &
    until curl -s "$page/setup" | grep -q '"compiled": null'; do kill -0 $!; sleep 1; done
    curl -sf "$page/synface.js" | grep -c "export function follow" >/dev/null
    curl -sf -X POST -H "Origin: $page" "$page/quit" >/dev/null
    wait $!
    [ "$(grep -c Installing "$home/log")" = $installs ]
done
echo "The launcher passed"
