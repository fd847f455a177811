"""Pronounces words in any language, by running the eSpeak NG program."""

import os
import shutil
import subprocess
from collections.abc import Sequence

from synface.errors import SynfaceError
from synface.language.ipa import to_arpabet

# The languages whose voice has another name. The plain Mandarin voices would read their own pinyin
# as English.
_VOICES = {"en": "en-us", "zh": "cmn-latn-pinyin", "cmn": "cmn-latn-pinyin", "zh-hk": "yue"}


class Espeak:
    """Runs eSpeak NG for one language.

    Args:
        language: A lower-case code, such as "de" or "pt-br". An unknown region is ignored.

    Raises:
        SynfaceError: The program is not installed, or has no such language.
    """

    def __init__(self, language: str) -> None:
        windows_folder = f"{os.environ.get('PROGRAMFILES', '')}/eSpeak NG"
        program = shutil.which("espeak-ng") or shutil.which("espeak-ng", path=windows_folder)
        if not program:
            raise SynfaceError(
                f"transcripts in {language!r} need the eSpeak NG program: sudo apt install "
                "espeak-ng, brew install espeak-ng, or its installer for Windows"
            )
        voice = _find_voice(program, language)
        # Play no sound, print IPA with `_` between the sounds, and take the input as UTF-8.
        self._command = [program, "-q", "--ipa", "--sep=_", "-b", "1", "-v", voice]

    def pronounce(self, words: Sequence[str]) -> list[list[str]]:
        """Return the ARPAbet phones of each word. A word that cannot be read has none.

        Raises:
            SynfaceError: The program failed.
        """
        text = "".join(f"{word}\n" for word in words)
        result = subprocess.run(self._command, input=text.encode(), capture_output=True)
        if result.returncode:
            raise SynfaceError(f"eSpeak NG failed: {result.stderr.decode(errors='replace')[:200]}")
        lines = result.stdout.decode(errors="replace").splitlines()
        if len(words) == 1:
            return [to_arpabet(" ".join(lines))]
        if len(lines) == len(words) or not words:
            return [to_arpabet(line) for line in lines[: len(words)]]
        # Some word came out as two lines, or as none. Halve the list until that word is alone.
        half = len(words) // 2
        return self.pronounce(words[:half]) + self.pronounce(words[half:])


def _find_voice(program: str, language: str) -> str:
    """Return the installed voice for a language and its region, or else for the language alone."""
    listing = subprocess.run([program, "--voices"], capture_output=True).stdout.decode()
    voices = {line.split()[1].lower() for line in listing.splitlines()[1:]}
    # English and French are listed only with regions, but their bare codes work too.
    voices |= {name.split("-")[0] for name in voices if name.startswith(("en-", "fr-"))}
    for code in (language, language.split("-")[0]):
        voice = _VOICES.get(code, code)
        if voice in voices:
            return voice
    raise SynfaceError(
        f"eSpeak NG has no language {language!r}; give a code such as de, ja or pt-br, "
        "from `espeak-ng --voices`"
    )
