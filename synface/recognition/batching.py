"""The two compiled steps that take any number of streams through recognition together.

Each takes the streams as an array of addresses, so Python runs for each batch and not each stream.
"""

from synface._support.arrays import Ints
from synface._support.jit import stage
from synface._support.structs import Struct, address_of, struct_at
from synface.recognition.decided import Decided
from synface.recognition.decoding import Decoding, decode_frames
from synface.recognition.intake import Intake, rows_needed, take_in
from synface.recognition.network import MAX_BATCH_FRAMES, Batch, Network, run_network


class Recognition(Struct):
    """All that compiled code knows of one stream.

    Attributes:
        network: The shared weights.
        intake: Its state before decoding.
        decoding: Its state in decoding.
        decided: The result of its last step.
        loud_frames_to_report: The count of loud frames from which `decode_batch` reports it.
    """

    network: Network
    intake: Intake
    decoding: Decoding
    decided: Decided
    loud_frames_to_report: int


_recognition_at = struct_at(Recognition)


@stage
def encode_batch(batch: Batch, streams: Ints) -> int:
    """Fill a batch from the inboxes of the first streams, and run their network on it.

    The batch ends before a stream that would overfill it, or that has another network. The first
    stream always fits.

    Returns:
        The number of streams that became members.
    """
    network = _recognition_at(streams[0]).network
    for member in range(min(len(streams), MAX_BATCH_FRAMES)):
        stream = _recognition_at(streams[member])
        used = max(batch.starts[member], batch.row_starts[member])
        fits = used + rows_needed(stream.intake) <= MAX_BATCH_FRAMES
        if member and (not fits or address_of(stream.network) != address_of(network)):
            break
        take_in(stream.intake, batch, member)
    run_network(network, batch)
    return batch.members


@stage
def decode_batch(batch: Batch, streams: Ints, is_end: bool) -> bool:
    """Decode each member of a batch into its stream's `decided`.

    Args:
        batch: The batch, after `encode_batch`.
        streams: Its members.
        is_end: Whether their audio has ended. The batch is then not read: all remaining frames are
            decided, and each stream ends at rest.

    Returns:
        Whether any stream has reached its `loud_frames_to_report`.
    """
    has_report = False
    for member in range(len(streams)):
        stream = _recognition_at(streams[member])
        decode_frames(stream.decoding, batch, member, is_end, stream.decided)
        has_report |= stream.decoding.loud_frames >= stream.loud_frames_to_report
    return has_report
