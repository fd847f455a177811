"""Reads compressed audio and the sound tracks of video, through PyAV (FFmpeg).

The samples are laid out by the file's time stamps, so that a film's lips stay in step with its
picture. A "frame" here is FFmpeg's: the samples that one packet decodes to.
"""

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
_TAG_OPTIONS: dict[str, Any] = {"metadata_errors": "ignore"} if int(av.__version__[:2]) < 19 else {}
# These formats are bare rows of frames. They store no time stamps, and FFmpeg only counts them up.
_UNTIMED_FORMATS = ("mp3", "aac", "ac3", "eac3", "dts", "amr")
_JITTER_SECONDS = 0.03  # by which time stamps may wander without making a gap or an overlap
_MAX_SHORTFALL_SECONDS = 0.15  # by which a complete file may end before its stated length
_MAX_GAP_SECONDS = 4 * 3600
# After its last packet, a complete Matroska file has only a few bytes, or its index ("Cues").
_MAX_TRAILER_BYTES = 40
_MATROSKA_CUES_ID = b"\x1c\x53\xbb\x6b"


def read_with_pyav(file: IO[bytes], name: str, track: int | None) -> Iterator[Sound]:
    """Yield a sound for each file that was joined into this one, and for each change of format.

    Args:
        file: It must be able to seek.
        name: What warnings call it.
        track: The sound track, counted from 1. None is the file's default one.

    Raises:
        UnsupportedError: FFmpeg cannot open the file.
        CutShortError: It is truncated. This comes after the last sound.
        SynfaceError: It lacks the track, or the track cannot be decoded.
    """
    is_truncated = False
    for number, part in enumerate(find_parts(file)):
        is_first = number == 0
        try:
            container = av.open(part, "r", options=_OPTIONS, **_TAG_OPTIONS)
        except av.FFmpegError:
            if is_first:
                raise UnsupportedError from None
            is_truncated = True
            continue
        with container:
            stream = _choose_track(container, track, name if is_first else None)
            reader = _TrackReader(container, stream, name)
            yield from reader.sounds()
            is_truncated |= reader.is_truncated(part)
    if is_truncated:
        raise CutShortError


def _choose_track(container: Any, track: int | None, name: str | None) -> Any:
    """Return an audio stream. Given the file's `name`, log a note if there were others to take."""
    streams = list(container.streams.audio)
    if not streams:
        raise SynfaceError("it has no sound track")
    if track and track > len(streams):
        raise SynfaceError(f"it has no sound track {track}, only {len(streams)}")
    if track:
        stream = streams[track - 1]
    else:
        defaults = (s for s in streams if s.disposition & av.stream.Disposition.default)
        stream = next(defaults, streams[0])
        if name and len(streams) > 1:
            log.warning(
                "note: %s has %d sound tracks; hearing track %d, and --track N chooses another",
                name,
                len(streams),
                streams.index(stream) + 1,
            )
    if not stream.codec_context:
        raise SynfaceError("its sound is in a codec that FFmpeg does not know")
    return stream


class _TrackReader:
    """Decodes one audio `stream` of an open `container`, which warnings call `name`."""

    def __init__(self, container: Any, stream: Any, name: str) -> None:
        self._container = container
        self._stream = stream
        self._name = name
        self._format = container.format.name.partition(",")[0]
        # The time stamp of output time 0, in seconds. A film's stamps count from its own start,
        # and other formats' from wherever their clock stood. iTunSMPB states an encoder's delay.
        is_film = self._format in ("mov", "matroska") and "iTunSMPB" not in container.metadata
        self._origin = 0.0 if is_film else (container.start_time or 0) / av.time_base
        self._stated_seconds = (container.duration or 0) / av.time_base
        self._output_seconds = 0.0  # so far
        self._furthest_seconds = 0.0  # that a packet of any track has reached
        self._furthest_byte = 0  # likewise
        self._has_failed = False  # to decode some packet
        self._is_last_packet_broken = False
        self._next_frame: Any = None  # decoded, but not yet output

    def sounds(self) -> Iterator[Sound]:
        """Yield a sound for each run of frames with one rate, channel count and sample format."""
        frames = self._decode_frames()
        self._next_frame = next(frames, None)
        if not self._next_frame:
            if self._has_failed:
                raise SynfaceError("its sound cannot be decoded")
            yield Sound(self._stream.codec_context.sample_rate, iter(()))
        while self._next_frame:
            rate = check_rate(self._next_frame.sample_rate)
            yield Sound(rate, self._blocks(frames, rate), self._stated_seconds or None)

    def is_truncated(self, part: Part) -> bool:
        """Return whether the file ended early. Ask after all of its sounds have been read."""
        if self._format == "ogg":
            return not is_ogg_whole(part)
        if self._format == "matroska" and not self._stated_seconds:  # as a browser records it
            part.seek(self._furthest_byte)
            trailer = part.read(1 << 16)
            return len(trailer) > _MAX_TRAILER_BYTES and _MATROSKA_CUES_ID not in trailer
        # An MP3 has an origin only if it has an encoder's header. Otherwise its length is a guess.
        is_mp3_with_header = self._format == "mp3" and self._origin > 0
        has_exact_length = self._format in ("mov", "matroska") or is_mp3_with_header
        reached = max(self._furthest_seconds, self._output_seconds)  # some packets state no length
        is_short = reached < self._stated_seconds - _MAX_SHORTFALL_SECONDS
        return self._is_last_packet_broken or (has_exact_length and is_short)

    def _decode_frames(self) -> Iterator[Any]:
        """Yield the track's frames. Damaged packets are skipped, with one warning."""
        has_warned = False
        first_pts = None
        try:
            for packet in self._container.demux():
                self._note_extent(packet)
                if packet.stream is not self._stream:
                    continue
                frames = self._decode_packet(packet)
                if frames is None:
                    continue
                # A failure that no good frame follows is reported later, as truncation.
                if self._has_failed and frames and not has_warned:
                    has_warned = True
                    log.warning(
                        "warning: %s is damaged at %.1f s", self._name, self._output_seconds
                    )
                if self._format == "matroska" and self._stream.codec_context.name == "vorbis":
                    # Its first packet holds no sound, yet has the time at which the sound starts.
                    if first_pts is None:
                        first_pts = packet.pts
                    is_start = frames and not self._output_seconds
                    if is_start and None not in (first_pts, frames[0].pts):
                        self._origin = float((frames[0].pts - first_pts) * packet.time_base)
                yield from frames
        except av.FFmpegError as error:
            raise SynfaceError(str(error.strerror)) from None

    def _note_extent(self, packet: Any) -> None:
        """Record how far the packets reach, for `is_truncated`."""
        if packet.pts is not None:
            end_seconds = float((packet.pts + (packet.duration or 0)) * packet.time_base)
            self._furthest_seconds = max(self._furthest_seconds, end_seconds)
            self._furthest_byte = max(self._furthest_byte, (packet.pos or 0) + packet.size)

    def _decode_packet(self, packet: Any) -> list[Any] | None:
        """Return a packet's frames, or None if it cannot be decoded."""
        if packet.size:
            self._is_last_packet_broken = packet.is_corrupt
        try:
            return packet.decode()
        except av.FFmpegError:
            is_metadata = any(tag in bytes(packet) for tag in (b"ID3", b"TAG"))
            if not is_metadata:
                self._is_last_packet_broken = True
                self._has_failed = True
            return None

    def _blocks(self, frames: Iterator[Any], rate: int) -> Blocks:
        """Yield blocks of about a second, until the frames end or their format changes.

        Gaps in the time stamps become silence, and overlaps are dropped.
        """
        frame_format = _frame_format(self._next_frame)
        pending: list[np.ndarray] = []
        pending_samples = 0
        while self._next_frame and _frame_format(self._next_frame) == frame_format:
            samples = _frame_samples(self._next_frame)
            gap = self._gap_before(self._next_frame, rate)
            if pending and (gap > 0 or pending_samples >= rate):
                yield np.concatenate(pending)
                pending = []
                pending_samples = 0
            for start in range(0, gap, rate):
                yield np.zeros((min(rate, gap - start), samples.shape[1]), np.float32)
            overlap = max(-gap, 0)
            samples = samples[overlap:]
            pending.append(samples)
            pending_samples += len(samples)
            self._output_seconds += (max(gap, 0) + len(samples)) / rate
            self._next_frame = next(frames, None)
        yield np.concatenate(pending)

    def _gap_before(self, frame: Any, rate: int) -> int:
        """Return the samples between the output so far and a frame. An overlap is negative."""
        if frame.time is None or self._format in _UNTIMED_FORMATS:
            return 0
        gap_seconds = frame.time - self._origin - self._output_seconds
        if gap_seconds > _MAX_GAP_SECONDS:
            raise SynfaceError("its time jumps by hours")
        is_first = not self._output_seconds
        return round(gap_seconds * rate) if is_first or abs(gap_seconds) > _JITTER_SECONDS else 0


def _frame_format(frame: Any) -> tuple[int, int, str]:
    return frame.sample_rate, frame.layout.nb_channels, frame.format.name


def _frame_samples(frame: Any) -> np.ndarray:
    """Return a frame's samples shaped (n, channels). Unsigned bytes become floats."""
    channels = check_channels(frame.layout.nb_channels)
    array = frame.to_ndarray()
    array = array.T if frame.format.is_planar else array.reshape(-1, channels)
    return array / np.float32(128) - 1 if array.dtype == np.uint8 else array
