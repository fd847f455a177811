"""Reads each picture's role from its name. docs/pictures.md lists the words that are understood.

A name is split into words. Those for the eyes are taken out first, and then that for the mouth.
What is left over may name an expression.
"""

import re
import unicodedata
from collections import Counter
from dataclasses import dataclass
from pathlib import PurePosixPath

from synface.animation.avatars.expressions import NEUTRAL, standard_name
from synface.animation.avatars.pictures.roles import (
    ANY,
    BASE,
    CLOSED,
    HALF,
    OPEN,
    UNUSED,
    Role,
    viseme_of_mouth,
)
from synface.phones import VISEMES

# Other spellings, each replaced by one or more plain words.
_SPELLINGS = {
    "opened": "open", "close": "closed", "shut": "closed", "halfway": "half", "mid": "half",
    "middle": "half", "medium": "half", "semi": "half", "eye": "eyes", "lips": "mouth",
    "lip": "mouth", "blinking": "blink", "blinks": "blink", "blinked": "blink", "talk": "talking",
    "talks": "talking", "speak": "talking", "speaking": "talking", "active": "talking",
    "quiet": "silent", "silence": "silent", "mute": "silent", "muted": "silent",
    "inactive": "silent", "no": "not", "non": "not", "without": "not", "body": "base",
    "eo": "eyes open", "ec": "eyes closed", "mo": "mouth open", "mc": "mouth closed",
    "oe": "eyes open", "ce": "eyes closed", "om": "mouth open", "cm": "mouth closed",
}  # fmt: skip
_STATES = ("open", "closed", "half")  # which the eyes and the mouth can both be in
_MOUTH_WORDS = {
    "half": HALF, "open": OPEN, "closed": CLOSED, "talking": OPEN, "silent": CLOSED, "sil": CLOSED,
    "base": BASE,
}  # fmt: skip
# These mean a closed mouth unless another word says otherwise, as in `neutral_open`.
_RESTING_WORDS = ("idle", "rest", "neutral", "normal", "default", "x")
_FILLERS = ("mouth", "eyes", "viseme", "phoneme", "shape", "frame", "and", "with", "not", "png")
_EMOTIONS = """happy sad angry relaxed surprised smile smiling laugh laughing cry crying scared fear
    shock shocked disgust disgusted confused blush blushing smug excited sleepy tired annoyed love
    embarrassed thinking wink worried bored shy serious""".split()
# The words that are recognised inside a run of small letters, such as `eyesopenmouthclosed`.
_GLUED_WORD = (
    "opened|open|closed|close|shut|half|eyes|eye|mouth|blinking|blink|talking|talk|speaking|idle"
    "|not|no"
)
_WORD = re.compile(r"[A-Z]{2,}(?![a-z])|[A-Z]?[a-z]+|\d+|[^\W\d_]+")
_MAX_GLUED_LENGTH = 40

# A naming maps a word to the mouth that it shows.
_BY_VOWEL = {
    "a": OPEN, "i": "ih", "u": "ou", "e": "E", "o": "oh", "n": CLOSED,
    "あ": OPEN, "い": "ih", "う": "ou", "え": "E", "お": "oh", "ん": CLOSED,
}  # fmt: skip
BY_RHUBARB = {
    "a": "PP", "b": "SS", "c": "E", "d": OPEN, "e": "oh", "f": "ou", "g": "FF", "h": "nn",
    "x": CLOSED,
}  # fmt: skip
_BY_VISEME = {viseme.lower(): viseme for viseme in VISEMES} | {
    "sil": CLOSED, "aa": OPEN, "ee": "E", "i": "ih", "o": "oh", "u": "ou",
}  # fmt: skip
_BY_PRESTON_BLAIR = {
    "mbp": "PP", "bmp": "PP", "etc": "SS", "e": "E", "ai": OPEN, "o": "oh", "u": "ou", "fv": "FF",
    "l": "nn", "wq": "W", "qw": "W",
}  # fmt: skip
# Letters and spellings that animators use beside the phones' own names.
_BY_SPELLING = {
    "a": OPEN, "i": "ih", "ee": "IY", "oo": "UW", "oh": "oh", "h": "HH", "j": "JH", "c": "kk",
    "q": "W",
}  # fmt: skip


@dataclass
class _Name:
    """One file's name, part of the way through being read."""

    file: str
    words: list[str]  # those that have no meaning yet
    eyes: str = ""  # one of `_STATES`, if the name says
    mouth: str | None = None
    is_resting: bool = False  # whether it had one of `_RESTING_WORDS`
    expression: str = NEUTRAL

    @property
    def state(self) -> tuple[str | None, str]:
        """Its mouth and its eyes."""
        return self.mouth, self.eyes or "open"


def read_roles(files: list[str]) -> tuple[list[Role], bool]:
    """Return the role of each picture in a folder, which may be `UNUSED`.

    Args:
        files: The pictures' paths within the folder, with forward slashes.

    Returns:
        The roles, in the same order, and whether the mouths are Rhubarb's or Preston Blair's
        shapes, each of which stands for several visemes.
    """
    all_words = _without_shared_prefix([_split(file) for file in files])
    names = [_Name(file, _plain(words)) for file, words in zip(files, all_words, strict=True)]
    for name in names:
        _take_eyes(name)
        _take_mouth_word(name)
    naming = _choose_naming(names)
    for name in names:
        _take_sound(name, naming)
    _read_expressions(names)
    roles = [_role_of(name, names) for name in names]
    return roles, naming in (BY_RHUBARB, _BY_PRESTON_BLAIR)


def _split(file: str) -> list[str]:
    """Split a path into lower-case words, at signs, digits and capitals."""
    text = unicodedata.normalize("NFKC", str(PurePosixPath(file).with_suffix("")))
    words: list[str] = []
    for piece in re.split(r"[\W_]+", text):
        words += _WORD.findall(piece) if piece.isascii() else [piece]
    return [word.lower() for word in words]


def _without_shared_prefix(names: list[list[str]]) -> list[list[str]]:
    """Drop the words with which all the names start, such as the character's own name."""
    while len(names) > 1 and all(len(words) > 1 and words[0] == names[0][0] for words in names):
        if names[0][0] in ("eye", "eyes"):  # the next word belongs to it
            break
        names = [words[1:] for words in names]
    return names


def _plain(words: list[str]) -> list[str]:
    """Part the words that were run together, and give each its plain spelling."""
    plain: list[str] = []
    for word in words:
        is_glued = len(word) <= _MAX_GLUED_LENGTH and re.fullmatch(f"(?:{_GLUED_WORD})+", word)
        for part in re.findall(_GLUED_WORD, word) if is_glued else [word]:
            plain += _SPELLINGS.get(part, part).split()
    return plain


def _take_eyes(name: _Name) -> None:
    words = name.words
    if "blink" in words:
        is_negated = _take_word(words, "blink")
        name.eyes = "open" if is_negated else "closed"
    elif "eyes" in words:
        position = words.index("eyes")
        before, _, after, second, third = ["", *words, "", "", ""][position : position + 5]
        # In `closed_eyes_open_mouth`, the word after the eyes is the mouth's.
        is_after_taken = before in _STATES and second == "mouth" and third not in _STATES
        if after in _STATES and not is_after_taken:
            name.eyes = words.pop(position + 1)
            if name.eyes == "half" and second in _STATES:  # as in `eyes_half_closed`
                del words[position + 1]
        elif before in _STATES:
            name.eyes = words.pop(position - 1)


def _take_mouth_word(name: _Name) -> None:
    for word, mouth in _MOUTH_WORDS.items():
        if word in name.words:
            is_negated = _take_word(name.words, word)
            name.mouth = name.mouth or (CLOSED if is_negated else mouth)
    name.is_resting = any(word in _RESTING_WORDS for word in name.words)


def _take_word(words: list[str], word: str) -> bool:
    """Remove a word, and return whether it was negated, as in `not_talking` or `blink_off`."""
    position = words.index(word)
    before, _, after = ["", *words, ""][position : position + 3]
    del words[position - (before == "not") : position + 1 + (after in ("on", "off"))]
    return before == "not" or after == "off"


def _choose_naming(names: list[_Name]) -> dict[str, str]:
    """Return the first of the namings that know the most of the names which have no mouth yet."""
    phones = {mouth.lower(): mouth for mouth in viseme_of_mouth() if mouth.isupper()}
    by_phone = _BY_PRESTON_BLAIR | _BY_SPELLING | phones
    undecided = [name.words for name in names if not name.mouth]
    # A word that all names share, such as the `a` of `a_cat`, tells the namings nothing.
    shared = set.intersection(*map(set, undecided)) if len(undecided) > 1 else set()

    def score(naming: dict[str, str]) -> int:
        return sum(any(word in naming for word in set(words) - shared) for words in undecided)

    return max((_BY_VOWEL, BY_RHUBARB, _BY_VISEME, _BY_PRESTON_BLAIR, by_phone), key=score)


def _take_sound(name: _Name, naming: dict[str, str]) -> None:
    """Give a name that has no mouth yet that of its last word which the naming knows."""
    sounds = [word for word in name.words if word in naming]
    if sounds and not name.mouth:
        name.mouth = naming[sounds[-1]]
        name.words.remove(sounds[-1])


def _read_expressions(names: list[_Name]) -> None:
    """Set each name's expression from its leftover words, of which only the telling ones stay."""
    for name in names:
        name.words = [word for word in name.words if word not in (*_FILLERS, *_RESTING_WORDS)]
    understood = [name for name in names if name.mouth or name.is_resting or name.eyes]
    shared = set.intersection(*(set(name.words) for name in understood)) if understood else set()
    for name in names:
        name.words = [word for word in name.words if word not in shared]

    # Other words make an expression only if they mark a second version of several pictures.
    group_sizes = Counter(" ".join(name.words) for name in understood)
    states = Counter(name.state for name in understood)
    repeating = {" ".join(name.words) for name in understood if states[name.state] > 1}
    for name in names:
        words = " ".join(name.words)
        emotions = [word for word in name.words if standard_name(word) in _EMOTIONS]
        if words and group_sizes[words] > 1 and words in repeating:
            name.expression = words
        elif emotions:
            name.expression = " ".join(word for word in name.words if not word.isdecimal())


def _role_of(name: _Name, names: list[_Name]) -> Role:
    """Return a name's role. One that says nothing of its mouth is judged by the names beside it."""
    if name.eyes == "half":
        return Role(name.file, UNUSED, expression=name.expression)
    mouth = name.mouth
    has_base = any(other.mouth == BASE for other in names)
    is_eyes_layer = name.eyes == "open" and has_base and not name.is_resting
    if not mouth and (name.eyes == "closed" or is_eyes_layer):
        mouth = ANY
    elif not mouth:
        mouths = {other.mouth for other in names if other.expression == name.expression} - {None}
        is_understood = name.is_resting or name.expression != NEUTRAL or (mouths and not name.words)
        if not is_understood:
            mouth = UNUSED
        elif has_base and not mouths and name.expression != NEUTRAL:
            mouth = BASE  # another face for the same mouths
        else:
            mouth = CLOSED
    return Role(name.file, mouth, "closed" if name.eyes == "closed" else "open", name.expression)
