"""Sound devices. PortAudio is loaded only here, and only when a device is wanted."""

import atexit
import logging
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, Literal, Protocol

from synface._support.schema import unknown
from synface.audio.resampler import MAX_RATE, MIN_RATE
from synface.errors import SynfaceError

Direction = Literal["input", "output"]
_NOUNS = {"input": "microphone", "output": "speaker"}
# Seconds, in four periods. PortAudio's own choice wakes two threads 500 times a second.
_VIRTUAL_CHANNELS = 32  # sound servers claim this many or more, and fill them with copies
_ALSA_BUFFER = 0.016
_RATES = (48_000, 44_100, 16_000, 32_000, 8_000, 96_000)


_WASAPI = "Windows WASAPI"  # Windows lists each device under older, slower interfaces too
# Seconds. A close that takes longer is asleep for good, and disturbs no other stream.
_PATIENCE = 5.0


class _Closer(threading.Thread):
    began = 0.0


class Speaker(Protocol):
    def open(self) -> None: ...

    def close(self) -> None: ...


_closers: list[_Closer] = []
open_speakers: set[Speaker] = set()


def portaudio() -> Any:
    """The sounddevice module, unless a thread is busy inside PortAudio, which has no locks."""
    if any(c.is_alive() and time.monotonic() < c.began + _PATIENCE for c in _closers):
        raise SynfaceError("the sound system is not answering")
    try:
        import sounddevice
    except OSError:
        way = "sudo apt install libportaudio2 (Fedora, Arch: portaudio)"
        if sys.platform != "linux":
            way = "pip install --force-reinstall sounddevice"
        raise SynfaceError(f"sound devices need the PortAudio library; install it: {way}") from None
    except Exception as error:  # PortAudioError, whose module has just failed to load
        raise SynfaceError(f"the sound system did not start: {error}") from None
    return sounddevice


def find_device(
    wanted: str | None, direction: Direction, system: int | None = None
) -> dict[str, Any]:
    """The default device, or the one with `wanted` as its number, its name or part of its name.

    `system` is a host API to keep to.
    """
    sd, noun = portaudio(), _NOUNS[direction]
    devices = [device for device in sd.query_devices() if device[f"max_{direction}_channels"] > 0]
    devices = [device for device in devices if system in (None, device["hostapi"])]
    if not devices:
        hint = " (PulseAudio and PipeWire also need libasound2-plugins)" * (sys.platform == "linux")
        raise SynfaceError(f"no {noun} was found; plug one in{hint}")
    systems = {device["hostapi"] for device in devices}
    best = [n for n in systems if len(systems) > 1 and sd.query_hostapis(n)["name"] == _WASAPI]
    if not wanted:
        usual = [
            sd.query_hostapis(n).get(f"default_{direction}_device")
            for n in best or {system} - {None}
        ]
        by_number = {device["index"]: device for device in devices}
        return next(
            (by_number[n] for n in (*usual, sd.default.device[direction]) if n in by_number),
            devices[0],
        )
    text = wanted.strip().lower()
    matches = (
        [d for d in devices if str(d["index"]) == text]
        or [d for d in devices if d["name"].lower() == text]
        or [d for d in devices if text in d["name"].lower() and not text.isdecimal()]
    )
    if not matches:
        raise unknown(noun, wanted, [d["name"] for d in devices])
    if not text.isdecimal():  # MME cuts names short, so its whole name may be only part of another
        fitting = [d for d in devices if d["hostapi"] in best and text in d["name"].lower()]
        matches = [d for d in fitting if d in matches] or fitting or matches
    same = [d for d in matches if d["hostapi"] == matches[0]["hostapi"]]
    if len({d["name"] for d in same}) > 1:
        raise SynfaceError(f"{wanted!r} fits several {noun}s: {'; '.join(d['name'] for d in same)}")
    return dict(matches[0])


def open_stream(
    device: dict[str, Any],
    direction: Direction,
    callback: Callable[..., None],
    channel: int | None = None,
) -> Any:
    """A stream, not yet started, at the device's own rate and channels if it will have them.

    With a `channel`, counted from 1, it has that one and the others that may bleed into it.
    """
    sd, most = portaudio(), device[f"max_{direction}_channels"]
    kind = sd.RawInputStream if direction == "input" else sd.OutputStream
    rates = [r for r in (round(device["default_samplerate"]), *_RATES) if MIN_RATE <= r <= MAX_RATE]
    least = channel or 1
    wanted = most if channel and most < _VIRTUAL_CHANNELS else max(min(most, 2), least)
    if least > most:
        raise SynfaceError(f"there is no channel {least}: {device['name']!r} has {most}")
    failures, delay = [], _ALSA_BUFFER if (direction, sys.platform) == ("input", "linux") else "low"
    for rate in dict.fromkeys(rates):
        for channels in dict.fromkeys((wanted, most, least)):
            try:
                return kind(rate, 0, device["index"], channels, "float32", delay, callback=callback)
            except sd.PortAudioError as error:
                failures.append(error.args[0])
    raise SynfaceError(f"cannot open the {_NOUNS[direction]} {device['name']!r}: {failures[0]}")


def close_stream(stream: Any) -> None:
    """Closing a device that has been unplugged can hang, so this waits a second at most."""

    def close(earlier: list[_Closer]) -> None:
        for thread in earlier:
            thread.join(thread.began + _PATIENCE - time.monotonic())
        with suppress(Exception):
            stream.abort()
            stream.close()

    earlier = [closer for closer in _closers if closer.is_alive()]
    _closers[:] = *earlier, _Closer(target=close, args=[earlier], daemon=True)
    _closers[-1].began = time.monotonic()
    _closers[-1].start()
    _closers[-1].join(1)
    if _closers[-1].is_alive():  # or else PortAudio would be terminated under it at exit
        atexit.unregister(getattr(sys.modules.get("sounddevice"), "_exit_handler", print))


@contextmanager
def speakers_closed() -> Iterator[None]:
    for speaker in (speakers := list(open_speakers)):
        speaker.close()
    yield
    for speaker in speakers:
        try:
            speaker.open()
        except SynfaceError as error:
            logging.getLogger("synface").warning("going on without sound: %s", error)


def rescan() -> None:
    """PortAudio lists devices only when it starts. Every stream must be closed."""
    sd = portaudio()
    if any(closer.is_alive() for closer in _closers):
        return  # the old list still opens a device that is back in its place
    with suppress(sd.PortAudioError):
        sd._terminate()
    with suppress(sd.PortAudioError):
        sd._initialize()


def microphone_names() -> list[str]:
    """To choose from. Where WASAPI lists any, they are all there."""
    sd = portaudio()
    inputs = [device for device in sd.query_devices() if device["max_input_channels"] > 0]
    best = [device for device in inputs if sd.query_hostapis(device["hostapi"])["name"] == _WASAPI]
    return list(dict.fromkeys(device["name"] for device in best or inputs))


def describe_devices() -> Iterator[str]:
    """Lines that list the microphones and speakers."""
    sd = portaudio()
    for direction, title in (
        ("input", "Microphones (--device)"),
        ("output", "Speakers (--speaker)"),
    ):
        yield title
        for device in sd.query_devices():
            if channels := device[f"max_{direction}_channels"]:
                mark = "*" if device["index"] == sd.default.device[direction] else " "
                system = sd.query_hostapis(device["hostapi"])["name"]
                details = f"{system}, {device['default_samplerate']:.0f} Hz, {channels} channels"
                yield f" {mark} {device['index']:2}  {device['name']}  ({details})"
    try:
        find_device(None, "input")
        yield "* default"
    except SynfaceError as error:
        yield str(error)
