"""eSpeak NG's IPA as the nearest ARPAbet phones: nearest on the lips first, and then by ear."""

import re
import unicodedata

# Plain e and o are EH and AO, since EY and OW glide.
_LETTERS = {
    "AA": "a ɑ ä ɒ ɶ A", "AE": "æ", "AH": "ə ɐ ʌ ɘ ɤ", "AO": "o ɔ", "EH": "e ɛ E",
    "ER": "ɜ ɚ ɝ ɞ", "IH": "ɪ ɨ ᵻ I", "IY": "i", "UH": "ʊ ø œ ɵ ʏ", "UW": "u y ʉ ɯ",
    "AW": "aʊ au ɑu", "AY": "aɪ ai ɑɪ", "EY": "eɪ ei ɛɪ", "OW": "oʊ ou əʊ", "OY": "ɔɪ ɔø ɔʏ",
    "B": "b β ɓ ʙ", "P": "p", "M": "m ɱ", "F": "f ɸ", "V": "v ʋ", "TH": "θ", "DH": "ð",
    "T": "t ʈ", "D": "d ɖ ɗ ɾ ɽ", "K": "k c q", "G": "ɡ g ɟ ɢ ɣ ɠ", "NG": "ŋ ɴ N nɡ",
    "HH": "h x χ ç ħ ɦ ʕ", "CH": "tʃ tɕ tʂ ʈʂ tS", "JH": "dʒ dʑ dʐ dZ", "SH": "ʃ ɕ ʂ S",
    "ZH": "ʒ ʑ ʐ Z", "S": "s", "Z": "z", "N": "n ɲ ɳ", "L": "l ɫ ɭ ʎ ɬ ɮ", "R": "r ɹ ɻ ʁ ʀ",
    "W": "w ʍ ɥ ɰ", "Y": "j ʝ",
}  # fmt: skip
_PHONES = {letters: phone for phone, row in _LETTERS.items() for letters in row.split()}
_SOUND = re.compile("|".join(sorted(_PHONES, key=len, reverse=True)))
_RETROFLEX = {"ts.": "tʃ", "s.": "ʃ", "z.": "ʒ", "i.": "ɨ"}  # as its Mandarin writes them
_THIRD_TONE = re.compile("(?<=[^_ˈˌ ])ɜ")  # it writes every 3 so
_SWITCH = re.compile(r"\([\w-]+\)")  # to another language's rules, for a foreign word


def to_arpabet(ipa: str) -> list[str]:
    """`ipa` has `_` between its sounds. Stress, tone, length and the glottal stop are dropped."""
    phones: list[str] = []
    for sound in _THIRD_TONE.sub("", _SWITCH.sub("", ipa)).replace(" ", "_").split("_"):
        for written, plain in _RETROFLEX.items():
            sound = sound.replace(written, plain)
        sound = sound if "ç" in sound else unicodedata.normalize("NFD", sound)
        found = [_PHONES[letters] for letters in _SOUND.findall(sound)]
        if len(found) > 1 and found[-1] == "HH":  # aspiration
            found.pop()
        for phone in found:
            if phones[-1:] != [phone]:
                phones.append(phone)
    return phones
