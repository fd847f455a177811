"""Finds headerless audio that is in another sample format than its label says.

Decoded in the wrong format, speech turns into loud noise, and the mouth would follow that. In the
right format its waveform is smooth: neighbouring samples are much alike.
"""

from collections import Counter

import numpy as np

from synface.audio.codecs import ALAW, MULAW

_WINDOW = 320  # bytes that are judged together: 20 ms of a call in 16-bit samples
_FORMATS = ("s16le", "s16be", "mulaw", "alaw")  # those that are mistaken for each other
_LOUD = 0.04  # root mean square; the noise from a wrong format is louder than this
_AUDIBLE = 0.002
_SMOOTH = 0.3  # a roughness that voiced speech stays under, and such noise does not
_MARGIN = 3.0  # how many times smoother another format must be
_SUSPECTING = 3  # windows that favour one other format; real speech may give one or two
_CONVICTING = 12
_ACQUITTING = 20  # smooth windows, with none between them that favours another format
_MOST_WINDOWS = 6000  # that are judged if neither happens, as in a silent call


class FormatCheck:
    """Judges the start of one stream, whose sample format is said to be `label`."""

    def __init__(self, label: str | None) -> None:
        self.is_checking = label in _FORMATS  # False once there is no doubt left
        self.is_suspect = False  # the latest evidence is against the label
        self.found: str | None = None  # the true format, once it is certain that that is another
        self._label = label or ""
        self._unjudged = b""
        self._votes = Counter[str]()
        self._agreeing = 0
        self._windows = 0

    @property
    def complaint(self) -> str:
        """What was found, in words."""
        return f"the audio is not {self._label}; it sounds like {self.found}"

    def take(self, data: bytes | memoryview) -> None:
        """Judge the stream's next bytes."""
        data = self._unjudged + data[: _MOST_WINDOWS * _WINDOW]
        whole = len(data) - len(data) % _WINDOW
        self._unjudged = data[whole:]
        for start in range(0, whole, _WINDOW):
            if self.is_checking:
                self._count(_likely_format(data[start : start + _WINDOW], self._label))

    def _count(self, likely: str | None) -> None:
        self._windows += 1
        if likely == self._label:
            self._agreeing += 1
        elif likely:
            self._agreeing = 0
            self._votes[likely] += 1
            self.is_suspect |= self._votes[likely] >= _SUSPECTING
            if self._votes[likely] == _CONVICTING:
                self.found = likely
                self.is_checking = False
                return
        if self._agreeing == _ACQUITTING or self._windows == _MOST_WINDOWS:
            self.is_checking = self.is_suspect = False


def _likely_format(window: bytes, label: str) -> str | None:
    """Return the format in which the window is a voice, or None if it does not tell."""
    loudness, roughness = _measure(window, label)
    if loudness > _AUDIBLE and roughness < _SMOOTH / _MARGIN:
        return label
    if loudness < _LOUD:
        return None
    with np.errstate(all="ignore"):
        sizes = np.abs(np.frombuffer(window, "<f4"))
        if ((sizes < 2) & ((sizes > 1e-12) | (sizes == 0))).all() and (sizes > 0).mean() > 0.5:
            return "f32le"
    others = {name: _measure(window, name)[1] for name in _FORMATS if name != label}
    best = min(others, key=others.__getitem__)
    return best if others[best] < min(roughness / _MARGIN, _SMOOTH) else None


def _measure(window: bytes, name: str) -> tuple[float, float]:
    """Return the root mean square, and the roughness: 0 for a slow wave, 1 for white noise."""
    if name in ("mulaw", "alaw"):
        samples = (MULAW if name == "mulaw" else ALAW)[np.frombuffer(window, np.uint8)]
    else:
        samples = np.frombuffer(window, "<i2" if name == "s16le" else ">i2") / 32768
    samples = samples - samples.sum() / len(samples)
    power = float(samples @ samples) + 1e-9
    return (power / len(samples)) ** 0.5, 1 - float(samples[1:] @ samples[:-1]) / power
