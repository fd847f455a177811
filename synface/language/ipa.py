"""Converts IPA, from eSpeak NG or from an aligner, to the nearest ARPAbet phones.

Nearest means most alike on the lips first, and then in sound.
"""

import re
import unicodedata

# The IPA symbols that each phone stands for. Plain e and o are EH and AO, since EY and OW glide.
_SYMBOLS_BY_PHONE = {
    "AA": "a ɑ ä ɒ ɶ A", "AE": "æ", "AH": "ə ɐ ʌ ɘ ɤ", "AO": "o ɔ", "EH": "e ɛ E",
    "ER": "ɜ ɚ ɝ ɞ", "IH": "ɪ ɨ ᵻ I", "IY": "i", "UH": "ʊ ø œ ɵ ʏ", "UW": "u y ʉ ɯ",
    "AW": "aʊ au ɑu", "AY": "aɪ ai ɑɪ", "EY": "eɪ ei ɛɪ", "OW": "oʊ ou əʊ", "OY": "ɔɪ ɔø ɔʏ",
    "B": "b β ɓ ʙ", "P": "p", "M": "m ɱ", "F": "f ɸ", "V": "v ʋ", "TH": "θ", "DH": "ð",
    "T": "t ʈ", "D": "d ɖ ɗ ɾ ɽ", "K": "k c q", "G": "ɡ g ɟ ɢ ɣ ɠ", "NG": "ŋ ɴ N nɡ",
    "HH": "h x χ ç ħ ɦ ʕ", "CH": "tʃ tɕ tʂ ʈʂ tS", "JH": "dʒ dʑ dʐ dZ", "SH": "ʃ ɕ ʂ S",
    "ZH": "ʒ ʑ ʐ Z", "S": "s", "Z": "z", "N": "n ɲ ɳ", "L": "l ɫ ɭ ʎ ɬ ɮ", "R": "r ɹ ɻ ʁ ʀ",
    "W": "w ʍ ɥ ɰ", "Y": "j ʝ",
}  # fmt: skip
_PHONE_BY_SYMBOL = {
    symbol: phone for phone, symbols in _SYMBOLS_BY_PHONE.items() for symbol in symbols.split()
}
_SYMBOL = re.compile("|".join(sorted(_PHONE_BY_SYMBOL, key=len, reverse=True)))  # longest first

# The Montreal Forced Aligner ends a diphthong in a glide.
_ALIGNERS_SYMBOLS = {"aj": "aɪ", "aw": "aʊ", "ej": "eɪ", "ow": "oʊ", "əw": "əʊ", "ɔj": "ɔɪ"}
_MARKS = ("Mn", "Lm", "Sk")  # Unicode's categories of diacritics, superscripts and tone letters
_STOPS = ("P", "B", "T", "D", "K", "G")

# These undo eSpeak NG's departures from IPA.
_RETROFLEX = {"ts.": "tʃ", "s.": "ʃ", "z.": "ʒ", "i.": "ɨ"}  # as its Mandarin writes them
_THIRD_TONE = re.compile("(?<=[^_ˈˌ ])ɜ")  # it writes the tone number 3 as this vowel
_LANGUAGE_SWITCH = re.compile(r"\([\w-]+\)")  # such as (en), before a foreign word


def to_arpabet(ipa: str) -> list[str]:
    """Return the ARPAbet phones for IPA that has `_` between its sounds.

    Stress, tone, length and the glottal stop are dropped, and a repeated phone is given once.
    """
    ipa = _LANGUAGE_SWITCH.sub("", ipa)
    ipa = _THIRD_TONE.sub("", ipa)
    phones: list[str] = []
    for sound in ipa.replace(" ", "_").split("_"):
        for phone in _phones_of(sound):
            if phones[-1:] != [phone]:
                phones.append(phone)
    return phones


def phone_of_label(label: str) -> str | None:
    """Return the ARPAbet phone for one IPA sound as an aligner labels it, or None if it is none.

    Diacritics, length, stress and tone are ignored. Two vowels, or a stop with its release, count
    as the first.
    """
    decomposed = label if "ç" in label else unicodedata.normalize("NFD", label)
    bare = "".join(char for char in decomposed if unicodedata.category(char) not in _MARKS)
    bare = _ALIGNERS_SYMBOLS.get(bare, bare)
    if bare != bare.lower():  # eSpeak NG's capitals are not IPA
        return None
    symbols = _SYMBOL.findall(bare)
    if not symbols or len(symbols) > 2 or "".join(symbols) != bare:
        return None
    phones = [_PHONE_BY_SYMBOL[symbol] for symbol in symbols]
    is_diphthong = all(phone[0] in "AEIOU" for phone in phones)
    is_affricate = phones[0] in _STOPS and phones[-1][0] not in "AEIOU"
    return phones[0] if len(phones) == 1 or is_diphthong or is_affricate else None


def _phones_of(sound: str) -> list[str]:
    """Return the phones of one IPA sound, which may be a cluster or have diacritics."""
    for written, standard in _RETROFLEX.items():
        sound = sound.replace(written, standard)
    if "ç" not in sound:  # which would decompose to c, a different consonant
        sound = unicodedata.normalize("NFD", sound)
    phones = [_PHONE_BY_SYMBOL[symbol] for symbol in _SYMBOL.findall(sound)]
    if len(phones) > 1 and phones[-1] == "HH":  # aspiration
        phones.pop()
    return phones
