"""The sample rate and the frame rate at which recognition works."""

SAMPLE_RATE = 16_000  # Hz; all audio is resampled to this
FRAME_RATE = 100  # frames a second
FRAME_MS = 1000 // FRAME_RATE
HOP = SAMPLE_RATE // FRAME_RATE  # samples from the start of one frame to the next


def to_frame(seconds: float) -> int:
    """Return the index of the frame that starts nearest to a time."""
    return round(seconds * FRAME_RATE)
