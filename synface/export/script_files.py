"""Finds the script that lies beside a recording, such as take.txt or take.en.srt for take.wav."""

import re
import unicodedata
from collections.abc import Iterable
from pathlib import Path

SCRIPT_SUFFIXES = (".txt", ".srt", ".vtt")  # the preferred first


class ScriptIndex:
    """Looks scripts up by their recording's path, ignoring case and Unicode normalisation.

    Args:
        files: The candidates. Those without a script's suffix are ignored.
        language: A language code. A script may have it before its suffix, as subtitles do.
    """

    def __init__(self, files: Iterable[Path], language: str) -> None:
        scripts = [path for path in files if path.suffix.lower() in SCRIPT_SUFFIXES]
        # The preferred suffix goes last, so that it overwrites the others in the dictionaries.
        scripts.sort(key=lambda path: -SCRIPT_SUFFIXES.index(path.suffix.lower()))
        base_language = re.escape(re.split("[-_]", language.lower())[0])
        # For English, this matches .en, .eng, .en-us and .en.sdh, for example.
        language_tag = re.compile(rf"\.{base_language}[a-z]?(?:[-_]\w+)?(?:\.(?:sdh|cc|forced))?$")
        by_untagged_stem = {language_tag.sub("", stem_key(path)): path for path in scripts}
        by_stem = {stem_key(path): path for path in scripts}
        self._scripts = by_untagged_stem | by_stem

    def find(self, recording: Path) -> Path | None:
        """Return the recording's script, if any. For take.wav, take.wav.txt precedes take.txt."""
        return self._scripts.get(_path_key(recording)) or self._scripts.get(stem_key(recording))


def stem_key(path: Path) -> str:
    """Return the path without its suffix, in a form that ignores case and Unicode normalisation."""
    return _path_key(path.with_suffix(""))


def _path_key(path: Path) -> str:
    return unicodedata.normalize("NFC", str(path)).lower()
