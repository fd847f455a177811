import shutil

import pytest
import soundfile
from praatio import textgrid

from synface import SynfaceError
from synface._support.bundled import DEMO
from synface.evaluation.label_files import read_clips
from synface.pipeline.recognizer import pipeline_of

SAID = [(0.0, 2.0, ""), (2.0, 3.5, "P"), (3.5, 6.0, "AH0"), (6.0, 9.0, "N")]
WANTED = [("SIL", 0, 200), ("P", 200, 350), ("AH", 350, 600), ("N", 600, 900)]


@pytest.fixture
def read(tmp_path, recognizer):
    shutil.copy(DEMO, tmp_path / "take.flac")

    def labels():
        (clip,) = read_clips(tmp_path, pipeline_of(recognizer).setup.visemes)
        return [label[:3] for label in clip.phones]

    return labels


@pytest.mark.parametrize("form", ["long_textgrid", "short_textgrid"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "utf-16-be"])
def test_textgrids(read, tmp_path, form, encoding):
    grid, path = textgrid.Textgrid(), tmp_path / "take.TextGrid"
    grid.addTier(textgrid.IntervalTier("words", [(2, 9, 'a "pun" 3!')], 0, 9))
    grid.addTier(textgrid.PointTier("tones", [(3, "H*")], 0, 9))
    grid.addTier(textgrid.IntervalTier("Laute", SAID[1:], 0, 9))
    grid.save(str(path), form, includeBlankSpaces=True)
    path.write_bytes(path.read_text().encode(encoding))
    assert read() == WANTED


def test_timit(read, tmp_path):
    rows = [(0, 2, "h#"), (2, 3, "pcl"), (3, 3.5, "p"), (3.5, 4, "q"), (4, 6, "ax"), (6, 9, "nx")]
    rate = soundfile.info(DEMO).samplerate
    (tmp_path / "TAKE.PHN").write_text(
        "".join(f"{a * rate:.0f} {b * rate:.0f} {p}\n" for a, b, p in rows)
    )
    assert read() == WANTED


@pytest.mark.parametrize("line", ["{2:.0f} {3:.0f} x-{4}+y -31.5\n", "{0:.2f}\t{1:.2f}\t{4}\r\n"])
def test_htk(read, tmp_path, line):
    rows = (line.format(a, b, a * 1e7, b * 1e7, phone.lower() or "sil") for a, b, phone in SAID)
    (tmp_path / "take.lab").write_text("".join(rows))
    assert read() == WANTED


@pytest.mark.parametrize(
    ("text", "said"),
    [("0.0 9.0 xx", "unknown phone 'xx'"), ("hello there", "line 1"), ("0 9000 aa", "100 ns")],
)
def test_a_mistake_is_named_with_its_file(read, tmp_path, text, said):
    (tmp_path / "take.lab").write_text(text)
    with pytest.raises(SynfaceError, match=f"take.lab: .*{said}"):
        read()
