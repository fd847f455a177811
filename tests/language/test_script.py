import pytest
from hypothesis import given
from hypothesis import strategies as st

from synface import SynfaceError
from synface.language.pronouncer import Pronouncer, written_words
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


@pytest.mark.parametrize(
    ("written", "spoken"),
    [
        ("KP5820936", "K. P. five eight two zero nine three six"),
        ("45mph", "forty five miles per hour"),
        ("5km", "five kilometers"),
        ("-5°F", "minus five degrees fahrenheit"),
        ("bob@example.com", "bob at example dot com"),
    ],
)
def test_codes_units_and_addresses_are_read_out(english, written, spoken):
    (word,) = english.words(f"({written}).")
    assert sum((said.ways[0] for said in english.words(spoken)), ()) in word.ways


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("Bob :( my five :) maps", "Bob my five maps"),
        ("Bob (my five\n\nbig maps (sighs) go) on", "Bob my five big maps go on"),
        ("Bob (my\n1) five", "Bob my five"),
        ("I <3 you, 2 > 1", "I 3 you 2 1"),
        ("WARNING: go\nBO: my\nBO: maps", "WARNING go my maps"),
        ("1\n00:00:00,000 --> 00:00:02,700\nfive<br>big\\Nmaps<BR/>go", "five big maps go"),
        ("1 0:00:00,0 --> 0:00:02,7 five 2 0:00:03,0 --> 0:00:04,0 big maps", "five big maps"),
    ],
)
def test_only_real_directions_and_names_are_left_out(text, words):
    assert written_words(spoken_text(text)) == words.split()


@pytest.mark.parametrize(("language", "text"), [("ar", "كَتَبَ الوَلَدُ"), ("he", "שָׁלוֹם עוֹלָם")])
def test_vowel_marks_stay_in_their_words(language, text):
    assert len(Pronouncer(language).words(text)) == 2


def test_a_long_phrase_without_spaces_is_kept():
    text = "วันนี้อากาศดีมากเราจึงไปเที่ยวทะเลกับครอบครัวและเพื่อนของเราทุกคนที่โรงเรียน"
    assert "".join(word.text for word in Pronouncer("th").words(text)) == text
