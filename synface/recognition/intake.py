"""One stream's samples, on their way into a batch for the network."""

from synface._support.arrays import Floats
from synface._support.jit import leaf, stage
from synface._support.structs import Struct
from synface.audio.resampler import Resampler, make_resampler, resample_into, samples_needed
from synface.recognition.detector import Detection, detect
from synface.recognition.features import FrontEnd, describe_into, make_front_end
from synface.recognition.model import Model
from synface.recognition.network import MOST_FRAMES, Batch, LstmState, join, make_state
from synface.timebase import HOP

_samples_needed = leaf(samples_needed)


class Intake(Struct):
    resampler: Resampler
    front: FrontEnd
    detection: Detection
    lstm: LstmState
    fed: int = 0  # samples, with the silence that follows the end


def make_intake(model: Model, sample_rate: int, detection: Detection) -> Intake:
    """Make the state for a new stream, whose samples come at `sample_rate` Hz."""
    return Intake(
        resampler=make_resampler(sample_rate),
        front=make_front_end(),
        detection=detection,
        lstm=make_state(model),
    )


@stage
def take_in(intake: Intake, samples: Floats, batch: Batch, member: int) -> int:
    """Make the frames that `samples` complete the batch's last member, perhaps an empty one.

    The speaker detector runs on them at once. Returns how many samples there was room for.
    """
    row = batch.starts[member]
    outputs = (intake.front.frames + MOST_FRAMES - row) * HOP
    taken = min(len(samples), max(_samples_needed(intake.resampler, outputs) - intake.fed, 0))
    intake.fed += taken
    count = resample_into(intake.resampler, samples[:taken], batch.audio)
    end = describe_into(
        intake.front, batch.audio, count, batch.features, batch.levels, batch.kurtosis, row
    )
    detect(intake.detection, batch, row, end)
    join(batch, member, intake.lstm, end)
    return taken
