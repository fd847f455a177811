"""An actor's script or a subtitle file, as the words that are to be spoken."""

import html
import re
from collections import Counter
from pathlib import Path
from typing import NamedTuple

from synface._support.text import read_text
from synface.errors import SynfaceError
from synface.language.pronouncer import Pronouncer, Word, code_page

_LARGEST = 10**7  # bytes
_TIME = r"(?:\d+:)?\d+:\d+(?:[,.:]\d+)?"
# A cue's number or name, and its times; and WebVTT's header and notes, which end at a blank line.
_CUE = re.compile(
    rf"(?m)(?:^(?:(?:(?<=\n\n)|\A)(?!.*->).*\n|\s*\d+\s*\n)\s*|(?<!\S)\d+ +)?"
    rf"(?<![\d:]){_TIME}\s*-+>\s*{_TIME}"
    r"(?: +[A-Za-z]\w*:\S+)*"
)
_VTT_BLOCK = re.compile(r"(?m)^(?:WEBVTT|NOTE|STYLE|REGION)\b.*(?:\n.+)*")
_SMILEY = re.compile(r"(?<!\w)[:;=]['-]?[()\[\]]+|(?<=\w)[:;]-?[()]+(?!\w)|(?m:^[ \t]*\w{1,2}\))")
_INSIDE = r"(?:(?!\n\n)[^{0}]){{0,300}}"  # a bracket that is never closed must not take the rest
_DIRECTION = re.compile(
    "|".join(
        f"[{a}]{_INSIDE.format(a + b)}[{b}]"
        for a, b in ((r"\[", r"\]"), ("(\uff08", ")\uff09"), "{}")
    )
)
_BREAK = re.compile(r"(?i:</?(?:br|p|div|li)\b[^<>\n]{0,100}>)|\\[Nnh]")
_MARKUP = re.compile(rf"<(?:/?[A-Za-z][\w.-]*(?:[ /][^<>\n@]{{0,200}})?|{_TIME})>")
_SPEAKER = re.compile(r"(?m)^[ \t-]*([A-Z][A-Z .'\d]{0,30}?) ?([(\[][^\n:]{0,60}[)\]] ?)?:(?=\s)")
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
    text = re.sub(r"\x1b\[[\d;]*m", "", text)  # a terminal's colours
    text = _BREAK.sub("\n", _CUE.sub("\n\n", text) if "->" in text else text)
    text = _SMILEY.sub(" ", html.unescape(_MARKUP.sub("", text)))
    # Capitals that come once may be spoken, as in "WARNING: ...". If not, they are only skipped.
    uses = Counter(name for name, _ in _SPEAKER.findall(text))
    text = _SPEAKER.sub(lambda found: "" if found[2] or uses[found[1]] > 1 else found[0], text)
    return _DIRECTION.sub(" ", text)
