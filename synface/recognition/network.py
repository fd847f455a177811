"""Runs the recurrent network on a batch of frames, from one stream or from many.

The network is an input layer and then residual blocks. Each block is of one of two kinds:

    x = input(features)
    x = x + 2 * lstm(layer_norm(x))          an LSTM block
    x = x + down(relu(up(layer_norm(x))))    a feed-forward block
    output = layer_norm(x)

The heads, which turn that output into logits, are applied later, by `decoding.py`.
`synface.training.network` is the same network in torch.

A batch goes through one layer at a time, so that each read of the weights serves all its frames.
The result does not depend on how the frames are batched.
"""

import numpy as np

from synface._support.arrays import Floats
from synface._support.jit import leaf, stage
from synface._support.structs import Matrix, Struct, Vector, address_of, struct_at
from synface.recognition.layers import (
    PackedLayers,
    QuantisedRows,
    layer_norm,
    linear,
    make_rows,
    pack_layers,
    quantise,
    round_up_to_tiles,
)
from synface.recognition.model import FEED_FORWARD_EXPANSION, LSTM_GATES, Weights
from synface.timebase import HOP

# The frames of a batch: so few that a layer's activations stay in the CPU's cache with its weights.
MAX_BATCH_FRAMES = 48

_INPUT_LAYER = 0
_FIRST_BLOCK_LAYER = 1
_LAYERS_PER_BLOCK = 2  # input and recurrent, or up and down
_CANDIDATE = 2  # the gates are in torch's order: input, forget, candidate, output
_TANH_LIMIT = 4.97  # where the approximation of tanh reaches 1

# A plain literal would make float32 arithmetic float64.
_ZERO = np.float32(0)
_HALF = np.float32(0.5)
_ONE = np.float32(1)


class Network(Struct):
    """The weights below the heads. They are read-only, and all streams of a recogniser share them.

    Attributes:
        layers: The input layer, and then two layers for each block.
        is_lstm: (blocks,). Whether each block is an LSTM. The others are feed-forward.
        width: The size of the residual stream, and of each LSTM's state.
    """

    layers: PackedLayers
    is_lstm: Vector[np.bool_]
    width: int


class LstmState(Struct):
    """One stream's hidden states and cell states. Both are (LSTM blocks, width)."""

    hidden: Matrix[np.float32]
    cell: Matrix[np.float32]


_lstm_state_at = struct_at(LstmState)


class Batch(Struct):
    """The buffers of the frames that go through the network together.

    A member is one stream's run of consecutive frames. The members lie one after another: member m
    has the frames from starts[m] up to starts[m + 1]. The network has a row for each of those
    frames, unless a stream sleeps; see `sleep.py`.

    Attributes:
        audio: Scratch: one member's samples at 16 kHz, before they become features.
        frame_features: (frames, inputs). The features of each frame.
        features: (rows, inputs). The network's input.
        levels: (frames,). The level of each frame, in dBFS.
        kurtosis: (frames,). See `features.extract_features`.
        near_probabilities: (frames,). The probability that the near speaker is talking.
        row_counts: (frames,). The rows that each frame adds: its own, after any that catch up.
        starts: (members + 1,). The first frame of each member, and then the end of the last.
        row_starts: The same for their rows.
        lstm_addresses: (members,). The address of each member's LstmState.
        residual: (frames, width). The residual stream, to which each block adds.
        activations: (frames, 4 * width). Scratch: in an LSTM block, the input's part of the gates'
            pre-activations; in a feed-forward block, the output of each layer.
        recurrent: (members, 4 * width). Scratch: the hidden state's part of those pre-activations.
        rows: The quantised input of the current layer. After `run_network`, the input of the heads.
        guided_states: (frames,). For a guided stream only: the HMM state of the frame that the
            search's head describes at each row.
        members: The number of members.
    """

    audio: Vector[np.float32]
    frame_features: Matrix[np.float32]
    features: Matrix[np.float32]
    levels: Vector[np.float32]
    kurtosis: Vector[np.float32]
    near_probabilities: Vector[np.float32]
    row_counts: Vector[np.int64]
    starts: Vector[np.int64]
    row_starts: Vector[np.int64]
    lstm_addresses: Vector[np.int64]
    residual: Matrix[np.float32]
    activations: Matrix[np.float32]
    recurrent: Matrix[np.float32]
    rows: QuantisedRows
    guided_states: Vector[np.int16]
    members: int = 0


def quantise_network(model: Weights) -> Network:
    """Quantise and pack all layers of a model except its heads."""
    names = [name for name in model.header.layers() if not name.startswith("head")]
    is_lstm = np.array([kind == "lstm" for kind in model.header.blocks], bool)
    return Network(layers=pack_layers(model, names), is_lstm=is_lstm, width=model.header.width)


def make_state(model: Weights) -> LstmState:
    """Make the LSTM state for a new stream, which is all zeros."""
    shape = (model.header.blocks.count("lstm"), model.header.width)
    return LstmState(hidden=np.zeros(shape, np.float32), cell=np.zeros(shape, np.float32))


def make_batch(model: Weights, frames: int = MAX_BATCH_FRAMES) -> Batch:
    """Allocate the buffers that take up to `frames` frames through `model` at once."""
    width, inputs = model.header.layers()["input"]
    gates_shape = (frames, round_up_to_tiles(LSTM_GATES * width))
    return Batch(
        audio=np.zeros((frames + 1) * HOP, np.float32),
        frame_features=np.zeros((frames, inputs), np.float32),
        features=np.zeros((frames, inputs), np.float32),
        levels=np.zeros(frames, np.float32),
        kurtosis=np.zeros(frames, np.float32),
        near_probabilities=np.zeros(frames, np.float32),
        row_counts=np.ones(frames, np.int64),
        starts=np.zeros(frames + 1, np.int64),
        row_starts=np.zeros(frames + 1, np.int64),
        lstm_addresses=np.zeros(frames, np.int64),
        residual=np.zeros((frames, round_up_to_tiles(width)), np.float32),
        activations=np.zeros(gates_shape, np.float32),
        recurrent=np.zeros(gates_shape, np.float32),
        rows=make_rows(frames, max(FEED_FORWARD_EXPANSION * width, inputs)),
        guided_states=np.zeros(frames, np.int16),
    )


@stage
def add_member(batch: Batch, member: int, state: LstmState, end: int) -> None:
    """Add a stream to the batch, as its last member.

    Args:
        batch: The batch, which already holds the stream's features.
        member: The stream's index in the batch. With 0, a new batch begins.
        state: The stream's LSTM state, which `run_network` will advance. The batch holds only its
            address, so the caller must keep it alive until then.
        end: The row after the stream's last. Its first follows the previous member's last.
    """
    batch.lstm_addresses[member] = address_of(state)
    batch.row_starts[member + 1] = end
    batch.members = member + 1


@stage
def run_network(network: Network, batch: Batch) -> None:
    """Run all members' features through the network, and advance their LSTM states.

    The output for each frame, which is what the heads read, is left in `batch.rows`.
    """
    layers = network.layers
    width = network.width
    rows = batch.rows
    residual = batch.residual
    frames = batch.row_starts[batch.members]
    blocks = len(network.is_lstm)
    if not frames:
        return

    for t in range(frames):
        quantise(batch.features[t], _ZERO, rows, t)
    linear(layers, _INPUT_LAYER, rows, 0, frames, residual)

    lstm = 0  # the index of the next LSTM block among the LSTM blocks
    for block in range(blocks + 1):  # the extra pass only normalises, for the heads
        for t in range(frames):
            layer_norm(residual[t, :width], rows, t)
        if block == blocks:
            break
        first_layer = _FIRST_BLOCK_LAYER + _LAYERS_PER_BLOCK * block
        if network.is_lstm[block]:
            _run_lstm_block(network, first_layer, lstm, batch, frames)
            lstm += 1
        else:
            _run_feed_forward_block(network, first_layer, batch, frames)


@leaf
def _run_feed_forward_block(network: Network, up_layer: int, batch: Batch, frames: int) -> None:
    """Add down(relu(up(rows))) to the residual stream."""
    width = network.width
    rows = batch.rows
    residual = batch.residual
    activations = batch.activations
    down_layer = up_layer + 1
    linear(network.layers, up_layer, rows, 0, frames, activations)
    for t in range(frames):
        hidden = activations[t, : FEED_FORWARD_EXPANSION * width]
        for k in range(len(hidden)):
            hidden[k] = max(hidden[k], _ZERO)
        quantise(hidden, _ZERO, rows, t)
    linear(network.layers, down_layer, rows, 0, frames, activations)
    for t in range(frames):
        for k in range(width):
            residual[t, k] += activations[t, k]


@leaf
def _run_lstm_block(
    network: Network, input_layer: int, lstm: int, batch: Batch, frames: int
) -> None:
    """Run LSTM number `lstm` over each member's rows, and add its output to the residual stream.

    The input's part of the gates is computed for all frames at once. The recurrent part needs the
    frame before, so it goes one time step at a time, for all members together.
    """
    recurrent_layer = input_layer + 1
    linear(network.layers, input_layer, batch.rows, 0, frames, batch.activations)
    for step in range(frames):
        active_members = _gather_hidden_states(batch, lstm, step)
        if not active_members:
            break
        linear(network.layers, recurrent_layer, batch.rows, 0, active_members, batch.recurrent)
        _step_members(batch, lstm, step)


@leaf
def _gather_hidden_states(batch: Batch, lstm: int, step: int) -> int:
    """Quantise into `batch.rows` the hidden state of each member that has more than `step` frames.

    Returns the number of such members.
    """
    count = 0
    for member in range(batch.members):
        if batch.row_starts[member] + step < batch.row_starts[member + 1]:
            state = _lstm_state_at(batch.lstm_addresses[member])
            quantise(state.hidden[lstm], _ZERO, batch.rows, count)
            count += 1
    return count


@leaf
def _step_members(batch: Batch, lstm: int, step: int) -> None:
    """Advance those same members by a frame, and add twice each new hidden state to its frame."""
    row = 0  # of `batch.recurrent`, in the order of `_gather_hidden_states`
    for member in range(batch.members):
        t = batch.row_starts[member] + step
        if t < batch.row_starts[member + 1]:
            state = _lstm_state_at(batch.lstm_addresses[member])
            hidden = state.hidden[lstm]
            residual = batch.residual[t]
            lstm_step(batch.activations[t], batch.recurrent[row], state.cell[lstm], hidden)
            for k in range(len(hidden)):
                residual[k] += hidden[k] + hidden[k]
            row += 1


@leaf
def lstm_step(gates: Floats, recurrent: Floats, cell: Floats, hidden: Floats) -> None:
    """Compute one time step of an LSTM cell, in place.

    Args:
        gates: (4 * width,). The input's part of the pre-activations of the input gate, the forget
            gate, the candidate and the output gate. It is overwritten with their activations.
        recurrent: (4 * width,). The previous hidden state's part of the same pre-activations.
        cell: (width,). The cell state, which is updated.
        hidden: (width,). Receives the new hidden state.
    """
    width = len(cell)
    for gate in range(LSTM_GATES):
        values = gates[gate * width : (gate + 1) * width]
        recurrent_part = recurrent[gate * width :]
        # The candidate takes tanh(v). The gates take sigmoid(v), which is 1/2 + tanh(v / 2) / 2.
        slope = _ONE if gate == _CANDIDATE else _HALF
        shift = _ZERO if gate == _CANDIDATE else _HALF
        for k in range(width):
            values[k] = shift + slope * tanh(slope * (values[k] + recurrent_part[k]))
    input_gate = gates
    forget_gate = gates[width:]
    candidate = gates[2 * width :]
    output_gate = gates[3 * width :]
    for k in range(width):
        cell[k] = forget_gate[k] * cell[k] + input_gate[k] * candidate[k]
    for k in range(width):
        hidden[k] = output_gate[k] * tanh(cell[k])


@leaf
def tanh(v: np.float32) -> np.float32:
    """Approximate tanh to within 1e-4, in a form that vectorises.

    This is Lambert's continued fraction to seven terms, written as a ratio of polynomials.
    """
    v = min(max(v, np.float32(-_TANH_LIMIT)), np.float32(_TANH_LIMIT))
    v2 = v * v
    numerator = np.float32(135135) + v2 * (np.float32(17325) + v2 * (np.float32(378) + v2))
    denominator = np.float32(135135) + v2 * (
        np.float32(62370) + v2 * (np.float32(3150) + np.float32(28) * v2)
    )
    return v * numerator / denominator
