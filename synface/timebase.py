"""The network's sample rate and frame rate."""

SAMPLE_RATE = 16_000
FRAME_RATE = 100
FRAME_MS = 1000 // FRAME_RATE
HOP = SAMPLE_RATE // FRAME_RATE


def to_frame(seconds: float) -> int:
    """The frame that starts nearest to a time."""
    return round(seconds * FRAME_RATE)
