"""Writes the recognised phones as JSON Lines."""

import json
from collections import deque
from typing import Any, TextIO

from synface.export.take import ExportTake
from synface.recognition.events import Event
from synface.recognition.script_follower import SpokenWord

_DECIMALS = 4
_EPSILON_SECONDS = 1e-6  # times that are closer count as equal


def write_jsonl(take: ExportTake, out: TextIO) -> None:
    """Write a line for each phone as soon as it has ended, with its word if there is a script."""

    def write_line(event: Event, end: float, segment_confidence: float) -> None:
        fields: dict[str, Any] = {
            "time": round(event.time, _DECIMALS),
            "end": round(end, _DECIMALS),
            "decided_at": round(event.decided_at, _DECIMALS),
            "phone": event.phone,
            "viseme": event.viseme,
            "confidence": round(event.confidence, _DECIMALS),
            "segment_confidence": round(segment_confidence, _DECIMALS),
        }
        if take.words is not None:
            fields |= _word_fields(_advance_to_word(take.words, event, end))
        out.write(json.dumps(fields) + "\n")

    # An event reports a phone's start. Its segment follows later, when the phone has ended.
    unfinished = deque[Event]()
    for update in take.updates:
        unfinished += update.events
        for segment in update.segments:
            write_line(unfinished.popleft(), segment.end, segment.confidence)
        out.flush()
    for event in unfinished:  # the closing silence of a recording that was cut off in mid-word
        write_line(event, event.time, event.confidence)


def _advance_to_word(words: deque[SpokenWord], event: Event, end: float) -> SpokenWord | None:
    """Remove the words that ended before this phone, and return the one that it is in, if any."""
    while words and words[0].end <= event.time + _EPSILON_SECONDS:
        words.popleft()
    if words and words[0].start < end - _EPSILON_SECONDS and event.viseme != "sil":
        return words[0]
    return None


def _word_fields(word: SpokenWord | None) -> dict[str, Any]:
    if word is None:
        return {"word": None, "word_start": None, "word_end": None}
    return {
        "word": word.text,
        "word_start": round(word.start, _DECIMALS),
        "word_end": round(word.end, _DECIMALS),
    }
