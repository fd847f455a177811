"""Takes one stream's samples into a batch: resampling, features and the speaker detector."""

from synface._support.arrays import Floats
from synface._support.jit import leaf, stage
from synface._support.structs import Struct
from synface.audio.resampler import Resampler, make_resampler, resample_into, samples_needed
from synface.recognition.detector import Detection, detect
from synface.recognition.features import FrontEnd, extract_features, make_front_end
from synface.recognition.model import Model
from synface.recognition.network import MAX_BATCH_FRAMES, Batch, LstmState, add_member, make_state
from synface.recognition.sleep import Sleep, admit_frame, frames_to_catch_up
from synface.timebase import HOP

_samples_needed = leaf(samples_needed)  # the same function, for compiled code to call


class Intake(Struct):
    """One stream's state in all steps before decoding.

    Attributes:
        resampler: Converts the stream's sample rate to 16 kHz.
        front: The state of feature extraction.
        detection: The state of the speaker detector.
        sleep: Decides which frames the phone network takes.
        lstm: The state of the phone network.
        samples_taken: So far, at the stream's own rate, with any silence that pads its end.
    """

    resampler: Resampler
    front: FrontEnd
    detection: Detection
    sleep: Sleep
    lstm: LstmState
    samples_taken: int = 0


def make_intake(model: Model, sample_rate: int, detection: Detection, sleep: Sleep) -> Intake:
    """Make the state for a new stream, whose samples come at `sample_rate` Hz."""
    return Intake(
        resampler=make_resampler(sample_rate),
        front=make_front_end(),
        detection=detection,
        sleep=sleep,
        lstm=make_state(model),
    )


@stage
def take_in(intake: Intake, samples: Floats, batch: Batch, member: int) -> int:
    """Append the frames that `samples` complete to a batch, and run the speaker detector on them.

    Args:
        intake: The state to advance.
        samples: Mono audio at the stream's own rate.
        batch: The batch, which already holds the members before `member`.
        member: The stream's index in the batch. It becomes the last member, even with no frames.

    Returns:
        How many samples the batch had room for. The caller must offer the others again.
    """
    first = batch.starts[member]
    row = batch.row_starts[member]
    used = max(first, row + frames_to_catch_up(intake.sleep))
    frames_when_full = intake.front.frames + MAX_BATCH_FRAMES - used
    room = _samples_needed(intake.resampler, frames_when_full * HOP) - intake.samples_taken
    taken = min(len(samples), max(room, 0))
    intake.samples_taken += taken
    count = resample_into(intake.resampler, samples[:taken], batch.audio)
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
    return taken
