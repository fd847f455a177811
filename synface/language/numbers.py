"""The ways in which an English speaker may read a number out."""

import re

_SMALL = (
    "zero one two three four five six seven eight nine ten eleven twelve thirteen fourteen "
    "fifteen sixteen seventeen eighteen nineteen"
).split()
_TENS = "_ _ twenty thirty forty fifty sixty seventy eighty ninety".split()
_LARGE = {10**12: "trillion", 10**9: "billion", 10**6: "million", 1000: "thousand", 100: "hundred"}
_ORDINALS = {
    "one": "first", "two": "second", "three": "third", "five": "fifth", "eight": "eighth",
    "nine": "ninth", "twelve": "twelfth",
}  # fmt: skip
_MONEY = {"$": "dollar", "£": "pound", "€": "euro"}
_NUMBER = re.compile(r"([$£€]?)(\d[\d,]*)(?:([.:])(\d+))?(%|st|nd|rd|th|'?s)?", re.ASCII)
_MOST_DIGITS = 15


def readings(text: str) -> list[str]:
    """Of 1984, 21st, 3.14, 7:05, $2.50, 40% or 1990s. None if `text` is not such a number."""
    if not (match := _NUMBER.fullmatch(text)):
        return []
    money, whole, mark, part, ending = match.groups()
    ways = _integer(whole.replace(",", ""))
    if money:
        unit = _MONEY[money] + "s" * (whole != "1")
        cents = _integer(part)[0] if part and part.strip("0") else ""
        return [f"{w} {unit} {cents}" for w in ways] + [f"{w} {cents}" for w in ways if cents]
    if mark == ":":
        minutes = _pair(int(part[:2])) if part.strip("0") else "o'clock"
        return [f"{ways[0]} {minutes}", ways[0]][: 1 + (minutes == "o'clock")]
    if mark:
        ways = [f"{ways[0]} point {_digits(part)}"]
    if ending in ("st", "nd", "rd", "th"):
        *first, last = ways[0].split()
        return [" ".join([*first, _ORDINALS.get(last, re.sub("y$", "ie", last) + "th")])]
    if ending and ending != "%":
        return [re.sub("y$", "ie", way) + "s" for way in ways]
    return [f"{way} percent" if ending else way for way in ways]


def _integer(digits: str) -> list[str]:
    if len(digits) > _MOST_DIGITS:
        return [_digits(digits)]
    number = int(digits)
    ways = [_cardinal(number, ""), _cardinal(number, "and ")]
    if 100 < number < 10_000 and number % 1000:  # a year, or a room
        ways.append(f"{_cardinal(number // 100, '')} {_pair(number % 100)}")
    if len(digits) > 2 or digits[0] == "0":
        ways.append(_digits(digits))
    return list(dict.fromkeys(ways))


def _cardinal(number: int, joint: str) -> str:
    for size, name in _LARGE.items():
        if number >= size:
            count, rest = divmod(number, size)
            tail = f" {joint * (rest < 100)}{_cardinal(rest, joint)}" if rest else ""
            return f"{_cardinal(count, joint)} {name}{tail}"
    if number < len(_SMALL):
        return _SMALL[number]
    return _TENS[number // 10] + (f" {_SMALL[number % 10]}" if number % 10 else "")


def _pair(number: int) -> str:
    return "hundred" if not number else "oh " * (number < 10) + _cardinal(number, "")


def _digits(digits: str) -> str:
    return " ".join(_SMALL[int(digit)] for digit in digits)
