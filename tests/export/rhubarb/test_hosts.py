"""Each host's call, read the way that host reads it."""

import json
import os
import re
import subprocess
import sys
from itertools import pairwise
from pathlib import Path
from xml.etree import ElementTree

import pytest
import soundfile

from synface._support.bundled import DEMO, DEMO_SCRIPT

SCRIPT = DEMO_SCRIPT


@pytest.fixture(scope="module")
def launcher(tmp_path_factory):
    folder = tmp_path_factory.mktemp("a host's folder")
    subprocess.run(
        [Path(sys.executable).with_name("synface-rhubarb"), "--install", folder], check=True
    )
    return folder / "rhubarb"


@pytest.fixture
def rhubarb(launcher):
    def call(*arguments, **options):
        command = [launcher, *map(str, arguments)]
        return subprocess.run(command, capture_output=True, text=True, timeout=600, **options)

    return call


def messages(done):
    return [json.loads(line) for line in done.stderr.splitlines()]


def shapes(cues):
    return {cue["value"] for cue in json.loads(cues)["mouthCues"]}


def test_the_version_is_found_with_nothing_heavy_loaded(rhubarb):
    done = rhubarb("--version", env=os.environ | {"PYTHONPROFILEIMPORTTIME": "1"})
    assert done.returncode == 0 and done.stdout.startswith("\nRhubarb Lip Sync version 1.14.0\n")
    assert re.search(r"version\s+([\d.]+)", done.stdout)[1] == "1.14.0" and "synface" in done.stdout
    assert "argparse" in done.stderr and "numpy" not in done.stderr


@pytest.mark.parametrize("extended", ["GHX", ""])
def test_blender_by_premik(rhubarb, extended):
    done = rhubarb(
        "-f",
        "json",
        "--machineReadable",
        "--extendedShapes",
        extended,
        "-r",
        "pocketSphinx",
        "--dialogFile",
        SCRIPT,
        DEMO,
    )
    values = [line["value"] for line in messages(done) if line["type"] == "progress"]
    assert (
        done.returncode == 0 and values == sorted(set(values)) and (values[0], values[-1]) == (0, 1)
    )
    assert (
        set("ABCDEF" + extended.replace("H", "")) <= shapes(done.stdout) <= set("ABCDEF" + extended)
    )


def test_blender_by_scaredyfish(rhubarb, clip):
    done = rhubarb(
        "-f",
        "json",
        "--machineReadable",
        "--extendedShapes",
        "GHX",
        clip.name,
        "--dialogFile",
        SCRIPT,
        cwd=clip.parent,
    )
    assert json.loads(done.stdout)["metadata"] == {"soundFile": str(clip), "duration": 1.85}


def test_spine_even_with_a_cold_cache(rhubarb, clip, tmp_path):
    options = "--machineReadable --recognizer phonetic --exportFormat json --extendedShapes GX"
    done = rhubarb(*options.split(), clip, env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)})
    kinds = [line["type"] for line in messages(done)]
    assert (kinds[0], set(kinds[1:-1]), kinds[-1]) == ("start", {"progress"}, "success")
    assert {"A", "X"} <= shapes(done.stdout) and "H" not in shapes(done.stdout)


def test_after_effects(rhubarb, clip, tmp_path):
    (empty := tmp_path / "dialog.txt").touch()
    options = [
        "--dialogFile",
        empty,
        "--recognizer",
        "pocketSphinx",
        "--extendedShapes",
        "GHX",
        "--exportFormat",
        "json",
    ]
    options += [
        "--logFile",
        log := tmp_path / "log",
        "--logLevel",
        "fatal",
        "--output",
        tmp_path / "o",
    ]
    assert rhubarb(*options, clip).returncode == 0 and log.read_text() == ""
    assert "A" in shapes((tmp_path / "o").read_text())
    assert rhubarb(*options, tmp_path / "gone.wav").returncode == 1
    assert re.fullmatch(r"\[[\d :-]+\] \[Fatal\] .*gone.wav.*\n", log.read_text())


def test_opentoonz(rhubarb, tmp_path):
    done = rhubarb(
        "-o",
        tmp_path / "o",
        "-f",
        "dat",
        "--datUsePrestonBlair",
        "-d",
        SCRIPT,
        "--datFrameRate",
        30,
        "--machineReadable",
        DEMO,
    )
    for line in done.stderr.splitlines()[1:-1]:
        kind, value = (part.split(": ") for part in line.split(", ")[:2])
        assert kind == ['{ "type"', '"progress"'] and re.fullmatch(r"[01]\.\d\d", value[1])
    head, *rows = (tmp_path / "o").read_text().splitlines()
    numbers, names = zip(*map(str.split, rows), strict=True)
    assert (done.returncode, done.stdout, head) == (0, "", "MohoSwitch1")
    assert {"MBP", "AI", "rest"} <= set(names) <= set("MBP etc E AI O U FV L rest".split())
    assert all(int(a) < int(b) for a, b in pairwise(numbers))
    assert int(numbers[-1]) == 1 + int(30 * soundfile.info(DEMO).duration)


def test_godots_plug_ins_and_vegas(rhubarb, command, clip, tmp_path):
    assert (
        rhubarb(
            "-o",
            tmp_path / "o.json",
            clip,
            "-r",
            "phonetic",
            "-f",
            "tsv",
            "--extendedShapes",
            "GHX",
        ).returncode
        == 0
    )
    piped = rhubarb("-r", "PHONETIC", "-f", "TSV", "--machineReadable", clip).stdout
    assert piped == (tmp_path / "o.json").read_text() == command("export", clip, "-f", "tsv")[1]
    done = rhubarb("-q", "--machineReadable", "--threads", 3, "-f", "xml", "--", clip)
    assert done.stderr == "" and ElementTree.fromstring(done.stdout.encode()).findtext(
        "*/soundFile"
    ) == str(clip)


@pytest.mark.parametrize(
    "options", ["", "-f csv a.wav", "--threads 0 a.wav", "--extendedShapes Q a.wav", "--what a.wav"]
)
def test_bad_arguments_are_plain_text(rhubarb, options):
    done = rhubarb("--machineReadable", *options.split())
    assert (done.returncode, done.stdout) == (1, "") and done.stderr.startswith(
        "synface-rhubarb: error"
    )


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ("-f dat --datFrameRate 12", "between 24 and 100"),
        ("-d gone.txt", "gone.txt"),
        ("--logFile {}", "overwrite"),
    ],
)
def test_a_failure_has_its_reason(rhubarb, clip, options, said):
    done = rhubarb("--machineReadable", *(word.format(clip) for word in options.split()), clip)
    assert (done.returncode, done.stdout) == (1, "") and said in messages(done)[-1]["reason"]


def test_without_the_extra_the_script_is_only_logged(clip, tmp_path):
    code = "import sys; sys.modules['pocketsphinx'] = None\n"
    code += "import synface.cli.rhubarb as r; sys.exit(r.main())"
    done = subprocess.run(
        [sys.executable, "-c", code, "-d", SCRIPT, "--logFile", tmp_path / "log", clip],
        capture_output=True,
    )
    assert (
        done.returncode == 0 and "[Warn] The script was not used" in (tmp_path / "log").read_text()
    )


def test_the_real_program_is_never_overwritten(rhubarb, launcher, tmp_path):
    (tmp_path / "rhubarb").write_bytes(b"\x7fELF")
    assert rhubarb("--install", tmp_path).returncode == 1
    assert (tmp_path / "rhubarb").read_bytes() == b"\x7fELF"
    assert rhubarb("--install", launcher.parent).returncode == 0
