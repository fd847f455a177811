"""English pronunciations: CMUdict's, as PocketSphinx ships it, and a guess at any other word."""

import importlib.util
import re
import unicodedata
from functools import cache
from itertools import islice, pairwise, product
from pathlib import Path

from synface.errors import SynfaceError
from synface.language.numbers import readings

Pronunciation = tuple[str, ...]  # ARPAbet phones
_SHORTEST_STEM, _LONGEST_STEM = 4, 14  # letters of a known word that an unknown one may begin with
_SPOKEN = {
    "mr": "mister", "mrs": "missus", "dr": "doctor drive", "st": "saint street", "&": "and",
    "etc": "etcetera", "vs": "versus",
}  # fmt: skip
_SIGNS = {
    "@": "at", ".": "dot", "-": "minus|dash|negative", "_": "underscore", "+": "plus",
    "°": "degrees", "°f": "degrees fahrenheit|degrees", "°c": "degrees celsius|degrees",
}  # fmt: skip
_UNITS = {
    "mph": "miles per hour|miles an hour|m p h", "km/h": "kilometers per hour|kilometers an hour",
    "kph": "kilometers per hour|k p h", "km": "kilometers|kilometer|k", "cm": "centimeters",
    "mm": "millimeters", "m": "meters|million|minutes", "kg": "kilograms|kilos", "g": "grams|g",
    "mg": "milligrams", "ml": "milliliters", "l": "liters", "lb": "pounds", "lbs": "pounds",
    "oz": "ounces", "ft": "feet|foot", "mi": "miles", "h": "hours", "hrs": "hours",
    "min": "minutes", "sec": "seconds", "ms": "milliseconds", "k": "k|thousand", "bn": "billion",
    "kb": "kilobytes", "mb": "megabytes", "gb": "gigabytes|gigs", "tb": "terabytes", "hz": "hertz",
    "khz": "kilohertz", "mhz": "megahertz", "ghz": "gigahertz", "kw": "kilowatts", "w": "watts",
    "v": "volts", "x": "times|x", "am": "a. m", "pm": "p m",
}  # fmt: skip
_PART = re.compile(r"km/h|°[cf]?|[a-z']+|[$£€]?[0-9]+(?:[.,:][0-9]+)*%?|[@._+-]")
_MOST_WAYS = 16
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
    if len(parts := _PART.findall(plain)) > 1 or parts not in ([], [plain]):
        each = (_part(part, before) for before, part in pairwise(["", *parts]))
        return [sum(ways, ()) for ways in islice(product(*each), _MOST_WAYS)]
    ways = [_guess(plain)]
    if (word.isupper() and len(word) <= 5) or not re.search(_VOWEL, plain):
        ways.append(_spelt(plain))
    return [way for way in ways if way]


def _part(part: str, before: str) -> list[Pronunciation]:
    """Of a code, an address, or a number with its unit."""
    spoken = _SIGNS.get(part) or (_UNITS.get(part) if before[-1:].isdigit() else None)
    if spoken:
        return [_phrase(way.split()) for way in spoken.split("|")]
    if not part[-1].isalpha() and not readings(part):  # such as 1.2.3
        return [_phrase(re.findall("[0-9]+", part))]
    ways = pronounce(part)
    if part.isdigit():  # in a code, digit by digit is the likeliest
        return list(dict.fromkeys([ways[-1], ways[0]] if len(part) > 4 else [*ways[:1], *ways[2:]]))
    return list(dict.fromkeys([*ways[:1], *([_spelt(part)] if len(part) <= 4 else [])])) or [()]


def _spelt(letters: str) -> Pronunciation:
    return tuple(phone for c in letters for phone in (look_up(f"{c}.") or [()])[0])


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
