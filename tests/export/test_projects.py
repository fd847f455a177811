"""Folders, scripts and workers, as people really have them."""

import json
import logging
import shutil
import subprocess
import unicodedata

import psutil
import pytest
import soundfile

from tests.harness.processes import SYNFACE, Process, wait_for


def spoken(path, text):
    subprocess.run(["espeak-ng", "-v", "en-us", "-w", path, text], check=True)
    return path


def words(out):
    return list(dict.fromkeys(filter(None, (json.loads(x)["word"] for x in out.splitlines()))))


@pytest.mark.parametrize("code", ["KP5820936", "Ж" * 70, "zzq1"])
def test_a_word_that_cannot_be_read_costs_only_itself(command, tmp_path, code):
    said = "Your booking is K P 5 8 2 0 9 3 6, and the limit is 45 miles per hour."
    (script := tmp_path / "a.txt").write_text(f"Your booking is {code}, and the limit is 45mph.")
    found = words(command("export", spoken(tmp_path / "a.wav", said), "-d", script)[1])
    assert {"booking", "limit", "45mph"} <= set(found)
    assert code in found or code != "KP5820936"


def test_a_folders_scripts_are_found_and_counted(command, tmp_path, caplog):
    caplog.set_level(logging.INFO, "synface")
    (takes := tmp_path / "takes").mkdir()
    (elsewhere := tmp_path / "elsewhere").mkdir()
    (takes / "linked").symlink_to(elsewhere)
    (elsewhere / "loop").symlink_to(takes)
    take = spoken(tmp_path / "take.wav", "Bob packed my five big maps.")
    for recording, script in {
        "a.wav": "a.en.srt",
        "b.wav": "b.wav.txt",
        "c.bwf": "C.txt",
        unicodedata.normalize("NFD", "é.wav"): "é.txt",
        "linked/d.wav": "linked/d.en-US.vtt",
        "f.wav": "f.de.srt",
    }.items():
        shutil.copy(take, takes / recording)
        (takes / script).write_text("Bob packed my five big maps.")
    assert command("export", takes, "-o", tmp_path / "out")[0] == 0
    assert "recordings exported: 6; with a script: 5" in caplog.text
    assert "maps" in words((tmp_path / "out/linked/d.jsonl").read_text())
    assert "maps" in words(command("export", takes / "b.wav")[1])
    assert '"word"' not in command("export", takes / "b.wav", "--no-transcript")[1]
    assert command("export", takes / "a.wav", takes / "f.wav", "-o", tmp_path / "two")[0] == 0
    assert "maps" in words((tmp_path / "two/a.jsonl").read_text())
    assert '"word"' not in (tmp_path / "two/f.jsonl").read_text()


@pytest.mark.parametrize("option", ["--model", "--rig", "--config"])
def test_an_avatar_in_the_wrong_option_is_redirected(command, clip, tmp_path, option):
    (path := tmp_path / "me.vrm").write_bytes(b"glTF" + bytes(2 * 10**6))
    code, _, err = command("export", clip, "-f", "csv", option, path)
    assert code == 1 and "--avatar" in err


def test_workers_end_with_their_parent(tmp_path, speech):
    for name in "ab":
        soundfile.write(tmp_path / f"{name}.wav", speech.repeat(300), 16_000)
    options = "-f", "csv", "--rig", "arkit", "--jobs", 2, "-o", tmp_path / "out"
    with Process(*SYNFACE, "export", tmp_path, *options) as export:
        wait_for(lambda: len(list(tmp_path.glob("out/.*"))) == 2, "both workers")
        workers = psutil.Process(export.popen.pid).children()

    def is_gone(worker):
        return not worker.is_running() or worker.status() == psutil.STATUS_ZOMBIE

    wait_for(lambda: all(map(is_gone, workers)), "the workers to end")
    assert not list((tmp_path / "out").iterdir())
