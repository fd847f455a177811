"""Trains the mouth of `synface onnx --rig` to imitate a model's Python pipeline.

An ONNX file has no decoder and no rules for the lips. A small GRU on the phone network's output
stands in for both.
"""

import copy
import math

import numpy as np
import onnxruntime
import torch
from torch import nn
from tqdm import tqdm

from synface._support.arrays import Floats
from synface.animation.lips import pose
from synface.export.onnx.graph import Graph
from synface.export.onnx.mouth import MOUTH_DELAY_FRAMES, mouth_weights
from synface.export.onnx.network import front_end, network_body
from synface.export.onnx.writer import mouth_network_inputs
from synface.pipeline.configuration import Config
from synface.pipeline.pipeline import Pipeline, make_setup
from synface.recognition.model import MOUTH_PREFIX, Model
from synface.recognition.setup import pack_model
from synface.timebase import FRAME_RATE, HOP, SAMPLE_RATE

_WIDTH = 96  # of each hidden layer
_CHUNK_FRAMES = 128  # through which gradients are propagated back
_BATCH_STREAMS = 32
_EPOCHS = 12
_PEAK_RATE = 0.003
_HELD_OUT_EVERY = 8  # streams, which tell whether the training helped
_CONTACTS = [pose.CLOSURE, pose.LIP_TO_TEETH, pose.PP, pose.FF]


def fit_mouth(model: Model, audio: Floats) -> dict[str, Floats]:
    """Fit a mouth to a model, starting from its present one, and print the held-out loss.

    Args:
        model: A model with its final presets.
        audio: At least 8 streams of 16 kHz audio, shaped (streams, frames * HOP).

    Returns:
        The arrays to add to the model: the trained weights, unless the first ones were better.
    """
    inputs = torch.from_numpy(_inputs(model, audio))
    targets = torch.from_numpy(_targets(model, audio))
    is_held_out = torch.arange(len(audio)) % _HELD_OUT_EVERY == 0
    torch.manual_seed(0)
    initial = _MouthHead(inputs.shape[2])
    initial.load_state_dict({name: torch.tensor(x) for name, x in mouth_weights(model).items()})
    trained = copy.deepcopy(initial)
    _train(trained, inputs[~is_held_out], targets[~is_held_out])
    with torch.no_grad():
        before, after = (
            _loss(head(inputs[is_held_out], None)[0], targets[is_held_out]).item()
            for head in (initial, trained)
        )
    tqdm.write(f"the mouth's held-out loss was {before:.4f}, and is {min(before, after):.4f}")
    weights = (trained if after < before else initial).state_dict()
    return {MOUTH_PREFIX + name: tensor.numpy() for name, tensor in weights.items()}


class _MouthHead(nn.Module):
    """A small GRU from `inputs` values for each frame to the mouth's channels.

    `synface.export.onnx.mouth` reads the saved weights by the names of these layers.
    """

    def __init__(self, inputs: int) -> None:
        super().__init__()
        self.first = nn.Linear(inputs, _WIDTH)
        self.gru = nn.GRU(_WIDTH, _WIDTH, batch_first=True)
        self.middle = nn.Linear(_WIDTH, _WIDTH)
        self.last = nn.Linear(_WIDTH, pose.COUNT)

    def forward(self, x: torch.Tensor, state: torch.Tensor | None) -> tuple[torch.Tensor, ...]:
        """Map (streams, frames, inputs) to unclipped channels, and return the detached state."""
        x, next_state = self.gru(self.first(x).relu(), state)
        channels = self.last(self.middle(x).relu()) + torch.tensor(pose.REST)
        return channels, next_state.detach()


def _inputs(model: Model, audio: Floats) -> Floats:
    """Run the ONNX graph as far as the GRU, from (streams, samples) to (streams, frames, cues)."""
    graph = Graph()
    front = front_end(graph)
    hidden = network_body(graph, model, front.features)
    graph(
        "Identity",
        mouth_network_inputs(graph, model, hidden, front.mel, MOUTH_DELAY_FRAMES),
        name="cues",
    )
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = 1
    session = onnxruntime.InferenceSession(graph.finish({"cues": -1}).SerializeToString(), options)
    state = np.zeros((len(audio), graph.state_size), np.float32)
    frames = []
    for block in np.split(audio, audio.shape[1] // HOP, axis=1):
        frame, state = session.run(None, {"audio": block, "state": state})
        frames.append(frame)
    return np.stack(frames, 1)


def _targets(model: Model, audio: Floats) -> Floats:
    """Return the Python pipeline's mouth, MOUTH_DELAY_FRAMES late: (streams, frames, channels)."""
    config = Config(gate=0)  # the file's own gate comes before the GRU
    pipeline = Pipeline(config, make_setup(pack_model(model), config))
    animator = pipeline.animator("channels", FRAME_RATE)
    targets = np.tile(pose.REST, (len(audio), audio.shape[1] // HOP, 1))
    for rows, samples in zip(targets, audio, strict=True):
        tracker = pipeline.lips(SAMPLE_RATE, animator)
        tracker.engine.warn = lambda _: None  # some streams are meant to have no speech
        frames = tracker.push(samples).frames + tracker.flush().frames
        frames = frames[: len(rows) - MOUTH_DELAY_FRAMES]
        rows[MOUTH_DELAY_FRAMES:] = [list(frame.weights.values()) for frame in frames]
    return targets


def _loss(predicted: torch.Tensor, targets: torch.Tensor) -> torch.Tensor:
    """Return a mix of squared and absolute error, weighted towards the jaw and the contacts.

    The ONNX file clips the head's output. So where a target is 0 or 1, the loss aims past it,
    which gives full rest and full closures.
    """
    is_zero = targets < 1e-3
    is_one = targets > 0.999
    error = torch.where(is_zero, (predicted + 0.02).relu(), predicted - targets)
    error = torch.where(is_one, (1.25 - predicted).relu(), error)
    weights = torch.ones_like(targets)
    weights[..., : len(pose.POSE)] = 3
    weights[..., pose.JAW] = 12
    weights[..., _CONTACTS] *= 1 + 3 * is_one[..., _CONTACTS]
    return (weights * (error.square() + 0.05 * error.abs())).mean()


def _train(head: _MouthHead, inputs: torch.Tensor, targets: torch.Tensor) -> None:
    """Train the head in place, by truncated back-propagation through time."""
    optimiser = torch.optim.AdamW(head.parameters())
    batches = math.ceil(len(inputs) / _BATCH_STREAMS)
    steps = _EPOCHS * batches * math.ceil(inputs.shape[1] / _CHUNK_FRAMES)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, _PEAK_RATE, steps, pct_start=0.2)
    for _ in range(_EPOCHS):
        for batch in torch.randperm(len(inputs)).split(_BATCH_STREAMS):
            input_chunks = inputs[batch].split(_CHUNK_FRAMES, 1)
            target_chunks = targets[batch].split(_CHUNK_FRAMES, 1)
            state = None
            for input_chunk, target_chunk in zip(input_chunks, target_chunks, strict=True):
                predicted, state = head(input_chunk, state)
                optimiser.zero_grad()
                _loss(predicted, target_chunk).backward()
                nn.utils.clip_grad_norm_(head.parameters(), 1)
                optimiser.step()
                schedule.step()
