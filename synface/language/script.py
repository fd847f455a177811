"""An actor's script or a subtitle file, as the words that are to be spoken."""

import html
import re
from pathlib import Path
from typing import NamedTuple

from synface._support.text import read_text
from synface.errors import SynfaceError
from synface.language.pronouncer import Pronouncer, Word, code_page

_LARGEST = 10**7  # bytes
_TIME = r"(?:\d+:)?\d+:\d+(?:[,.:]\d+)?"
# A cue's number or name, and its times; and WebVTT's header and notes, which end at a blank line.
_CUE = re.compile(rf"(?m)^(?:(?:(?<=\n\n)|\A).*\n|\s*\d+\s*\n)?\s*{_TIME}\s*-+>\s*{_TIME}.*$")
_VTT_BLOCK = re.compile(r"(?m)^(?:WEBVTT|NOTE|STYLE|REGION)\b.*(?:\n.+)*")
_DIRECTION = re.compile(r"\[[^\[\]]{0,500}\]|[(\uff08][^()\uff09]{0,500}[)\uff09]|\{[^{}]{0,500}\}")
_MARKUP = re.compile(r"<[^<>\n]{0,200}>")
_SPEAKER = re.compile(r"(?m)^[ \t-]*[A-Z][A-Z .'\d]{0,30}:(?=\s)")
_DOCUMENTS = ("PK\3\4", "%PDF", "{\\rtf")


class Script(NamedTuple):
    words: list[Word]
    is_english: bool


def read_script(path: Path, pronouncer: Pronouncer) -> Script:
    text = read_text(path, code_page=code_page(pronouncer.family), most=_LARGEST)
    if text.startswith(_DOCUMENTS) or "\0" in text.rstrip("\0"):
        raise SynfaceError(f"{path} is not plain text; save the script as .txt, .srt or .vtt")
    return Script(pronouncer.words(spoken_text(text)), pronouncer.family == "en")


def spoken_text(text: str) -> str:
    """Without subtitles' times, markup, speakers' names in capitals, and directions in brackets."""
    text = re.sub(r"(?m)(?<![ \t\xa0])[ \t\xa0]+$", "", text)
    if text.lstrip().startswith("WEBVTT"):
        text = _VTT_BLOCK.sub("", text.lstrip())
    text = html.unescape(_MARKUP.sub("", _CUE.sub("\n", text) if "->" in text else text))
    return _SPEAKER.sub("", _DIRECTION.sub(" ", text))
