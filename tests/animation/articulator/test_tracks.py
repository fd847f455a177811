"""Lip tracks as people save them."""

import gzip
import json

import numpy as np
import pytest

from synface.animation.articulator.recordings import find_recordings
from synface.animation.articulator.tracks import Track, read_track
from synface.errors import SynfaceError

PLAIN = "time,opening,width\n0.0,0.5,4.0\n0.04,,4.5\n0.08,1.5,-5.0\n"
NAN = np.nan


def track(tmp_path, content):
    path = tmp_path / "lips.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_track(path)


@pytest.mark.parametrize(
    "content",
    [
        PLAIN,
        PLAIN.encode("utf-8-sig"),
        PLAIN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
        PLAIN.replace(",", ";").replace(".", ","),
        "sep=;\n" + PLAIN.replace(",", ";"),
        "Take 3, left camera\n\n" + PLAIN.replace("\n", "\n,,\n\n"),
        PLAIN.upper().replace(",", " , "),
        PLAIN.replace(",,", ",#N/A,").replace("-", "\u2212"),
        PLAIN.replace("\n", ",\n"),
        PLAIN.replace("0.08", "# the light changed\ntime,opening,width\n0.08"),
        '"Time","Opening","Width"\n"0","0,5","4"\n"0,04","NaN","4,5"\n"0,08","1,5","-5"',
        "Width (mm),note,Time [ms],opening_mm\n4,a,0,.5\n4.5,b,40\n-5,c,80,15e-1\n",
        "time,opening,width,opening_speed,time_stamp\n0,.5,4,9,9\n.04,,4.5,9,9\n.08,1.5,-5,9,9",
    ],
)
def test_every_spelling_gives_the_same_track(tmp_path, content):
    found = track(tmp_path, content)
    np.testing.assert_allclose(found.times, [0, 0.04, 0.08])
    np.testing.assert_array_equal(found.values, [[0.5, 4], [NAN, 4.5], [1.5, -5]])


@pytest.mark.parametrize("content", ["time,opening\n0,1\n1,2", "time,opening,width\n0,1,\n1,2,"])
def test_width_is_optional(tmp_path, content):
    assert track(tmp_path, content).values.tolist() == [[1], [2]]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "no row names the columns"),
        ("0,1\n1,2\n", "no row names the columns"),
        ("time,opening\n", "two or more rows"),
        ("time,opening\n0,1\n1,wide\n", "line 3: opening must be a number or empty, not 'wide'"),
        ("time,opening\n0,1\n1,inf\n", "line 3: opening must be a number"),
        ("time,opening\n1,1\n0.5,2\n", "line 3: times must rise"),
        ("time,opening\n0,1\n,2\n", "line 3 has no time"),
        ("time,opening\n0,04,1,5\n", "line 2 has more values .* semicolons"),
        ("time,opening,Opening\n0,1,1\n", "more than one column is called opening"),
        ("time (min),opening\n0,1\n1,2\n", "time must be in s or ms"),
        ('time_ms,opening\n960,1.5\n"1,000",2.5\n', "line 3: .*'1,000'.* thousands"),
        ("time,opening\n" + "1" * 200_000, "not a CSV file"),
    ],
)
def test_a_bad_track_names_its_cause(tmp_path, content, cause):
    with pytest.raises(SynfaceError, match=rf"lips\.csv: .*{cause}"):
        track(tmp_path, content)


def test_frames_are_interpolated_but_not_across_gaps():
    times = np.array([0, 2, 4, 6, 8, 14, 16]) / 100
    frames = Track(times, np.array([[0, 2, NAN, 6, 8, 14, 16]]).T).at_frames(18)
    expected = [0, 1, 2, NAN, NAN, NAN, 6, 7, 8, NAN, NAN, NAN, NAN, NAN, 14, 15, 16, NAN]
    np.testing.assert_allclose(frames[:, 0], expected)


def test_a_folder_pairs_tracks_with_audio(tmp_path):
    with pytest.raises(SynfaceError, match="neither CSV tracks"):
        find_recordings(tmp_path)
    (tmp_path / "day 1").mkdir()
    (tmp_path / "day 1/take.2.CSV").write_text(PLAIN)
    (tmp_path / "day 1/._take.2.CSV").write_bytes(b"\0\5\x16\7")
    (tmp_path / "take.2.wav").touch()
    with pytest.raises(SynfaceError, match="no audio beside it"):
        find_recordings(tmp_path)
    with pytest.raises(SynfaceError, match="is audio; name its track"):
        find_recordings(tmp_path / "take.2.wav")
    (tmp_path / "day 1/Take.2.WAV").touch()
    for source in tmp_path, tmp_path / "day 1/take.2.CSV":
        assert [r.audio for r in find_recordings(source)] == [tmp_path / "day 1/Take.2.WAV"]


def test_a_corpus_folder_gives_its_train_split(tmp_path):
    entry = {"audio": "a.opus", "opening": [1, None, 3], "width": [4, 5, 6], "words": [["a", 1, 9]]}
    (tmp_path / "train.jsonl.gz").write_bytes(gzip.compress(json.dumps(entry).encode()))
    (tmp_path / "dev.jsonl").write_text('\n{"audio": "b.opus"}')
    (recording,) = find_recordings(tmp_path)
    assert (recording.audio, recording.words) == (tmp_path / "a.opus", (("a", 1, 9),))
    np.testing.assert_allclose(recording.track.times, [0, 0.04, 0.08])
    np.testing.assert_array_equal(recording.track.values, [[1, 4], [NAN, 5], [3, 6]])
    with pytest.raises(SynfaceError, match="line 2: the field 'opening' is missing"):
        find_recordings(tmp_path / "dev.jsonl")
