"""Whatever people's programs write is read to its end, in its own time, or refused by name."""

import socket

import numpy as np
import pytest
import soundfile
from scipy.signal import correlate

import synface
from synface.audio.files import AudioFile, InputOptions, read_speech
from synface.audio.formats.wav import PcmLayout
from synface.audio.mislabelled import FormatCheck
from synface.audio.resampler import resample
from tests.helpers import ffmpeg, run

VIDEO = "-f lavfi -i color=s=32x32:r=25:d=3.6 -itsoffset 0.44"


@pytest.fixture(scope="module")
def source(speech, tmp_path_factory):
    soundfile.write(path := tmp_path_factory.mktemp("source") / "a.wav", speech[:48_000], 16_000)
    return path


def made(source, options, before=""):
    """A last word of - writes as into a pipe, where no header can be mended afterwards."""
    if options.endswith(" -"):
        return ffmpeg(*before.split(), "-i", source, *options.split())
    ffmpeg(*before.split(), "-i", source, *options.split(), path := source.with_name("made"))
    return path.read_bytes()


def heard(tmp_path, data):
    (tmp_path / "misleading.raw").write_bytes(data)
    return read_speech(tmp_path / "misleading.raw")


def place(audio, speech, start=4_000):
    """When the speech begins in `audio`, in seconds, judged by a second of it."""
    match = correlate(audio, piece := speech[start : start + 16_000], "valid")
    found = audio[match.argmax() :][:16_000]
    assert np.corrcoef(found, piece)[0, 1] > 0.8
    return (match.argmax() - start) / 16_000


@pytest.mark.parametrize(
    "options",
    [
        "-f ipod",
        "-f ipod -ar 44100 -ac 2",
        "-f ipod -c alac",
        "-f 3gp -c aac",
        "-f caf",
        "-f mp4 -c flac -strict -2",
        "-f mp4 -c libopus",
        "-f mp4 -c libmp3lame",
        "-f mov -c pcm_s16le",
        "-f mov -c pcm_s24le -ac 2",
        "-f mov -c pcm_f32be",
        "-f mov -c pcm_s16le -ar 96000",
        "-f webm",
        "-f webm -live 1 -",
        "-f webm -c libvorbis",
        "-f webm -ac 6",
        "-f wav -rf64 always",
        "-f matroska -c flac",
        "-f matroska -c pcm_s16le",
        "-f matroska -c alac",
        "-f wav -c adpcm_ms",
        "-f mp3",
        "-f mp3 -ar 48000 -ac 2",
        "-f opus",
        "-f ogg",
        "-f oga -c flac",
        "-f w64",
        "-f au",
    ],
)
def test_each_format_is_whole_and_on_time(tmp_path, source, speech, caplog, options):
    audio = heard(tmp_path, made(source, options))
    assert len(audio) / 16_000 == pytest.approx(3, abs=0.08 if "alac" not in options else 0.3)
    assert [place(audio, speech, at) for at in (4_000, 28_000)] == pytest.approx([0, 0], abs=0.01)
    assert caplog.text == ""


@pytest.mark.parametrize(
    "options",
    [
        "-f adts",
        "-f mp4 -movflags frag_keyframe+empty_moov -frag_duration 500000 -",
        "-f mp2",
        "-f mp4 -movflags frag_keyframe+empty_moov+omit_tfhd_offset -frag_duration 500000 -",
        "-f mp4 -movflags dash -",
        "-f matroska -c aac",
        "-f matroska -c libmp3lame",
        "-q:a 2 -f mp3 -",
    ],
)
def test_formats_that_do_not_state_their_delay(tmp_path, source, speech, options):
    audio = heard(tmp_path, made(source, f"-ar 44100 {options}"))
    assert -0.01 <= place(audio, speech, 28_000) < 0.03 and 2.98 < len(audio) / 16_000 < 3.1


@pytest.mark.parametrize(
    "form",
    ["mp4", "mov -c:a pcm_s16le", "webm -c:v libvpx", "matroska -c:a flac", "mpegts -c:a ac3"],
)
def test_a_films_sound_keeps_the_films_time(tmp_path, source, speech, form):
    audio = heard(tmp_path, made(source, f"-ar 48000 -f {form}", VIDEO))
    assert place(audio, speech) == pytest.approx(0.44, abs=0.015)


def test_a_cut_made_without_encoding_starts_where_it_was_cut(tmp_path, source, speech):
    (tmp_path / "a.m4a").write_bytes(made(source, "-f ipod"))
    audio = heard(tmp_path, made(tmp_path / "a.m4a", "-c copy -f ipod", "-ss 0.7"))
    assert place(audio, speech, 20_000) == pytest.approx(-0.7, abs=0.005)


def test_long_aac_has_no_seams(tmp_path, source):
    data = made(source, "-ar 44100 -f adts", "-stream_loop 8")
    (tmp_path / "a.aac").write_bytes(data)
    wanted = np.frombuffer(ffmpeg("-i", tmp_path / "a.aac", "-f", "f32le", "-"), np.float32)
    with AudioFile(tmp_path / "a.aac") as audio:
        assert np.abs(audio.read() - wanted).max() < 0.05  # they differ in their noise


@pytest.mark.parametrize(
    "options", ["-f mp3", "-q:a 2 -f mp3 -", "-f opus -", "-f ogg", "-f wav", "-f webm", "-f adts"]
)
def test_joined_files_are_read_to_the_end(tmp_path, source, speech, options):
    parts = [made(source, f"-ar {rate} {options}") for rate in (48_000, 24_000, 48_000)]
    audio = heard(tmp_path, b"".join(parts))
    assert len(audio) / 16_000 == pytest.approx(9, abs=0.25)
    assert 0 <= place(audio[-56_000:], speech) < 0.51


@pytest.mark.parametrize("options", ["-f wav", "-f mp3", "-f ipod"])
def test_standard_input_takes_any_format_and_joined_wavs(source, options):
    copies = 1 if "ipod" in options else 2
    result = run("export", "-", "-f", "tsv", input=made(source, options) * copies)
    assert float(result.stdout.split()[-2]) == pytest.approx(3 * copies, abs=0.05)


def test_a_wav_that_understates_its_length(tmp_path, source):
    data = bytearray(source.read_bytes())
    data[40:44] = (32_000).to_bytes(4, "little")
    assert len(heard(tmp_path, data)) == 48_000


@pytest.mark.parametrize(
    "options",
    [
        "-f wav",
        "-f aiff",
        "-f flac",
        "-f mp3",
        "-page_duration 200000 -f ogg",
        "-f opus",
        "-f webm",
        "-f webm -live 1 -",
        "-f adts -ar 48000",
        "-f ipod -movflags faststart",
    ],
)
def test_a_cut_file_gives_what_it_has_and_a_warning(tmp_path, source, speech, caplog, options):
    data = made(source, options)
    audio = heard(tmp_path, data[: len(data) * 3 // 4])
    assert -0.01 < place(audio, speech) < (0.03 if "adts" in options else 0.01)
    assert len(audio) < 42_000
    assert "is cut short" in caplog.text


@pytest.mark.parametrize(
    "options", ["-f asf -c wmav2", "-f ac3 -ar 48000", "-f ipod -ac 6", "-f avi -c pcm_u8"]
)
def test_rarer_formats(tmp_path, source, options):
    assert len(heard(tmp_path, made(source, options))) / 16_000 == pytest.approx(3, abs=0.1)


@pytest.mark.parametrize(
    "options", ["-page_duration 20000 -f opus", "-c libvorbis -f webm", "-c flac -f matroska"]
)
def test_a_jump_in_the_time_stamps_is_silence(tmp_path, source, speech, options):
    late = "-af aresample=48000,asetpts=PTS+gte(T\\,1.5)*2/TB"
    audio = heard(tmp_path, made(source, f"{late} {options}"))
    assert [place(audio, speech, at) for at in (4_000, 28_000)] == pytest.approx([0, 2], abs=0.02)
    assert np.abs(audio[28_000:54_000]).max() < 1e-3


def test_the_default_track_is_heard_unless_another_is_chosen(command, tmp_path, source, caplog):
    both = "-map 0 -map 1 -disposition:a:0 0 -disposition:a:1 default -c flac -f matroska"
    (path := tmp_path / "a.mkv").write_bytes(made(source, both, "-f lavfi -i sine=220:d=3"))
    assert command("export", path)[1].count("\n") > 15
    assert "has 2 sound tracks; hearing track 2" in caplog.text and "no speech" not in caplog.text
    assert command("export", path, "--track", 1)[1].count("\n") < 4
    assert caplog.text.count("a.mkv: there is sound, but no speech") == 1
    for file, track in ((path, 3), (source, 2)):
        code, _, err = command("export", file, "--track", track)
        assert code == 1 and f"no sound track {track}" in err


def test_a_delay_that_only_itunes_states(tmp_path, source, speech):
    data = made(source, "-ar 44100 -use_editlist 0 -f ipod")

    def box(name, *parts):
        return (8 + sum(map(len, parts))).to_bytes(4) + name + b"".join(parts)

    gapless = box(b"data", (1).to_bytes(4), bytes(4), b" 00000000 00000400 00000000 " + b"0" * 16)
    names = box(b"mean", bytes(4), b"com.apple.iTunes"), box(b"name", bytes(4), b"iTunSMPB")
    tag, data = box(b"----", *names, gapless), bytearray(data)
    for name in (b"moov", b"udta", b"meta", b"ilst"):  # each ends the file
        at = data.rindex(name) - 4
        data[at : at + 4] = (int.from_bytes(data[at : at + 4]) + len(tag)).to_bytes(4)
    assert place(heard(tmp_path, data + tag), speech) == pytest.approx(0, abs=0.003)


def test_damage_in_the_middle_is_reported_and_time_stays_true(tmp_path, source, speech, caplog):
    data = bytearray(made(source, "-ar 44100 -f ipod"))
    data[9000:9600] = b"\xaa" * 600
    assert place(heard(tmp_path, data), speech, 28_000) == pytest.approx(0, abs=0.01)
    assert "is damaged at" in caplog.text


def test_a_playlist_or_a_url_reaches_nowhere(tmp_path, source):
    with socket.create_server(("127.0.0.1", 0)) as listener:
        url = f"http://127.0.0.1:{listener.getsockname()[1]}/a.wav"
        for text in (
            f"#EXTM3U\n#EXT-X-TARGETDURATION:3\n#EXTINF:3,\n{url}\n#EXT-X-ENDLIST\n",
            f"ffconcat version 1.0\nfile '{source}'\n",
        ):
            with pytest.raises(synface.SynfaceError, match="not audio"):
                heard(tmp_path, text.encode())
        with pytest.raises(synface.SynfaceError, match="No such file"):
            read_speech(url)
        listener.setblocking(False)
        with pytest.raises(BlockingIOError):
            listener.accept()


@pytest.mark.parametrize(
    "options", ["-f ipod", "-f webm", "-f mp3", "-f wav", "-f opus", "-f mp4 -movflags dash -"]
)
def test_any_damage_is_read_or_refused(tmp_path, source, options):
    whole, rng = (
        np.frombuffer(made(source, f"-t 0.4 {options}"), np.uint8),
        np.random.default_rng(0),
    )
    for _ in range(60):
        data = whole[: rng.choice([len(whole), rng.integers(1, len(whole))], p=[0.8, 0.2])].copy()
        data[rng.integers(-700, 700, 4) % len(data)] = rng.integers(256, size=4)
        try:
            heard(tmp_path, data.tobytes())
        except synface.SynfaceError as error:
            assert "misleading.raw" in str(error)


@pytest.mark.parametrize("form", ["f32le", "s24be", "u8", "mulaw"])
def test_bare_samples(command, tmp_path, source, form):
    (path := tmp_path / "a.raw").write_bytes(made(source, f"-ar 24000 -f {form}"))
    with AudioFile(path, InputOptions(PcmLayout(24_000, 1, form))) as audio:
        assert np.corrcoef(resample(audio.read(), 24_000), read_speech(source))[0, 1] > 0.97
    code, _, err = command("export", path)
    assert code == 1 and "--raw-rate" in err and "--raw-format" in err
    if form in ("f32le", "mulaw"):
        code, out, err = command("export", path, "--raw-rate", 24_000)
        assert (code, out) == (1, "") and f"--raw-format {form}" in err


@pytest.mark.parametrize("said", ["s16le", "s16be", "mulaw", "alaw"])
@pytest.mark.parametrize("form", ["s16le", "s16be", "mulaw", "f32le"])
@pytest.mark.parametrize("rate", [8000, 24_000])
def test_a_wrong_form_is_named(source, said, form, rate):
    check = FormatCheck(said)
    check.take(made(source, f"-ar {rate} -f {form}"))
    if (said, form) != ("alaw", "mulaw"):  # which still sounds like the voice
        assert check.found == (None if form == said else form)


def test_a_file_with_a_header_is_not_taken_for_bare_samples(command, source):
    code, out, err = command("export", source, "--raw-rate", 8000)
    assert (code, out) == (1, "") and "leave --raw-rate out" in err


def test_a_tag_in_a_legacy_code_page_does_no_harm(tmp_path, source, speech):
    data = made(source, "-metadata title=cafX -f ipod").replace(b"cafX", b"caf\xe9")
    assert place(heard(tmp_path, data), speech) == pytest.approx(0, abs=0.01)
