"""Text files, as editors and spreadsheets really save them."""

import gzip

import pytest
from hypothesis import given
from hypothesis import strategies as st

from synface._support.text import read_text
from synface.errors import SynfaceError

UNICODE = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "utf-32-be"]
LINES = st.lists(st.text("az ñ€声😀<?>&#", max_size=8), max_size=4)


@given(LINES, st.sampled_from(UNICODE), st.sampled_from(["\n", "\r\n", "\r"]), st.booleans())
def test_any_unicode_and_any_line_ending(tmp_path_factory, lines, encoding, ending, is_packed):
    data = ending.join(["first", *lines]).encode(encoding)
    (path := tmp_path_factory.getbasetemp() / "a").write_bytes(
        gzip.compress(data) if is_packed else data
    )
    assert read_text(path) == "\n".join(["first", *lines])


@pytest.mark.parametrize(
    ("text", "code_page"),
    [
        ("“Ça va?” Œuf…", "cp1252"),
        ("Привет, мир", "cp1251"),
        ("こんにちは", "cp932"),
        ("é", "cp1252"),
    ],
)
def test_a_named_code_page_is_used_only_if_it_is_not_unicode(tmp_path, text, code_page):
    for encoding in (code_page, "utf-8", "utf-16"):
        (path := tmp_path / "a").write_bytes(text.encode(encoding))
        assert read_text(path, code_page=code_page) == text


def test_an_unnamed_code_page_is_refused_unless_it_shows_only_in_comments(tmp_path):
    (path := tmp_path / "a").write_bytes("# réglages\nfps: 30\n".encode("cp1252"))
    assert read_text(path, comments="#").endswith("\nfps: 30\n")
    path.write_bytes("fps: 30\ndevice: Réel\n".encode("cp1252"))
    with pytest.raises(SynfaceError, match="line 2: not UTF-8"):
        read_text(path, comments="#")


def test_an_empty_file(tmp_path):
    (path := tmp_path / "a").touch()
    assert read_text(path) == ""
