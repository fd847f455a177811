"""The recurrent network at run time, on a batch of frames from one stream or from many.

A batch goes through one layer at a time, so that each read of the weights serves all its frames.
The result does not depend on how frames are batched. `synface.training.network` is its twin.
"""

import numpy as np

from synface._support.arrays import Floats
from synface._support.jit import leaf, stage
from synface._support.structs import Matrix, Struct, Vector, address_of, struct_at
from synface.recognition.layers import (
    PackedLayers,
    QuantisedRows,
    linear,
    make_rows,
    normalise,
    pack_layers,
    quantise,
    whole_tiles,
)
from synface.recognition.model import Weights
from synface.timebase import HOP

MOST_FRAMES = 48  # of a batch, so that a layer's activations stay in the cache beside its weights
_ZERO, _HALF, _ONE = np.float32(0), np.float32(0.5), np.float32(1)
_INPUT_LAYER, _LAYERS_PER_BLOCK = 0, 2


class Network(Struct):
    """The layers under the heads. Read-only, and shared by all streams of a recogniser."""

    layers: PackedLayers  # the input layer, then two for each block
    is_lstm: Vector[np.bool_]  # (blocks,); the others are feed-forward
    width: int


class LstmState(Struct):
    """What a stream remembers. Both are (LSTM blocks, width), and zero at its start."""

    hidden: Matrix[np.float32]
    cell: Matrix[np.float32]


_state_at = struct_at(LstmState)


class Batch(Struct):
    """Frames on their way through the network. Each member is a run of one stream's frames."""

    audio: Vector[np.float32]  # room for one member's, at 16 kHz
    features: Matrix[np.float32]  # (MOST_FRAMES, inputs)
    levels: Vector[np.float32]  # (MOST_FRAMES,), in dBFS
    kurtosis: Vector[np.float32]  # (MOST_FRAMES,): see `features.describe_into`
    nearness: Vector[np.float32]  # (MOST_FRAMES,): the probability that the near speaker is talking
    starts: Vector[np.int64]  # (members + 1,): the first frame of each, and the end of the last
    lstms: Vector[np.int64]  # (members,): the address of each one's LstmState
    residual: Matrix[np.float32]  # (MOST_FRAMES, width): what each block adds to
    wide: Matrix[np.float32]  # (MOST_FRAMES, 4 * width): gates, or a feed-forward block's middle
    recurrent: Matrix[np.float32]  # (members, 4 * width): the gates' share from the frame before
    rows: QuantisedRows  # a layer's input; after `run_network`, the heads'
    states: Vector[np.int16]  # (MOST_FRAMES,): of the frame that each completes, if a script says
    members: int = 0


def quantise_network(model: Weights) -> Network:
    names = [name for name in model.header.layers() if not name.startswith("head")]
    is_lstm = np.array([kind == "lstm" for kind in model.header.blocks], bool)
    return Network(layers=pack_layers(model, names), is_lstm=is_lstm, width=model.header.width)


def make_state(model: Weights) -> LstmState:
    hidden, cell = np.zeros((2, model.header.blocks.count("lstm"), model.header.width), np.float32)
    return LstmState(hidden=hidden, cell=cell)


def make_batch(model: Weights, frames: int = MOST_FRAMES) -> Batch:
    """Allocate the buffers that take up to `frames` frames through `model` at once."""
    width, inputs = model.header.layers()["input"]
    wide, recurrent = np.zeros((2, frames, whole_tiles(4 * width)), np.float32)
    return Batch(
        audio=np.zeros((frames + 1) * HOP, np.float32),
        features=np.zeros((frames, inputs), np.float32),
        levels=np.zeros(frames, np.float32),
        kurtosis=np.zeros(frames, np.float32),
        nearness=np.zeros(frames, np.float32),
        starts=np.zeros(frames + 1, np.int64),
        lstms=np.zeros(frames, np.int64),
        residual=np.zeros((frames, whole_tiles(width)), np.float32),
        wide=wide,
        recurrent=recurrent,
        rows=make_rows(frames, max(2 * width, inputs)),
        states=np.zeros(frames, np.int16),
    )


@stage
def join(batch: Batch, member: int, state: LstmState, end: int) -> None:
    """Make `member` the last: the frames from the one before it up to `end`.

    The network will advance `state`, which must be kept until then.
    """
    batch.lstms[member], batch.starts[member + 1] = address_of(state), end
    batch.members = member + 1


@stage
def run_network(network: Network, batch: Batch) -> None:
    """Advance every member over its features, and leave what the heads read in `batch.rows`."""
    layers, width, rows, x, wide = (
        network.layers,
        network.width,
        batch.rows,
        batch.residual,
        batch.wide,
    )
    end, lstms = batch.starts[batch.members], 0
    for t in range(end):
        quantise(batch.features[t], _ZERO, rows, t)
    linear(layers, _INPUT_LAYER, rows, 0, end, x)
    for block in range(len(network.is_lstm) + 1):
        for t in range(end):
            normalise(x[t, :width], rows, t)
        if block == len(network.is_lstm):
            break
        layer = 1 + _LAYERS_PER_BLOCK * block
        linear(layers, layer, rows, 0, end, wide)
        if network.is_lstm[block]:
            for step in range(end):
                count = _gather_hidden(batch, lstms, step)
                if not count:
                    break
                linear(layers, layer + 1, rows, 0, count, batch.recurrent)
                _step_members(batch, lstms, step)
            lstms += 1
        else:
            for t in range(end):
                middle = wide[t, : 2 * width]
                for k in range(len(middle)):
                    middle[k] = max(middle[k], _ZERO)
                quantise(middle, _ZERO, rows, t)
            linear(layers, layer + 1, rows, 0, end, wide)
            for t in range(end):
                for k in range(width):
                    x[t, k] += wide[t, k]


@leaf
def _gather_hidden(batch: Batch, lstm: int, step: int) -> int:
    """Put in rows the hidden state of each member that has a frame number `step`; count them."""
    count = 0
    for member in range(batch.members):
        if batch.starts[member] + step < batch.starts[member + 1]:
            quantise(_state_at(batch.lstms[member]).hidden[lstm], _ZERO, batch.rows, count)
            count += 1
    return count


@leaf
def _step_members(batch: Batch, lstm: int, step: int) -> None:
    row = 0
    for member in range(batch.members):
        t = batch.starts[member] + step
        if t < batch.starts[member + 1]:
            state = _state_at(batch.lstms[member])
            hidden, x = state.hidden[lstm], batch.residual[t]
            open_gates(batch.wide[t], batch.recurrent[row], state.cell[lstm], hidden)
            for k in range(len(hidden)):
                x[k] += hidden[k] + hidden[k]
            row += 1


@leaf
def open_gates(gates: Floats, recurrent: Floats, cell: Floats, hidden: Floats) -> None:
    """One step of an LSTM, from the two shares of its gates' sums. It overwrites the first."""
    width = len(cell)
    for gate in range(4):  # sigmoid(v) = (1 + tanh(v / 2)) / 2; gate 2 is a plain tanh
        a, b = gates[gate * width : (gate + 1) * width], recurrent[gate * width :]
        slope, shift = (_ONE, _ZERO) if gate == 2 else (_HALF, _HALF)
        for k in range(width):
            a[k] = shift + slope * tanh(slope * (a[k] + b[k]))
    admit, keep = gates, gates[width:]
    new, show = keep[width:], keep[2 * width :]
    for k in range(width):
        cell[k] = keep[k] * cell[k] + admit[k] * new[k]
    for k in range(width):
        hidden[k] = show[k] * tanh(cell[k])


@leaf
def tanh(v: np.float32) -> np.float32:
    """Lambert's continued fraction to seven terms: within 1e-4, and it vectorises."""
    v = min(max(v, np.float32(-4.97)), np.float32(4.97))
    s = v * v
    above = np.float32(135135) + s * (np.float32(17325) + s * (np.float32(378) + s))
    below = np.float32(135135) + s * (
        np.float32(62370) + s * (np.float32(3150) + np.float32(28) * s)
    )
    return v * above / below
