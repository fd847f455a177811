"""Remembers the speaker's level on each microphone, from one start of the app to the next.

Without it, the speaker detector has nothing to compare a television with until the first word.
"""

import json
import logging
import math
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any

from synface._support import schema
from synface._support.atomic import replacing
from synface._support.text import reason
from synface.errors import SynfaceError
from synface.recognition.speaker_level import SavedLevel, SpeakerLevel, forget, recall, snapshot

log = logging.getLogger("synface")
_MIN_SPEECH_FRAMES = 150  # of new speech, before a level is worth saving
_SAVE_EVERY_SECONDS = 20.0
_Decibels = Annotated[float, schema.Between(-200, 200)]


@dataclass
class _Entry:
    """A `SavedLevel` as the file holds it."""

    speech_db: _Decibels
    floor_db: _Decibels
    drr_db: _Decibels


@dataclass
class _File:
    """The schema of the JSON file."""

    microphones: dict[str, _Entry] = field(default_factory=dict)


class Levels:
    """The saved level of each microphone, kept in the JSON file at `path`.

    A file that cannot be read gets a warning, and is started anew.
    """

    def __init__(self, path: Path) -> None:
        self._path = path
        self._writer = ThreadPoolExecutor(1)  # recognition must not wait for the disk
        self._levels: dict[str, SavedLevel] = {}
        try:
            fields = schema.convert(dict[str, Any], json.loads(path.read_bytes()), "it")
            entries = schema.versioned(_File, fields).microphones
            self._levels = {name: SavedLevel(**vars(entry)) for name, entry in entries.items()}
        except FileNotFoundError:
            pass
        except (OSError, ValueError, SynfaceError) as error:
            log.warning("cannot use %s (%s); your level will be learnt again", path, reason(error))

    def get(self, microphone: str) -> SavedLevel | None:
        """Return the level that was last saved for a microphone, if any."""
        return self._levels.get(microphone)

    def put(self, microphone: str, level: SavedLevel) -> None:
        """Keep a microphone's level, and write the file in the background."""
        self._levels[microphone] = SavedLevel(*(round(value, 1) for value in level))
        entries = {name: saved._asdict() for name, saved in self._levels.items()}
        self._writer.submit(self._write, json.dumps({"version": 1, "microphones": entries}))

    def _write(self, text: str) -> None:
        try:
            self._path.parent.mkdir(0o700, parents=True, exist_ok=True)
            with replacing(self._path) as partial:
                partial.write_text(text + "\n", "utf-8")
        except (OSError, SynfaceError) as error:
            log.info("your level is not remembered: %s", reason(error))


class LevelKeeper:
    """Starts a session's `speaker` from the saved level, and saves it as they go on speaking."""

    def __init__(self, levels: Levels, speaker: SpeakerLevel) -> None:
        self._levels = levels
        self._speaker = speaker
        self._microphone: str | None = None
        self._frames_at_snapshot = 0.0  # the speaker's `total_frames` at the last snapshot
        self._unsaved: SavedLevel | None = None
        self._saved_at = -math.inf

    def update(self, microphone: str) -> None:
        """Restore the saved level if the microphone has changed, or else save it now and then.

        Call this before each block is recognised, with the name of the microphone in use.
        """
        speaker = self._speaker
        if microphone != self._microphone:
            self._save()
            self._microphone = microphone
            forget(speaker)
            if saved := self._levels.get(microphone):
                recall(speaker, saved)
            self._frames_at_snapshot = speaker.total_frames
        elif speaker.total_frames > self._frames_at_snapshot + _MIN_SPEECH_FRAMES:
            # Take the snapshot during speech, because the level fades through a long silence.
            self._frames_at_snapshot = speaker.total_frames
            self._unsaved = snapshot(speaker)
            if time.monotonic() > self._saved_at + _SAVE_EVERY_SECONDS:
                self._save()

    def close(self) -> None:
        """Save the last snapshot, if that has not been saved yet."""
        self._save()

    def _save(self) -> None:
        if self._microphone is not None and self._unsaved:
            self._levels.put(self._microphone, self._unsaved)
            self._unsaved = None
            self._saved_at = time.monotonic()
