"""Reads an actor's script or a subtitle file, and keeps only the words that are to be spoken."""

import html
import re
from collections import Counter
from pathlib import Path
from typing import NamedTuple

from synface._support.text import read_text
from synface.errors import SynfaceError
from synface.language.pronouncer import Pronouncer, Word, code_page

_MAX_BYTES = 10**7
_DOCUMENT_MAGIC = ("PK\3\4", "%PDF", "{\\rtf")  # the first is a zip, such as .docx or .odt

_TRAILING_SPACE = re.compile(r"(?m)(?<![ \t\xa0])[ \t\xa0]+$")
_TERMINAL_COLOUR = re.compile(r"\x1b\[[\d;]*m")
# WebVTT's header and notes, each of which ends at a blank line.
_VTT_BLOCK = re.compile(r"(?m)^(?:WEBVTT|NOTE|STYLE|REGION)\b.*(?:\n.+)*")
_TIME = r"(?:\d+:)?\d+:\d+(?:[,.:]\d+)?"
_CUE_HEADER = re.compile(
    r"(?m)(?:^(?:(?:(?<=\n\n)|\A)(?!.*->).*\n|\s*\d+\s*\n)\s*|(?<!\S)\d+ +)?"  # a name or number
    rf"(?<![\d:]){_TIME}\s*-+>\s*{_TIME}"
    r"(?: +[A-Za-z]\w*:\S+)*"  # settings, such as line:0
)
_LINE_BREAK = re.compile(r"(?i:</?(?:br|p|div|li)\b[^<>\n]{0,100}>)|\\[Nnh]")  # of HTML and ASS
_MARKUP_TAG = re.compile(rf"<(?:/?[A-Za-z][\w.-]*(?:[ /][^<>\n@]{{0,200}})?|{_TIME})>")
# Smileys and list markers such as "1)", whose brackets must not be taken for a stage direction's.
_STRAY_BRACKET = re.compile(
    r"(?<!\w)[:;=]['-]?[()\[\]]+|(?<=\w)[:;]-?[()]+(?!\w)|(?m:^[ \t]*\w{1,2}\))"
)
# A name in capitals at the start of a line, perhaps a direction in brackets, and a colon.
_SPEAKER = re.compile(r"(?m)^[ \t-]*([A-Z][A-Z .'\d]{0,30}?) ?([(\[][^\n:]{0,60}[)\]] ?)?:(?=\s)")
_BRACKETS = ((r"\[", r"\]"), ("(\uff08", ")\uff09"), ("{", "}"))  # with full-width parentheses
# It is short and within one paragraph, so that a bracket that is never closed cannot take the rest.
_STAGE_DIRECTION = re.compile(
    "|".join(
        rf"[{opening}](?:(?!\n\n)[^{opening}{closing}]){{0,300}}[{closing}]"
        for opening, closing in _BRACKETS
    )
)


class Script(NamedTuple):
    """The words that a recording should contain.

    Attributes:
        words: In order, with their pronunciations.
        is_english: If not, the phones are only the nearest English ones to the true sounds.
    """

    words: list[Word]
    is_english: bool


def read_script(path: Path, pronouncer: Pronouncer) -> Script:
    """Read plain text, SRT or WebVTT, in the pronouncer's language.

    Raises:
        SynfaceError: The file cannot be read, is over 10 MB, or is not plain text.
    """
    text = read_text(path, code_page=code_page(pronouncer.base_language), max_bytes=_MAX_BYTES)
    if text.startswith(_DOCUMENT_MAGIC) or "\0" in text.rstrip("\0"):
        raise SynfaceError(f"{path} is not plain text; save the script as .txt, .srt or .vtt")
    return parse_script(text, pronouncer)


def parse_script(text: str, pronouncer: Pronouncer) -> Script:
    """Return the spoken words of a script's text, in the pronouncer's language."""
    return Script(pronouncer.words(spoken_text(text)), pronouncer.base_language == "en")


def spoken_text(text: str) -> str:
    """Remove subtitles' times, markup, speakers' names in capitals, and directions in brackets."""
    text = _TRAILING_SPACE.sub("", text)
    if text.lstrip().startswith("WEBVTT"):
        text = _VTT_BLOCK.sub("", text.lstrip())
    text = _TERMINAL_COLOUR.sub("", text)
    if "->" in text:
        text = _CUE_HEADER.sub("\n\n", text)
    text = _LINE_BREAK.sub("\n", text)
    text = _MARKUP_TAG.sub("", text)
    text = html.unescape(text)
    text = _STRAY_BRACKET.sub(" ", text)
    text = _without_speaker_names(text)
    return _STAGE_DIRECTION.sub(" ", text)


def _without_speaker_names(text: str) -> str:
    """Remove each name that comes more than once, or with a direction.

    Capitals that come once may be spoken, as in "WARNING: ...". If they are not, that does little
    harm, since the script follower can skip words.
    """
    uses = Counter(name for name, _ in _SPEAKER.findall(text))

    def replacement(match: re.Match[str]) -> str:
        name, direction = match.groups()
        return "" if direction or uses[name] > 1 else match[0]

    return _SPEAKER.sub(replacement, text)
