"""Finds, opens and closes sound devices.

PortAudio is loaded only here, through `sounddevice`, and only when a device is wanted. A host API
is PortAudio's name for a sound system, such as ALSA or WASAPI.
"""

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
Device = dict[str, Any]  # as `sounddevice.query_devices` describes one

_NOUNS = {"input": "microphone", "output": "speaker"}
_WASAPI = "Windows WASAPI"  # Windows lists each device under older, slower host APIs too
_VIRTUAL_CHANNELS = 32  # sound servers claim this many or more, and fill them with copies
_FALLBACK_RATES = (48_000, 44_100, 16_000, 32_000, 8_000, 96_000)
# It is divided into four periods. PortAudio's own choice wakes two threads 500 times a second.
_ALSA_BUFFER_SECONDS = 0.016
_CLOSE_WAIT_SECONDS = 1
# Seconds. A close that takes longer has hung for good, and no longer disturbs other streams.
_HUNG_AFTER_SECONDS = 5.0


class MissingDeviceError(SynfaceError):
    """No device has the name that was asked for."""


class _Closer(threading.Thread):
    """A thread that closes one stream."""

    started_at = 0.0  # by `time.monotonic`


class Speaker(Protocol):
    """An audio output that can be closed and reopened while PortAudio restarts."""

    def open(self) -> None:
        """Start playing, and join `open_speakers`."""

    def close(self) -> None:
        """Stop playing, and leave `open_speakers`."""


_closers: list[_Closer] = []
open_speakers: set[Speaker] = set()


def portaudio() -> Any:
    """Return the `sounddevice` module.

    Raises:
        SynfaceError: PortAudio is missing or did not start, or another thread is still closing a
            stream. PortAudio has no locks, so two threads must not be inside it at once.
    """
    for closer in _closers:
        if closer.is_alive() and time.monotonic() < closer.started_at + _HUNG_AFTER_SECONDS:
            raise SynfaceError("the sound system is not answering")
    try:
        import sounddevice
    except OSError:
        if sys.platform == "linux":
            command = "sudo apt install libportaudio2 (Fedora, Arch: portaudio)"
        else:
            command = "pip install --force-reinstall sounddevice"
        raise SynfaceError(
            f"sound devices need the PortAudio library; install it: {command}"
        ) from None
    except Exception as error:  # PortAudioError, whose module has just failed to load
        raise SynfaceError(f"the sound system did not start: {error}") from None
    return sounddevice


def find_device(wanted: str | None, direction: Direction, host_api: int | None = None) -> Device:
    """Find a microphone or a speaker. On Windows, its WASAPI entry is preferred.

    Args:
        wanted: Its number, its name or part of its name, in any case. None is the default device.
        direction: Whether it must record or play.
        host_api: The number of the only host API to search.

    Raises:
        SynfaceError: No device fits, or several with different names do.
    """
    sd = portaudio()
    devices = [
        device
        for device in sd.query_devices()
        if device[f"max_{direction}_channels"] > 0 and host_api in (None, device["hostapi"])
    ]
    if not devices:
        message = f"no {_NOUNS[direction]} was found; plug one in"
        if sys.platform == "linux":
            message += " (PulseAudio and PipeWire also need libasound2-plugins)"
        raise SynfaceError(message)
    host_apis = {device["hostapi"] for device in devices}
    preferred_apis = []
    if len(host_apis) > 1:
        preferred_apis = [api for api in host_apis if sd.query_hostapis(api)["name"] == _WASAPI]
    if wanted:
        return _named_device(devices, wanted, _NOUNS[direction], preferred_apis)
    if host_api is not None:
        preferred_apis = [host_api]
    return _default_device(sd, devices, direction, preferred_apis)


def _default_device(
    sd: Any, devices: list[Device], direction: Direction, preferred_apis: list[int]
) -> Device:
    """Return the default of a preferred host API, or else PortAudio's, or else the first device."""
    defaults = [sd.query_hostapis(api).get(f"default_{direction}_device") for api in preferred_apis]
    defaults.append(sd.default.device[direction])
    by_index = {device["index"]: device for device in devices}
    return next((by_index[index] for index in defaults if index in by_index), devices[0])


def _comparable(name: str) -> str:
    """Return a name in lower case and with plain spaces, since nobody can see a no-break one."""
    return " ".join(name.lower().split())


def _named_device(
    devices: list[Device], wanted: str, noun: str, preferred_apis: list[int]
) -> Device:
    """Return the device that has `wanted` as its number, or else as or in its name."""
    text = _comparable(wanted)
    containing = [] if text.isdecimal() else [d for d in devices if text in _comparable(d["name"])]
    matches = (
        [d for d in devices if str(d["index"]) == text]
        or [d for d in devices if _comparable(d["name"]) == text]
        or containing
    )
    if not matches:
        raise MissingDeviceError(unknown(noun, wanted, [d["name"] for d in devices]))
    # Windows's MME cuts names short, so an exact match there may be part of the name in WASAPI.
    preferred = [d for d in containing if d["hostapi"] in preferred_apis]
    matches = [d for d in preferred if d in matches] or preferred or matches
    names = [d["name"] for d in matches if d["hostapi"] == matches[0]["hostapi"]]
    if len(set(names)) > 1:
        raise SynfaceError(f"{wanted!r} fits several {noun}s: {'; '.join(names)}")
    return dict(matches[0])


def open_stream(
    device: Device,
    direction: Direction,
    callback: Callable[..., None],
    channel: int | None = None,
) -> Any:
    """Open a float32 stream without starting it.

    The device's own rate is tried first, with up to two channels, and then other usual settings.

    Args:
        device: From `find_device`.
        direction: Whether to record or play.
        callback: PortAudio calls it for each block, on its own thread.
        channel: One that the stream must have, counted from 1. The device's other channels are
            then opened too, since they show which voices bleed into that one.

    Raises:
        SynfaceError: The device lacks the channel, or refuses every setting.
    """
    sd = portaudio()
    max_channels = device[f"max_{direction}_channels"]
    min_channels = channel or 1
    if min_channels > max_channels:
        raise SynfaceError(
            f"there is no channel {min_channels}: {device['name']!r} has {max_channels}"
        )
    if channel and max_channels < _VIRTUAL_CHANNELS:
        preferred_channels = max_channels
    else:
        preferred_channels = max(min(max_channels, 2), min_channels)
    own_rate = round(device["default_samplerate"])
    rates = [rate for rate in (own_rate, *_FALLBACK_RATES) if MIN_RATE <= rate <= MAX_RATE]
    stream_class = sd.RawInputStream if direction == "input" else sd.OutputStream
    is_alsa_input = direction == "input" and sys.platform == "linux"
    latency = _ALSA_BUFFER_SECONDS if is_alsa_input else "low"
    block_size = 0  # whatever suits the device
    failures = []
    for rate in dict.fromkeys(rates):
        for channels in dict.fromkeys((preferred_channels, max_channels, min_channels)):
            settings = (rate, block_size, device["index"], channels, "float32", latency)
            try:
                return stream_class(*settings, callback=callback)
            except sd.PortAudioError as error:
                failures.append(error.args[0])
    raise SynfaceError(f"cannot open the {_NOUNS[direction]} {device['name']!r}: {failures[0]}")


def close_stream(stream: Any) -> None:
    """Close a stream on another thread, and wait a second at most. An unplugged device can hang."""
    earlier = [closer for closer in _closers if closer.is_alive()]

    def close() -> None:
        for other in earlier:
            other.join(other.started_at + _HUNG_AFTER_SECONDS - time.monotonic())
        with suppress(Exception):
            stream.abort()
            stream.close()

    closer = _Closer(target=close, daemon=True)
    _closers[:] = [*earlier, closer]
    closer.started_at = time.monotonic()
    closer.start()
    closer.join(_CLOSE_WAIT_SECONDS)
    if closer.is_alive():
        # At exit, sounddevice would terminate PortAudio while that thread is still inside it.
        exit_handler = getattr(sys.modules.get("sounddevice"), "_exit_handler", None)
        if exit_handler:
            atexit.unregister(exit_handler)


@contextmanager
def speakers_closed() -> Iterator[None]:
    """Close all open speakers for the length of a `with` block, so that it may call `rescan`.

    They stay closed if the block raises. One that cannot be reopened only draws a warning.
    """
    speakers = list(open_speakers)
    for speaker in speakers:
        speaker.close()
    yield
    for speaker in speakers:
        try:
            speaker.open()
        except SynfaceError as error:
            logging.getLogger("synface").warning("going on without sound: %s", error)


def rescan() -> None:
    """Restart PortAudio, which lists devices only when it starts. Every stream must be closed."""
    sd = portaudio()
    if any(closer.is_alive() for closer in _closers):
        return  # unsafe under a hung close; the old list still opens a device that is back in place
    with suppress(sd.PortAudioError):
        sd._terminate()
    with suppress(sd.PortAudioError):
        sd._initialize()


def microphone_names() -> list[str]:
    """Return each microphone's name once, for a menu. If WASAPI lists any, it lists them all."""
    sd = portaudio()
    inputs = [device for device in sd.query_devices() if device["max_input_channels"] > 0]
    on_wasapi = [d for d in inputs if sd.query_hostapis(d["hostapi"])["name"] == _WASAPI]
    return list(dict.fromkeys(device["name"] for device in on_wasapi or inputs))


def describe_devices() -> Iterator[str]:
    """Yield the lines of `synface devices`, which list the microphones and speakers."""
    sd = portaudio()
    titles = {"input": "Microphones (--device)", "output": "Speakers (--speaker)"}
    for direction, title in titles.items():
        yield title
        for device in sd.query_devices():
            if channels := device[f"max_{direction}_channels"]:
                mark = "*" if device["index"] == sd.default.device[direction] else " "
                host_api = sd.query_hostapis(device["hostapi"])["name"]
                details = f"{host_api}, {device['default_samplerate']:.0f} Hz, {channels} channels"
                yield f" {mark} {device['index']:2}  {device['name']}  ({details})"
    try:
        find_device(None, "input")
        yield "* default"
    except SynfaceError as error:
        yield str(error)
