"""Films and compressed sound, through PyAV, laid out in the file's own time."""

import logging
from collections.abc import Iterator
from typing import IO, Any

import av
import numpy as np

from synface.audio.formats.joined import Part, find_parts, is_ogg_whole
from synface.audio.formats.sound import Blocks, CutShortError, Sound, UnsupportedError
from synface.audio.resampler import check_rate
from synface.audio.samples import check_channels
from synface.errors import SynfaceError

log = logging.getLogger("synface")
# Playlists and scripts are not among them, so no file can make FFmpeg open another or a URL.
_CONTAINERS = "mov,matroska,ogg,mp3,aac,avi,asf,amr,ac3,eac3,dts,flv,mpegts,mpeg,mxf,wav,wv,ape,caf"
_OPTIONS = {"format_whitelist": _CONTAINERS, "protocol_whitelist": "none"}
# Before PyAV 19, a tag that is not UTF-8 was an error unless this said otherwise.
_LENIENT: dict[str, Any] = {"metadata_errors": "ignore"} if int(av.__version__[:2]) < 19 else {}
_BARE = ("mp3", "aac", "ac3", "eac3", "dts", "amr")  # rows of frames, whose times are only counted
_SLACK = 0.03  # seconds by which time stamps may wander
_SHORT = 0.15  # seconds by which a whole file may end before it says
_LONGEST_GAP = 4 * 3600


def read_with_pyav(file: IO[bytes], name: str, track: int | None) -> Iterator[Sound]:
    """Each of the files that were joined, and each change of rate, gives a sound of its own."""
    is_cut = False
    for number, part in enumerate(find_parts(file)):
        try:
            container = av.open(part, "r", options=_OPTIONS, **_LENIENT)
        except av.FFmpegError:
            if not number:
                raise UnsupportedError from None
            is_cut = True
            continue
        with container:
            reader = _Reader(container, _choose(container, track, "" if number else name), name)
            yield from reader.sounds()
            is_cut |= reader.is_cut(part)
    if is_cut:
        raise CutShortError


def _choose(container: Any, track: int | None, name: str) -> Any:
    """A note on the other tracks goes under `name`, if there is one."""
    streams = list(container.streams.audio)
    if not streams:
        raise SynfaceError("it has no sound track")
    if track and track > len(streams):
        raise SynfaceError(f"it has no sound track {track}, only {len(streams)}")
    usual = next((s for s in streams if s.disposition & av.stream.Disposition.default), streams[0])
    if name and not track and len(streams) > 1:
        log.warning(
            "note: %s has %d sound tracks; hearing track %d, and --track N chooses another",
            name, len(streams), streams.index(usual) + 1,
        )  # fmt: skip
    if not (stream := streams[track - 1] if track else usual).codec_context:
        raise SynfaceError("its sound is in a codec that FFmpeg does not know")
    return stream


class _Reader:
    def __init__(self, container: Any, stream: Any, name: str) -> None:
        self._container, self._stream, self._name = container, stream, name
        self._kind = container.format.name.partition(",")[0]
        # These count from the film's start; the others from wherever their clocks stood.
        is_film = self._kind in ("mov", "matroska") and "iTunSMPB" not in container.metadata
        self._origin = 0.0 if is_film else (container.start_time or 0) / av.time_base
        self._seconds = (container.duration or 0) / av.time_base
        self._reached, self._end = 0.0, 0  # the furthest time and byte of any track's packets
        self._has_failed = self._is_last_broken = False
        self._placed = 0.0  # seconds that have been given out

    def sounds(self) -> Iterator[Sound]:
        frames = self._frames()
        self._next = next(frames, None)
        if not self._next and self._has_failed:
            raise SynfaceError("its sound cannot be decoded")
        if not self._next:
            yield Sound(self._stream.codec_context.sample_rate, iter(()))
        while self._next:
            rate = check_rate(self._next.sample_rate)
            yield Sound(rate, self._blocks(frames, rate), self._seconds or None)

    def is_cut(self, part: Part) -> bool:
        if self._kind == "ogg":
            return not is_ogg_whole(part)
        if self._kind == "matroska" and not self._seconds:  # as a browser records it
            part.seek(self._end)
            return len(rest := part.read(1 << 16)) > 40 and b"\x1c\x53\xbb\x6b" not in rest
        is_stated = self._kind in ("mov", "matroska") or (self._kind == "mp3" and self._origin > 0)
        reached = max(self._reached, self._placed)  # not every packet states its length
        return self._is_last_broken or (is_stated and reached < self._seconds - _SHORT)

    def _frames(self) -> Iterator[Any]:
        is_reported, first = False, None
        try:
            for packet in self._container.demux():
                if packet.pts is not None:
                    end = float((packet.pts + (packet.duration or 0)) * packet.time_base)
                    self._reached = max(self._reached, end)
                    self._end = max(self._end, (packet.pos or 0) + packet.size)
                if packet.stream is not self._stream:
                    continue
                if packet.size:
                    self._is_last_broken = packet.is_corrupt
                try:
                    frames = packet.decode()
                except av.FFmpegError:
                    if not any(tag in bytes(packet) for tag in (b"ID3", b"TAG")):
                        self._is_last_broken, self._has_failed = True, True
                    continue
                if self._has_failed and frames and not is_reported:  # at the end it is a cut
                    is_reported = True
                    log.warning("warning: %s is damaged at %.1f s", self._name, self._placed)
                if self._kind == "matroska" and self._stream.codec_context.name == "vorbis":
                    # Its first packet holds no sound, yet has the time at which the sound starts.
                    first = packet.pts if first is None else first
                    if frames and not self._placed and None not in (first, frames[0].pts):
                        self._origin = float((frames[0].pts - first) * packet.time_base)
                yield from frames
        except av.FFmpegError as error:
            raise SynfaceError(str(error.strerror)) from None

    def _blocks(self, frames: Iterator[Any], rate: int) -> Blocks:
        """Gaps become silence, and overlaps are dropped. It ends where the frames' form changes."""
        form, waiting, held = _form(self._next), list[np.ndarray](), 0
        while (frame := self._next) and _form(frame) == form:
            samples, gap = _samples(frame), 0
            if frame.time is not None and self._kind not in _BARE:
                late = frame.time - self._origin - self._placed
                if late > _LONGEST_GAP:
                    raise SynfaceError("its time jumps by hours")
                gap = round(late * rate) if abs(late) > _SLACK or not self._placed else 0
            if waiting and (gap > 0 or held >= rate):
                yield np.concatenate(waiting)
                waiting, held = [], 0
            for start in range(0, gap, rate):
                yield np.zeros((min(rate, gap - start), samples.shape[1]), np.float32)
            waiting.append(samples := samples[max(-gap, 0) :])
            held += len(samples)
            self._placed += (max(gap, 0) + len(samples)) / rate
            self._next = next(frames, None)
        yield np.concatenate(waiting)


def _form(frame: Any) -> tuple[int, int, str]:
    return frame.sample_rate, frame.layout.nb_channels, frame.format.name


def _samples(frame: Any) -> np.ndarray:
    """(n, channels)."""
    channels = check_channels(frame.layout.nb_channels)
    array = frame.to_ndarray()
    array = array.T if frame.format.is_planar else array.reshape(-1, channels)
    return array / np.float32(128) - 1 if array.dtype == np.uint8 else array
