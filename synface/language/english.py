"""Pronounces English words, numbers, codes and addresses.

Words come from CMUdict, as PocketSphinx ships it. Any other word is guessed from its spelling.
"""

import importlib.util
import re
import unicodedata
from functools import cache
from itertools import islice, pairwise, product
from pathlib import Path

from synface.errors import SynfaceError
from synface.language.numbers import readings

Pronunciation = tuple[str, ...]  # ARPAbet phones

# In these three tables, `|` separates the ways to read an entry out, with the usual one first.
_ABBREVIATIONS = {
    "mr": "mister", "mrs": "missus", "dr": "doctor|drive", "st": "saint|street", "&": "and",
    "etc": "etcetera", "vs": "versus",
}  # fmt: skip
_SYMBOLS = {
    "@": "at", ".": "dot", "-": "minus|dash|negative", "_": "underscore", "+": "plus",
    "°": "degrees", "°f": "degrees fahrenheit|degrees", "°c": "degrees celsius|degrees",
}  # fmt: skip
_UNITS = {  # only after a digit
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

# One part of a compound such as "45mph" or "bob@example.com": letters, a number or a symbol.
_PART = re.compile(r"km/h|°[cf]?|[a-z']+|[$£€]?[0-9]+(?:[.,:][0-9]+)*%?|[@._+-]")
_MAX_PRONUNCIATIONS = 16  # of a compound
_MAX_ACRONYM_LETTERS = 5
_MAX_SHORT_PART = 4  # characters. Such letters may be spelt out, and such digits read as a number.
# The lengths of the known words that are looked for inside an unknown one.
_MIN_STEM_LETTERS = 4
_MAX_STEM_LETTERS = 14

_VOWEL = "[aeiouy]"
_LONG = "(?=[^aeiouyrx]e[sd]?$)"  # a silent e follows, which makes a vowel long
# Letter-to-sound rules: a regular expression, and its phones. The first that fits is taken.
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
_ANY_RULE = re.compile("|".join(f"({pattern})" for pattern in _RULES))  # a group for each rule
_RULE_PHONES = [tuple(phones.split()) for phones in _RULES.values()]


def has_cmudict() -> bool:
    """Return whether PocketSphinx is installed, whose dictionary the other functions need."""
    return importlib.util.find_spec("pocketsphinx") is not None


def pronounce(word: str) -> list[Pronunciation]:
    """Return the pronunciations of a written word or number, the usual one first.

    The list is empty if the word has nothing that can be read in English.

    Raises:
        SynfaceError: CMUdict is not installed.
    """
    plain = _without_accents(word.lower())
    if phrases := readings(plain):
        return _pronounce_phrases(phrases)
    if plain in _ABBREVIATIONS:
        return _pronounce_phrases(_ABBREVIATIONS[plain].split("|"))
    if known := look_up(plain):
        return known
    parts = _PART.findall(plain)
    if parts and parts != [plain]:
        return _pronounce_compound(parts)
    guesses = [_guess(plain)]
    is_acronym = word.isupper() and len(word) <= _MAX_ACRONYM_LETTERS
    if is_acronym or not re.search(_VOWEL, plain):
        guesses.append(_spell_out(plain))
    return [phones for phones in guesses if phones]


def look_up(word: str) -> list[Pronunciation]:
    """Return CMUdict's pronunciations of a lower-case word. There are none if it is unknown."""
    entries = (_cmudict().get(word + variant) for variant in ("", "(2)", "(3)", "(4)"))
    return [tuple(entry.split()) for entry in entries if entry]


def _without_accents(text: str) -> str:
    decomposed = unicodedata.normalize("NFKD", text)
    return "".join(c for c in decomposed if not unicodedata.combining(c))


def _pronounce_compound(parts: list[str]) -> list[Pronunciation]:
    """Pronounce a code, an address, or a number with its unit, by combining its parts."""
    choices = [_pronounce_part(part, previous) for previous, part in pairwise(["", *parts])]
    combinations = islice(product(*choices), _MAX_PRONUNCIATIONS)
    return [sum(combination, ()) for combination in combinations]


def _pronounce_part(part: str, previous: str) -> list[Pronunciation]:
    """Return the pronunciations of one part of a compound, given the part before it."""
    if part in _SYMBOLS:
        return _pronounce_phrases(_SYMBOLS[part].split("|"))
    if part in _UNITS and previous[-1:].isdigit():
        return _pronounce_phrases(_UNITS[part].split("|"))
    if not part[-1].isalpha() and not readings(part):  # such as 1.2.3
        return [_pronounce_words(re.findall("[0-9]+", part))]
    found = pronounce(part)
    is_short = len(part) <= _MAX_SHORT_PART
    if part.isdigit():
        # The first reading is the plain number, and for a long one the last is digit by digit,
        # which is the likeliest in a code.
        chosen = [*found[:1], *found[2:]] if is_short else [found[-1], found[0]]
        return list(dict.fromkeys(chosen))
    chosen = found[:1]
    if is_short:
        chosen.append(_spell_out(part))
    return list(dict.fromkeys(chosen)) or [()]  # a silent part must not empty the product


def _pronounce_phrases(phrases: list[str]) -> list[Pronunciation]:
    return [_pronounce_words(phrase.split()) for phrase in phrases]


def _pronounce_words(words: list[str]) -> Pronunciation:
    """Join the usual pronunciations of the words."""
    phones: Pronunciation = ()
    for word in words:
        if found := pronounce(word):
            phones += found[0]
    return phones


def _spell_out(letters: str) -> Pronunciation:
    """Join the names of the letters, which CMUdict lists as `a.`, `b.` and so on."""
    phones: Pronunciation = ()
    for letter in letters:
        if found := look_up(f"{letter}."):
            phones += found[0]
    return phones


def _guess(word: str) -> Pronunciation:
    """Guess an unknown word from the known words inside it, and by rule for the other letters."""
    phones: Pronunciation = ()
    position = 0
    while position < len(word):
        piece, position = _guess_piece(word, position)
        is_doubled = phones[-1:] == piece[:1]
        phones += piece[1:] if is_doubled else piece
    return phones


def _guess_piece(word: str, start: int) -> tuple[Pronunciation, int]:
    """Return the phones and the end of the longest known word at `start`, or else of a rule."""
    longest = min(len(word) - start, _MAX_STEM_LETTERS)
    for length in range(longest, _MIN_STEM_LETTERS - 1, -1):
        stem = word[start : start + length]
        if stem in _cmudict():
            return look_up(stem)[0], start + length
    match = _ANY_RULE.match(word, start)
    assert match and match.lastindex  # the last rule fits any letter
    return _RULE_PHONES[match.lastindex - 1], match.end()


@cache
def _cmudict() -> dict[str, str]:
    """Return each word's phones. They are read as a file, as PocketSphinx would load PortAudio."""
    spec = importlib.util.find_spec("pocketsphinx")
    if not spec or not spec.origin:
        raise SynfaceError('English words need a dictionary: pip install ".[script]"')
    path = Path(spec.origin).parent / "model/en-us/cmudict-en-us.dict"
    return dict(line.split(" ", 1) for line in path.read_text("utf-8").splitlines())
