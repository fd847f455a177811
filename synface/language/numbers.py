"""Writes out the ways in which an English speaker may read a number aloud."""

import re

_BELOW_TWENTY = (
    "zero one two three four five six seven eight nine ten eleven twelve thirteen fourteen "
    "fifteen sixteen seventeen eighteen nineteen"
).split()
_TENS = "_ _ twenty thirty forty fifty sixty seventy eighty ninety".split()
_SCALES = {10**12: "trillion", 10**9: "billion", 10**6: "million", 1000: "thousand", 100: "hundred"}
_IRREGULAR_ORDINALS = {
    "one": "first", "two": "second", "three": "third", "five": "fifth", "eight": "eighth",
    "nine": "ninth", "twelve": "twelfth",
}  # fmt: skip
_CURRENCIES = {"$": "dollar", "£": "pound", "€": "euro"}
# A currency, the whole part, a separator with the digits after it, and a suffix.
_NUMBER = re.compile(r"([$£€]?)(\d[\d,]*)(?:([.:])(\d+))?(%|st|nd|rd|th|'?s)?", re.ASCII)
_MAX_DIGITS = 15  # a longer number is only read digit by digit


def readings(text: str) -> list[str]:
    """Return the ways to read a number in words, the usual one first.

    Args:
        text: Such as 1984, 21st, 3.14, 7:05, $2.50, 40% or 1990s. Other text gives an empty list.
    """
    match = _NUMBER.fullmatch(text)
    if not match:
        return []
    currency, whole, separator, fraction, suffix = match.groups()
    phrases = _integer_readings(whole.replace(",", ""))
    if currency:
        unit = _CURRENCIES[currency] if whole == "1" else f"{_CURRENCIES[currency]}s"
        return _money_readings(phrases, unit, fraction)
    if separator == ":":
        return _time_readings(phrases[0], fraction)
    if separator == ".":
        phrases = [f"{phrases[0]} point {_digit_by_digit(fraction)}"]
    if suffix in ("st", "nd", "rd", "th"):
        return [_ordinal(phrases[0])]
    if suffix in ("s", "'s"):
        return [_with_ending(phrase, "s") for phrase in phrases]
    if suffix == "%":
        return [f"{phrase} percent" for phrase in phrases]
    return phrases


def _money_readings(amounts: list[str], unit: str, fraction: str | None) -> list[str]:
    """Read an amount as "two dollars fifty", and if it has cents, as "two fifty" too."""
    cents = _integer_readings(fraction)[0] if fraction and fraction.strip("0") else ""
    phrases = [f"{amount} {unit} {cents}" for amount in amounts]
    if cents:
        phrases += [f"{amount} {cents}" for amount in amounts]
    return phrases


def _time_readings(hour: str, minute_digits: str) -> list[str]:
    if minute_digits.strip("0"):
        return [f"{hour} {_last_two_digits(int(minute_digits[:2]))}"]
    return [f"{hour} o'clock", hour]


def _integer_readings(digits: str) -> list[str]:
    """Read an integer plainly, with "and", like a year, and digit by digit, as far as each fits."""
    if len(digits) > _MAX_DIGITS:
        return [_digit_by_digit(digits)]
    number = int(digits)
    phrases = [_cardinal(number), _cardinal(number, with_and=True)]
    if 100 < number < 10_000 and number % 1000:  # a year, or a room
        phrases.append(f"{_cardinal(number // 100)} {_last_two_digits(number % 100)}")
    if len(digits) > 2 or digits[0] == "0":
        phrases.append(_digit_by_digit(digits))
    return list(dict.fromkeys(phrases))


def _cardinal(number: int, with_and: bool = False) -> str:
    """Read 105 as "one hundred five", or `with_and` as "one hundred and five"."""
    for size, name in _SCALES.items():
        if number >= size:
            count, rest = divmod(number, size)
            phrase = f"{_cardinal(count, with_and)} {name}"
            if not rest:
                return phrase
            joiner = " and " if with_and and rest < 100 else " "
            return phrase + joiner + _cardinal(rest, with_and)
    if number < 20:
        return _BELOW_TWENTY[number]
    tens, units = divmod(number, 10)
    return f"{_TENS[tens]} {_BELOW_TWENTY[units]}" if units else _TENS[tens]


def _ordinal(cardinal: str) -> str:
    *words, last = cardinal.split()
    return " ".join([*words, _IRREGULAR_ORDINALS.get(last, _with_ending(last, "th"))])


def _with_ending(phrase: str, ending: str) -> str:
    """Add an ending, as in "twentieth" and "twenties"."""
    return re.sub("y$", "ie", phrase) + ending


def _last_two_digits(number: int) -> str:
    """Read the end of a year or a time: "hundred", "oh five" or "forty two"."""
    if number == 0:
        return "hundred"
    return f"oh {_cardinal(number)}" if number < 10 else _cardinal(number)


def _digit_by_digit(digits: str) -> str:
    return " ".join(_BELOW_TWENTY[int(digit)] for digit in digits)
