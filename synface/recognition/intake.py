"""Takes one stream's samples into a batch: resampling, features and the speaker detector."""

import numpy as np

from synface._support.arrays import Floats
from synface._support.jit import leaf, stage
from synface._support.structs import Struct, Vector
from synface.audio.resampler import Resampler, make_resampler, resample_into
from synface.recognition.detector import Detection, detect
from synface.recognition.features import FrontEnd, copy_values, extract_features, make_front_end
from synface.recognition.model import Model
from synface.recognition.network import MAX_BATCH_FRAMES, Batch, LstmState, add_member, make_state
from synface.recognition.sleep import Sleep, admit_frame, frames_to_catch_up
from synface.timebase import FRAME_RATE, HOP


class Intake(Struct):
    """One stream's state in all steps before decoding.

    Attributes:
        inbox: Samples that wait, at the stream's own rate. It holds `MAX_BATCH_FRAMES` at most.
        resampler: Converts that rate to 16 kHz.
        front: The state of feature extraction.
        detection: The state of the speaker detector.
        sleep: Decides which frames the phone network takes.
        lstm: The state of the phone network.
        waiting: The number of samples in the inbox.
    """

    inbox: Vector[np.float32]
    resampler: Resampler
    front: FrontEnd
    detection: Detection
    sleep: Sleep
    lstm: LstmState
    waiting: int = 0


def make_intake(model: Model, sample_rate: int, detection: Detection, sleep: Sleep) -> Intake:
    """Make the state for a new stream, whose samples come at `sample_rate` Hz."""
    return Intake(
        inbox=np.empty(MAX_BATCH_FRAMES * sample_rate // FRAME_RATE, np.float32),
        resampler=make_resampler(sample_rate),
        front=make_front_end(),
        detection=detection,
        sleep=sleep,
        lstm=make_state(model),
    )


@stage
def put_samples(intake: Intake, samples: Floats) -> int:
    """Append as many samples to the inbox as fit, and return how many that is."""
    free = intake.inbox[intake.waiting :]
    count = min(len(samples), len(free))
    copy_values(free, samples[:count])
    intake.waiting += count
    return count


@stage
def put_payload(intake: Intake, payload: bytes, byte_values: Floats) -> int:
    """Decode a payload by an `Encoding.byte_values` into the inbox, as `put_samples` would."""
    free = intake.inbox[intake.waiting :]
    sample_bytes = len(byte_values)
    count = min(len(payload) // sample_bytes, len(free))
    for n in range(count):
        sample = np.float32(0)
        for place in range(sample_bytes):
            sample += byte_values[place, payload[n * sample_bytes + place]]
        free[n] = sample
    intake.waiting += count
    return count


@leaf
def rows_needed(intake: Intake) -> int:
    """Return the most rows of a batch that `take_in` would fill now."""
    resampler = intake.resampler
    resampled = -(-intake.waiting * resampler.up // resampler.down)  # rounded up
    return (intake.front.filled + resampled) // HOP + frames_to_catch_up(intake.sleep)


@leaf
def take_in(intake: Intake, batch: Batch, member: int) -> None:
    """Empty the inbox into a batch, and run the speaker detector on the frames that it completes.

    Args:
        intake: The state to advance.
        batch: The batch, which holds the members before `member`, and has room for `rows_needed`.
        member: The stream's index in the batch. It becomes the last member, even with no frames.
    """
    first = batch.starts[member]
    row = batch.row_starts[member]
    count = resample_into(intake.resampler, intake.inbox[: intake.waiting], batch.audio)
    intake.waiting = 0
    end = extract_features(
        intake.front, batch.audio, count, batch.frame_features, batch.levels, batch.kurtosis, first
    )
    for t in range(first, end):
        detect(intake.detection, batch, t, t + 1)
        above_floor_db = batch.levels[t] - intake.detection.envelope.floor_db
        near = batch.near_probabilities[t]
        features = batch.frame_features[t]
        rows = admit_frame(intake.sleep, features, near, above_floor_db, batch.features[row:])
        batch.row_counts[t] = rows
        row += rows
    batch.starts[member + 1] = end
    add_member(batch, member, intake.lstm, row)
