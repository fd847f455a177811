"""Detects headerless audio that is in another sample format than its label says.

Decoded in the wrong format, speech turns into loud noise, and the mouth would follow that. In the
right format its waveform is smooth: neighbouring samples are much alike. So each short window votes
for the format in which it is clearly smoothest.
"""

from collections import Counter

import numpy as np

from synface.audio.codecs import ALAW, MULAW

_WINDOW_BYTES = 320  # 20 ms of a call in 16-bit samples
_FORMATS = ("s16le", "s16be", "mulaw", "alaw")  # those that are mistaken for each other
_NOISE_RMS = 0.04  # the noise from a wrong format is louder than this
_AUDIBLE_RMS = 0.002
_MAX_SPEECH_ROUGHNESS = 0.3  # voiced speech stays under this, and such noise does not
_MARGIN = 3.0  # how many times smoother another format must be
_VOTES_TO_SUSPECT = 3  # for one other format; real speech may give one or two
_VOTES_TO_REJECT = 12
_VOTES_TO_ACCEPT = 20  # for the label, with none for another format between them
_MAX_WINDOWS = 6000  # after which the check gives up, as in a silent call


class FormatCheck:
    """Checks the start of one stream against the sample format that it is said to have.

    Args:
        label: That format. Only s16le, s16be, mulaw and alaw are checked.

    Attributes:
        is_checking: False once there is a verdict, or if there is nothing to check.
        is_suspect: Whether the evidence so far is against the label.
        found: The true format, once it is certain that the label is wrong.
    """

    def __init__(self, label: str | None) -> None:
        self.is_checking = label in _FORMATS
        self.is_suspect = False
        self.found: str | None = None
        self._label = label or ""
        self._leftover = b""  # less than a window
        self._votes_against = Counter[str]()
        self._votes_for_label = 0
        self._windows = 0

    @property
    def complaint(self) -> str:
        """A message for the user that names both formats, once `found` is set."""
        return f"the audio is not {self._label}; it sounds like {self.found}"

    def take(self, data: bytes | memoryview) -> None:
        """Check the stream's next bytes, and update the attributes."""
        data = self._leftover + data[: _MAX_WINDOWS * _WINDOW_BYTES]
        end = len(data) - len(data) % _WINDOW_BYTES
        self._leftover = data[end:]
        for start in range(0, end, _WINDOW_BYTES):
            if self.is_checking:
                self._vote(_likely_format(data[start : start + _WINDOW_BYTES], self._label))

    def _vote(self, likely: str | None) -> None:
        self._windows += 1
        if likely == self._label:
            self._votes_for_label += 1
        elif likely:
            self._votes_for_label = 0
            self._votes_against[likely] += 1
            self.is_suspect |= self._votes_against[likely] >= _VOTES_TO_SUSPECT
            if self._votes_against[likely] == _VOTES_TO_REJECT:
                self.found = likely
                self.is_checking = False
                return
        if self._votes_for_label == _VOTES_TO_ACCEPT or self._windows == _MAX_WINDOWS:
            self.is_checking = False
            self.is_suspect = False


def _likely_format(window: bytes, label: str) -> str | None:
    """Return the format in which the window is a voice, or None if that is unclear."""
    rms, roughness = _measure(window, label)
    if rms > _AUDIBLE_RMS and roughness < _MAX_SPEECH_ROUGHNESS / _MARGIN:
        return label
    if rms < _NOISE_RMS:
        return None
    if _looks_like_float32(window):
        return "f32le"
    roughness_as = {name: _measure(window, name)[1] for name in _FORMATS if name != label}
    smoothest = min(roughness_as, key=roughness_as.__getitem__)
    is_clear = roughness_as[smoothest] < min(roughness / _MARGIN, _MAX_SPEECH_ROUGHNESS)
    return smoothest if is_clear else None


def _looks_like_float32(window: bytes) -> bool:
    """Return whether all values fit audio. Other bytes give huge and tiny floats, and NaN."""
    with np.errstate(all="ignore"):
        magnitudes = np.abs(np.frombuffer(window, "<f4"))
        is_plausible = (magnitudes < 2) & ((magnitudes > 1e-12) | (magnitudes == 0))
        return bool(is_plausible.all() and (magnitudes > 0).mean() > 0.5)


def _measure(window: bytes, sample_format: str) -> tuple[float, float]:
    """Return the root mean square and the roughness of a window, decoded in this format.

    Roughness is 1 less the autocorrelation at one sample: 0 for a slow wave, 1 for white noise.
    """
    if sample_format in ("mulaw", "alaw"):
        table = MULAW if sample_format == "mulaw" else ALAW
        samples = table.take(np.frombuffer(window, np.uint8))
    else:
        samples = np.frombuffer(window, "<i2" if sample_format == "s16le" else ">i2") / 32768
    samples = samples - samples.sum() / len(samples)
    energy = float(samples @ samples) + 1e-9
    rms = (energy / len(samples)) ** 0.5
    roughness = 1 - float(samples[1:] @ samples[:-1]) / energy
    return rms, roughness
