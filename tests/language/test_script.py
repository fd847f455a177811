import pytest
from hypothesis import given
from hypothesis import strategies as st

from synface import SynfaceError
from synface.language.pronouncer import Pronouncer
from synface.language.script import read_script, spoken_text

SRT = "1\n00:00:01,000 --> 00:00:02,500\n<i>Café</i> 42,\n\n"
SRT += "2\n00:00:03,000 --> 00:00:04,000\n- don't!\n"
VTT = "WEBVTT - mine\n\nNOTE skip\nthis\n\nintro\n00:01.000 --> 00:02.000 line:0\n<v Bo>Café 42\n\n"
VTT += "00:03.000 --> 00:04.000\ndon&#39;t\n"


@pytest.fixture(scope="module")
def english():
    return Pronouncer()


@pytest.mark.parametrize("text", [SRT, VTT, "ANNA (softly): Café… [a door\nslams] 42 — don\u2019t"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_only_the_spoken_words_are_kept(tmp_path, english, text, encoding):
    (path := tmp_path / "script").write_bytes(text.replace("\n", "\r\n").encode(encoding))
    assert [word.text for word in read_script(path, english).words] == ["Café", "42", "don't"]


@pytest.mark.parametrize(
    ("written", "spoken"),
    [
        ("42", "forty two"),
        ("1984", "nineteen eighty four"),
        ("3rd", "third"),
        ("$5", "five dollars"),
    ],
)
def test_numbers_are_read_out(english, written, spoken):
    assert (
        sum((word.ways[0] for word in english.words(spoken)), ()) in english.words(written)[0].ways
    )


@pytest.mark.parametrize(
    ("language", "text", "phones"),
    [("de", "Mama", "M AA M AA"), ("es", "peso", "P EH S AO"), ("ja", "海", "UW M IY")],
)
def test_other_languages(language, text, phones):
    assert Pronouncer(language).words(text)[0].ways == [tuple(phones.split())]


@given(st.text(max_size=80))
def test_any_text_gives_words_with_phones(english, text):
    assert all(way for word in english.words(spoken_text(text)) for way in word.ways)


def test_a_word_processors_file_is_refused(tmp_path, english):
    (path := tmp_path / "script.rtf").write_text(r"{\rtf1 hello}")
    with pytest.raises(SynfaceError, match="not plain text"):
        read_script(path, english)
