import csv
import io
import json
import shutil
import subprocess
from itertools import pairwise
from xml.etree import ElementTree

import numpy as np
import pytest
import soundfile
from praatio import textgrid

import synface
from synface._support.bundled import DEMO, DEMO_SCRIPT
from tests.harness.processes import SYNFACE
from tests.helpers import agreement, changes, ffmpeg, hear, run


def parsed(text):
    return [(round(line["time"], 3), line["viseme"]) for line in map(json.loads, text.splitlines())]


@pytest.fixture(scope="module")
def wanted(speech):
    return changes(hear(synface.Recognizer(None), speech))


def test_json_lines_are_the_streams_events(command, clip, recognizer):
    code, out, _ = command("export", clip, "--latency", 50)
    lines, events = (
        list(map(json.loads, out.splitlines())),
        hear(recognizer, soundfile.read(clip)[0]),
    )
    assert (code, parsed(out)) == (0, changes(events))
    assert [line["confidence"] for line in lines] == pytest.approx(
        [e.confidence for e in events], abs=1e-4
    )
    assert all(a["end"] == b["time"] for a, b in pairwise(lines))
    assert any(abs(line["segment_confidence"] - line["confidence"]) > 0.02 for line in lines)


@pytest.mark.parametrize(
    "form",
    [
        "-f wav -c pcm_u8", "-f wav -c pcm_s16le", "-f wav -c pcm_s24le -ar 96000 -ac 6",
        "-f wav -c pcm_s32le", "-f wav -c pcm_f32le -ar 44100 -ac 2", "-f wav -c pcm_mulaw",
        "-f flac", "-f ogg -c libvorbis", "-f opus -c libopus", "-f mp3 -b:a 96k", "-f aiff",
    ],
)  # fmt: skip
def test_formats_are_known_by_content(command, tmp_path, wanted, form):
    ffmpeg("-i", DEMO, *form.split(), tmp_path / "any.wav")
    code, out, err = command("export", tmp_path / "any.wav")
    assert (code, err) == (0, "")
    assert agreement(wanted, parsed(out)) > (0.75 if "u8" in form else 0.85)


@pytest.mark.parametrize("kind", ["wav", "flac", "unfinished"])
def test_files_of_unknown_length(command, tmp_path, wanted, kind):
    data = bytearray(ffmpeg("-i", DEMO, "-f", "flac" if kind == "flac" else "wav", "-"))
    if kind == "unfinished":
        data[4:8] = data[data.index(b"data") + 4 : data.index(b"data") + 8] = bytes(4)
    (tmp_path / "piped").write_bytes(data)
    assert agreement(wanted, parsed(command("export", tmp_path / "piped")[1])) > 0.98


@pytest.mark.parametrize(
    ("form", "options"),
    [
        ("-f s16le -ar 48000 -ac 2", "--raw-rate 48000 --raw-channels 2"),
        ("-f wav -c pcm_s24le", ""),
    ],
)
def test_standard_input(wanted, form, options):
    result = run("export", "-", *options.split(), input=ffmpeg("-i", DEMO, *form.split(), "-"))
    assert agreement(wanted, parsed(result.stdout)) > 0.93


def test_rhubarbs_formats_agree(command, clip):
    source = clip.rename(clip.with_name('<a&b> "ñ".wav'))
    document = json.loads(command("export", source, "-f", "json")[1])
    cues = [(cue["start"], cue["end"], cue["value"]) for cue in document["mouthCues"]]
    assert document["metadata"] == {"soundFile": source.name, "duration": 1.85}
    assert (cues[0][0], cues[-1][1]) == (0, 1.85) and len(cues) > 8
    assert all(a[1] == b[0] and a[2] != b[2] for a, b in pairwise(cues))
    assert {"A", "G", "X"} <= {cue[2] for cue in cues} <= set("ABCDEFGHX")
    root = ElementTree.fromstring(command("export", source, "-f", "xml")[1].encode())
    assert root.findtext("metadata/soundFile") == source.name
    assert [
        (float(c.get("start")), float(c.get("end")), c.text) for c in root.iter("mouthCue")
    ] == cues
    rows = [f"{start:.2f}\t{shape}" for start, _, shape in cues]
    assert command("export", source, "-f", "tsv")[1].splitlines() == [*rows, "1.85\tX"]
    head, *rows = command("export", source, "-f", "dat", "--rig", "preston-blair")[1].splitlines()
    numbers, names = zip(*map(str.split, rows), strict=True)
    assert (head, numbers[0], names[-1]) == ("MohoSwitch1", "1", "rest")
    assert all(int(a) < int(b) <= 46 for a, b in pairwise(numbers))
    assert names.count("MBP") == [cue[2] for cue in cues].count("A")


def test_praat_reads_the_textgrid(command, clip, tmp_path):
    assert command("export", clip, "-o", tmp_path / "ö.TextGrid")[0] == 0
    grid = textgrid.openTextgrid(tmp_path / "ö.TextGrid", True, "error")
    events = hear(synface.Recognizer(None), soundfile.read(clip)[0])[:-1]
    assert grid.tierNames == ("phones", "visemes", "confidence") and grid.maxTimestamp == 1.85
    assert [(e.start, e.label) for e in grid.getTier("phones").entries] == [
        (e.time, e.phone) for e in events
    ]


def test_csv_has_the_frames_and_no_formula(command, clip, tmp_path):
    (tmp_path / "rig.yaml").write_text("extends: arkit\nrename: {jawOpen: '=1+1'}")
    out = command("export", clip, "-f", "csv", "--fps", 25, "--rig", tmp_path / "rig.yaml")[1]
    header, *rows = csv.reader(io.StringIO(out))
    frames = synface.animate(soundfile.read(clip)[0], 16_000, "arkit", 25, None)
    assert header[:3] == ["time", "'=1+1", "jawForward"]
    np.testing.assert_allclose(
        np.array(rows, float), [[f.time, *f.weights.values()] for f in frames], atol=1e-4
    )


@pytest.mark.parametrize(
    "form", ["jsonl", "tsv", "json", "xml", "dat", "textgrid", "csv", "livelink"]
)
@pytest.mark.parametrize("samples", [0, 5])
def test_next_to_no_audio(command, tmp_path, form, samples):
    soundfile.write(tmp_path / "a.wav", np.zeros(samples), 16_000)
    code, out, err = command("export", tmp_path / "a.wav", "-f", form)
    assert (code, err) == (0, "")
    if form == "json":
        assert json.loads(out)["mouthCues"] == [{"start": 0, "end": 0, "value": "X"}]


def test_one_bad_file_among_many_costs_only_itself(command, clip, tmp_path):
    data = bytearray(DEMO.read_bytes())
    data[120_000:125_000] = bytes(5_000)
    (tmp_path / "broken.flac").write_bytes(data)
    (tmp_path / "out").mkdir()
    (tmp_path / "out/broken.tsv").write_text("earlier work")
    files = tmp_path / "broken.flac", tmp_path / "gone.wav", clip
    code, _, err = command("export", *files, "-f", "tsv", "-o", tmp_path / "out")
    assert code == 1 and "broken.flac is damaged" in err and "2 of 3 files failed" in err
    assert sorted(path.name for path in (tmp_path / "out").iterdir()) == [
        "broken.tsv",
        f"{clip.stem}.tsv",
    ]
    assert (tmp_path / "out/broken.tsv").read_text() == "earlier work"
    assert command("export", files[0])[:2] == (1, "")


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ("-o {clip} -f tsv", "would overwrite audio"),
        ("-o {folder}/new.wav -f tsv", "no name for a .tsv file"),
        ("-o {folder}/cues.txt", "does not write .txt"),
        ("-o {folder}/line.fbx", "For Blender"),
        ("--rig arkit", "cannot use --rig"),
        ("--mouths {folder}", "cannot use --mouths"),
        ("--avatar me.glb -f tsv", "cannot use --avatar"),
        ("--avatar me.glb -o {folder}/a.mp4", "me.glb: there is no such file"),
        ("-f livelink --fps 24", "30 or 60"),
        ("-f livelink --rig vrm0", "ARKit"),
        ("-f mp4", "needs a file"),
        ("--channel 2", "no channel 2"),
        ("--raw-format f32le", "needs --raw-rate"),
        ("{clip}", "need an output folder"),
        ("a/x.wav b/x.flac -o {folder}", "would both be written"),
        ("-o {folder}/none/x.tsv", "cannot write"),
        ("-f tvs", "did you mean 'tsv'"),
        ("-f tsv --rig arkit", "use --format csv"),
        ("-f csv --rig arkt", "did you mean 'arkit'"),
        ("--latency 301", "nearest valid is 300"),
        ("--fps 0", "1 to 240"),
        ("--model {clip}", "not a synface model"),
    ],
)
def test_mistakes_are_named(command, clip, options, said):
    before = clip.read_bytes()
    code, out, err = command(
        "export", clip, *(o.format(clip=clip, folder=clip.parent) for o in options.split())
    )
    assert code != 0 and out == "" and said in err
    assert clip.read_bytes() == before and list(clip.parent.iterdir()) == [clip]


def test_a_closed_pipe_ends_it_quietly():
    command = [*SYNFACE, "export", DEMO, "-f", "csv", "--fps", "240"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        process.stdout.close()
        assert b"Traceback" not in process.stderr.read()
    assert process.returncode == 141


def test_stopping_leaves_no_half_written_file(tmp_path):
    command = [*SYNFACE, "export", "-", "--raw-rate", "8000", "-o", tmp_path / "a.csv"]
    with subprocess.Popen(command, stdin=subprocess.PIPE) as process:
        process.stdin.write(bytes(400_000))  # more than a pipe holds, so it is at work
        process.stdin.flush()
        process.terminate()
        assert process.wait() == 143
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("voice", "text"),
    [
        ("es", "Mi mamá me mima mucho, vamos a la playa"),
        ("fr", "Bonjour, maman prépare une bonne soupe"),
    ],
)
def test_other_languages_move_plausibly(command, tmp_path, voice, text):
    subprocess.run(
        ["espeak-ng", "-v", voice, "-s", "150", "-w", tmp_path / "a.wav", text], check=True
    )
    timed = parsed(command("export", tmp_path / "a.wav", "--latency", 50)[1])
    assert len({viseme for _, viseme in timed}) >= 6
    assert 5 < len(timed) / timed[-1][0] < 18


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ("-f textgrid --fps 30 --min-hold 80", "--fps, --min-hold: no effect"),
        ("-f tsv --intensity 2", "--intensity: no effect"),
        ("--language de", "without a script"),
        ("-f csv --config {folder}/c.yaml", "motion: articulator"),
    ],
)
def test_an_option_without_effect_draws_a_warning(command, clip, caplog, options, said):
    (clip.parent / "c.yaml").write_text("lips: {articulator_model: my.articulator}")
    code, *_ = command("export", clip, *(o.format(folder=clip.parent) for o in options.split()))
    assert code == 0 and said in caplog.text


def test_an_input_is_never_overwritten(command, clip, tmp_path):
    (rig := tmp_path / "rig.yaml").write_text("extends: arkit")
    (link := tmp_path / "link.csv").symlink_to(rig)
    entry = {"id": "a", "audio": clip.name, "phones": [["SIL", 0, 99]]}
    (manifest := tmp_path / "m.jsonl").write_text(json.dumps(entry))
    (script := tmp_path / "script.txt").write_text("big maps")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    for arguments in (
        ["export", clip, "-f", "csv", "--rig", rig, "-o", rig],
        ["export", clip, "--rig", rig, "-o", link],
        ["export", clip, "-f", "tsv", "-d", script, "-o", script],
        ["eval", manifest, "--hypotheses", manifest],
        ["eval", manifest, "--hypotheses", clip],
    ):
        code, _, err = command(*arguments)
        assert code == 1 and "would overwrite an input" in err
    assert before == {path: path.read_bytes() for path in tmp_path.iterdir()}


def test_a_private_file_stays_private(command, clip, tmp_path):
    (tmp_path / "a.tsv").touch(0o600)
    assert command("export", clip, "-o", tmp_path / "a.tsv")[0] == 0
    assert (tmp_path / "a.tsv").stat().st_mode & 0o777 == 0o600


def test_a_shapes_name_stays_text_in_tsv(command, clip, tmp_path):
    (tmp_path / "rig.yaml").write_text('extends: rhubarb\nrename: {A: "=1+1", B: "a\\tb"}')
    out = command("export", clip, "-f", "tsv", "--rig", tmp_path / "rig.yaml")[1]
    assert {"'=1+1", r"a\tb"} <= {name for _, name in csv.reader(out.splitlines(), "excel-tab")}


@pytest.mark.parametrize("jobs", [1, 2])
def test_a_project_keeps_its_folders_and_finds_its_scripts(tmp_path, jobs):
    takes = tmp_path / "takes [1]"
    for name in ("one/take.flac", "two/take.flac", "two/take.wav", "bad.wav"):
        (takes / name).parent.mkdir(parents=True, exist_ok=True)
        (takes / name).write_bytes(b"junk" * 99 if name == "bad.wav" else DEMO.read_bytes())
    shutil.copy(DEMO_SCRIPT, takes / "one/take.txt")
    result = run("export", takes, "-o", tmp_path / "out", "--jobs", jobs)
    assert result.returncode == 1 and f"1 of 4 files failed:\n  {takes}/bad.wav" in result.stderr
    written = {
        str(p.relative_to(tmp_path / "out")): p.read_text() for p in tmp_path.rglob("*.jsonl")
    }
    assert written.keys() == {"one/take.jsonl", "two/take.flac.jsonl", "two/take.wav.jsonl"}
    assert [name for name, text in written.items() if '"word"' in text] == ["one/take.jsonl"]
    assert run("export", takes / "one/*.flac", "-f", "tsv").returncode == 0


def test_live_link_csv(command, clip):
    header, *rows = csv.reader(command("export", clip, "-f", "livelink")[1].splitlines())
    frames = synface.animate(soundfile.read(clip)[0], 16_000, "arkit", 60, None)
    assert {len(row) for row in [header, *rows]} == {63}
    assert (
        header[:3] + header[16:20]
        == "Timecode BlendShapeCount EyeBlinkLeft JawForward JawRight JawLeft JawOpen".split()
    )
    assert rows[61][:2] == ["00:00:01:01.000", "61"]
    for name in frames[0].weights:
        column = [float(row[header.index(name[0].upper() + name[1:])]) for row in rows]
        assert column == pytest.approx([frame.weights[name] for frame in frames], abs=1e-4)
