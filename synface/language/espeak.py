"""Pronunciations in any language, from the eSpeak NG program."""

import os
import shutil
import subprocess
from collections.abc import Sequence

from synface.errors import SynfaceError
from synface.language.ipa import to_arpabet

# Its plain Mandarin voices would read their own pinyin as English.
_VOICES = {"en": "en-us", "zh": "cmn-latn-pinyin", "cmn": "cmn-latn-pinyin", "zh-hk": "yue"}


class Espeak:
    def __init__(self, language: str) -> None:
        folders = f"{os.environ.get('PROGRAMFILES', '')}/eSpeak NG"
        program = shutil.which("espeak-ng") or shutil.which("espeak-ng", path=folders)
        if not program:
            raise SynfaceError(
                f"transcripts in {language!r} need the eSpeak NG program: sudo apt install "
                "espeak-ng, brew install espeak-ng, or its installer for Windows"
            )
        listed = subprocess.run([program, "--voices"], capture_output=True).stdout
        known = {line.split()[1].lower() for line in listed.decode().splitlines()[1:]}
        known |= {name.split("-")[0] for name in known if name.startswith(("en-", "fr-"))}
        wishes = (_VOICES.get(name, name) for name in (language, language.split("-")[0]))
        voice = next((name for name in wishes if name in known), None)
        if voice is None:
            raise SynfaceError(
                f"eSpeak NG has no language {language!r}; give a code such as de, ja or pt-br, "
                "from `espeak-ng --voices`"
            )
        self._command = [program, "-q", "--ipa", "--sep=_", "-b", "1", "-v", voice]

    def pronounce(self, words: Sequence[str]) -> list[list[str]]:
        """The ARPAbet phones of each word, which may be none."""
        done = subprocess.run(
            self._command, input="".join(f"{w}\n" for w in words).encode(), capture_output=True
        )
        if done.returncode:
            raise SynfaceError(f"eSpeak NG failed: {done.stderr.decode(errors='replace')[:200]}")
        lines = done.stdout.decode(errors="replace").splitlines()
        if len(words) == 1:
            return [to_arpabet(" ".join(lines))]
        if len(lines) == len(words) or not words:
            return [to_arpabet(line) for line in lines[: len(words)]]
        half = len(words) // 2  # some word came out as two clauses, or as none
        return self.pronounce(words[:half]) + self.pronounce(words[half:])
