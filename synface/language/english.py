"""English pronunciations: CMUdict's, as PocketSphinx ships it, and a guess at any other word."""

import importlib.util
import re
import unicodedata
from functools import cache
from pathlib import Path

from synface.errors import SynfaceError
from synface.language.numbers import readings

Pronunciation = tuple[str, ...]  # ARPAbet phones
_SHORTEST_STEM, _LONGEST_STEM = 4, 14  # letters of a known word that an unknown one may begin with
_SPOKEN = {
    "mr": "mister", "mrs": "missus", "dr": "doctor drive", "st": "saint street", "&": "and",
    "etc": "etcetera", "vs": "versus",
}  # fmt: skip
_VOWEL = "[aeiouy]"
_LONG = "(?=[^aeiouyrx]e[sd]?$)"  # a vowel before a silent e
# The first rule that fits is taken.
_RULES = {
    "'s$|(?<=[^szxh]e)s$": "Z", "(?<=[^td])ed$": "D", "(?<=..)e(?=s?$)": "", "[ts]ion": "SH AH N",
    "ous$": "AH S", "ough|augh|a[uw]": "AO", "igh": "AY", "t?ch": "CH", "sh": "SH", "zh": "ZH",
    "th": "TH", "ph": "F", "wh": "W", "^kn": "N", "^wr": "R", "ng": "NG", "c?k": "K", "gh": "G",
    "qu": "K W", "dg": "JH", "c(?=[eiy])": "S", "x": "K S", f"(?<={_VOWEL})h(?!{_VOWEL})": "",
    "ee|ea|ie|ey$|[iy]$|i(?=[aou])": "IY", "a[iy]|e[iy]": "EY", "oo|ew|u[ei]?$": "UW",
    "oa|ow|o$": "OW", "ou": "AW", "o[iy]": "OY", f"[eiuy]r+(?!{_VOWEL})": "ER", "a(?=r)": "AA",
    "o(?=r)": "AO", "a$": "AH", f"a{_LONG}": "EY", f"[iy]{_LONG}": "AY", f"o{_LONG}": "OW",
    f"u{_LONG}": "UW", f"y(?={_VOWEL})": "Y", "a": "AE", "e": "EH", "[iy]": "IH", "o": "AA",
    "u": "AH", "[cq]": "K", "h": "HH", "j": "JH",
    **{f"{letter}+": letter.upper() for letter in "bdfglmnprstvwz"}, ".": "",
}  # fmt: skip
_RULE = re.compile("|".join(f"({pattern})" for pattern in _RULES))
_SOUNDS = [phones.split() for phones in _RULES.values()]


def has_cmudict() -> bool:
    return importlib.util.find_spec("pocketsphinx") is not None


def pronounce(word: str) -> list[Pronunciation]:
    """The ways to say a word or a number as it is written, the usual one first."""
    letters = unicodedata.normalize("NFKD", word.lower())
    plain = "".join(c for c in letters if not unicodedata.combining(c))
    if spoken := readings(plain) or _SPOKEN.get(plain, "").split():
        return [_phrase(way.split()) for way in spoken]
    if known := look_up(plain):
        return known
    if len(parts := re.findall(r"[a-z']+|[0-9]+", plain)) > 1 or parts not in ([], [plain]):
        return [_phrase(parts)]
    ways = [_guess(plain)]
    if word.isupper() and len(word) <= 5:  # initials
        ways.append(tuple(phone for c in plain for phone in (look_up(f"{c}.") or [()])[0]))
    return [way for way in ways if way]


def look_up(word: str) -> list[Pronunciation]:
    entries = (_cmudict().get(word + mark) for mark in ("", "(2)", "(3)", "(4)"))
    return [tuple(entry.split()) for entry in entries if entry]


def _phrase(words: list[str]) -> Pronunciation:
    return tuple(phone for word in words for way in pronounce(word)[:1] for phone in way)


def _guess(word: str) -> Pronunciation:
    """Known words where it holds them, and the usual sounds of the letters between."""
    phones: list[str] = []
    at = 0
    while at < len(word):
        ends = range(min(len(word), at + _LONGEST_STEM), at + _SHORTEST_STEM - 1, -1)
        end = next((end for end in ends if word[at:end] in _cmudict()), None)
        if end:
            sounds, at = list(look_up(word[at:end])[0]), end
        elif match := _RULE.match(word, at):
            sounds, at = _SOUNDS[(match.lastindex or 0) - 1], match.end()
        phones += sounds[1:] if phones[-1:] == sounds[:1] else sounds
    return tuple(phones)


@cache
def _cmudict() -> dict[str, str]:
    """Read as a file, since importing PocketSphinx would load PortAudio."""
    found = importlib.util.find_spec("pocketsphinx")
    if not found or not found.origin:
        raise SynfaceError('English words need a dictionary: pip install ".[script]"')
    path = Path(found.origin).parent / "model/en-us/cmudict-en-us.dict"
    return dict(line.split(" ", 1) for line in path.read_text("utf-8").splitlines())
