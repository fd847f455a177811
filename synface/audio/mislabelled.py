"""Bare samples that are in another form than they are said to be."""

import numpy as np

from synface.audio.formats.pcm import decode_pcm

_EVIDENCE = 8000  # bytes
_DOUBTS = 100  # quiet stretches of that length; a loud one counts as ten
_RIVALS = ("s16le", "s16be", "mulaw", "alaw")
_LOUD = 0.08  # noise from a wrong form is at least this loud
_SMOOTH = 0.6  # a correlation of neighbouring samples that a voice has, and such noise has not


class FormCheck:
    """Looks at the start of one stream, until it has no `doubts` left."""

    def __init__(self, said: str | None) -> None:
        self.doubts, self._said, self._evidence = _DOUBTS if said in _RIVALS else 0, said or "", b""

    def note(self, data: bytes) -> str | None:
        """The form that the stream seems really to be in, once, if that is another."""
        evidence = self._evidence = self._evidence + data
        whole = len(evidence) - len(evidence) % _EVIDENCE
        self._evidence = evidence[whole:]
        for start in range(0, min(whole, self.doubts * _EVIDENCE), _EVIDENCE):
            form = _likely_form(evidence[start : start + _EVIDENCE], self._said)
            self.doubts = max(self.doubts - (10 if form else 1), 0)
            if form not in (None, self._said):
                self.doubts = 0
                return form
        return None


def _likely_form(data: bytes, said: str) -> str | None:
    """None if they are too quiet to tell."""
    loudness, own = _judge(data, said)
    if loudness < _LOUD:
        return None
    with np.errstate(all="ignore"):
        sizes = np.abs(np.frombuffer(data, "<f4"))
        if (sizes < 2).all() and (sizes > 1e-12).mean() > 0.1:
            return "f32le"
    rivals = {form: _judge(data, form)[1] for form in _RIVALS if form != said}
    best = max(rivals, key=rivals.__getitem__)
    return best if rivals[best] > max(own + 0.25, _SMOOTH) else said


def _judge(data: bytes, form: str) -> tuple[float, float]:
    samples = decode_pcm(data, form, 1)[:, 0] / (32768 if form == "s16le" else 1)
    samples = samples - samples.mean()
    power = float(samples @ samples) + 1e-9
    return (power / len(samples)) ** 0.5, float(samples[1:] @ samples[:-1]) / power
