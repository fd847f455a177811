"""Train the mouth of `synface onnx --rig` to imitate the Python pipeline, and save its weights.

An ONNX file has no decoder and no rules for the lips. A small output head on the phone network
stands in for both.

python -m tools.assets.fit_head CORPUS
"""

import argparse
import math
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import onnxruntime
import torch
from torch import nn

import synface
from synface._support.arrays import Floats
from synface.animation.lips import pose
from synface.audio.files import find_audio, read_speech
from synface.evaluation.conditions import in_noise, in_room
from synface.evaluation.manifest import read_manifest
from synface.export.onnx.graph import Graph
from synface.export.onnx.mouth import MOUTH_DELAY_FRAMES, MOUTH_NETWORK_FILE
from synface.export.onnx.network import front_end, network_body
from synface.export.onnx.writer import mouth_network_inputs
from synface.pipeline.recognizer import pipeline_of
from synface.timebase import FRAME_RATE, HOP, SAMPLE_RATE

WIDTH = 96  # of each hidden layer
STREAM_FRAMES = 1600  # in each training stream
CHUNK_FRAMES = 200  # through which gradients are propagated back
BATCH_STREAMS = 32
_STREAM_SAMPLES = STREAM_FRAMES * HOP
_CONTACTS = [pose.CLOSURE, pose.LIP_TO_TEETH, pose.PP, pose.FF]


class MouthHead(nn.Module):
    """A small GRU from `inputs` values for each frame to the mouth's channels.

    `synface.export.onnx.mouth` reads the saved weights by the names of these layers.
    """

    def __init__(self, inputs: int) -> None:
        super().__init__()
        self.first = nn.Linear(inputs, WIDTH)
        self.gru = nn.GRU(WIDTH, WIDTH, batch_first=True)
        self.middle = nn.Linear(WIDTH, WIDTH)
        self.last = nn.Linear(WIDTH, pose.COUNT)

    def forward(self, x: torch.Tensor, state: torch.Tensor | None) -> tuple[torch.Tensor, ...]:
        """Map (streams, frames, inputs) to unclipped channels, and return the detached state."""
        x, next_state = self.gru(self.first(x).relu(), state)
        channels = self.last(self.middle(x).relu()) + torch.tensor(pose.REST)
        return channels, next_state.detach()


def training_streams(corpus: Path, count: int) -> Iterator[Floats]:
    """Yield `count` streams of 16 kHz audio, each STREAM_FRAMES long and at a random level.

    Of every ten, eight are speech with pauses, one is noise or music, and one is wordless voices.
    Some of each get reverberation or added noise.
    """
    rng = np.random.default_rng(0)
    speech: list[Path] = []
    for split in ("train", "world"):
        speech += [clip.audio for clip in read_manifest(corpus / f"{split}.jsonl.gz")]
    rooms = find_audio(corpus / "rooms")
    wordless = find_audio(corpus / "vocal/train")
    noises = find_audio(corpus / "noise/train") + find_audio(corpus / "music/train")
    sources = [speech] * 8 + [noises, wordless]

    def read_random(paths: list[Path]) -> Floats:
        return read_speech(paths[rng.integers(len(paths))])

    for number in range(count):
        source = sources[number % len(sources)]
        audio = np.zeros(0, np.float32)
        while len(audio) < _STREAM_SAMPLES:
            pause_samples = rng.integers(SAMPLE_RATE)
            has_pause = rng.random() < 0.4
            pause = np.zeros(pause_samples if has_pause else 0, np.float32)
            audio = np.concatenate([audio, pause, read_random(source)[: _STREAM_SAMPLES // 2]])
        if rng.random() < 0.2:
            audio = in_room(audio, read_random(rooms), rng.uniform(0, 12))
        if rng.random() < 0.3:
            audio = in_noise(audio, [read_random(noises)], rng.uniform(5, 30), number)
        gain = 10 ** rng.uniform(-1.2, 0.2)
        yield (audio[:_STREAM_SAMPLES] * gain).clip(-1, 1).astype(np.float32)


def head_inputs(recognizer: synface.Recognizer, audio: Floats) -> Floats:
    """Run the ONNX graph as far as the head, from (streams, samples) to (streams, frames, cues)."""
    graph = Graph()
    model = pipeline_of(recognizer).setup.model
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
    for block in np.split(audio, STREAM_FRAMES, axis=1):
        frame, state = session.run(None, {"audio": block, "state": state})
        frames.append(frame)
    return np.stack(frames, 1)


def head_targets(recognizer: synface.Recognizer, audio: Floats) -> Floats:
    """Return the Python pipeline's mouth, MOUTH_DELAY_FRAMES late: (streams, frames, channels)."""
    targets = np.tile(pose.REST, (len(audio), STREAM_FRAMES, 1))
    for rows, samples in zip(targets, audio, strict=True):
        stream = recognizer.lips(rig="channels", fps=FRAME_RATE)
        frames = stream.push(samples).frames + stream.flush().frames
        frames = frames[: STREAM_FRAMES - MOUTH_DELAY_FRAMES]
        rows[MOUTH_DELAY_FRAMES:] = [list(frame.weights.values()) for frame in frames]
    return targets


def mouth_loss(predicted: torch.Tensor, targets: torch.Tensor) -> torch.Tensor:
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


def train(inputs: torch.Tensor, targets: torch.Tensor, epochs: int) -> MouthHead:
    """Train a new head with truncated backpropagation through time, printing each epoch's loss."""
    head = MouthHead(inputs.shape[2])
    optimiser = torch.optim.AdamW(head.parameters())
    batches = math.ceil(len(inputs) / BATCH_STREAMS)
    steps = epochs * batches * (STREAM_FRAMES // CHUNK_FRAMES)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, 0.008, steps, pct_start=0.1)
    for epoch in range(epochs):
        losses = []
        for batch in torch.randperm(len(inputs)).split(BATCH_STREAMS):
            input_chunks = inputs[batch].split(CHUNK_FRAMES, 1)
            target_chunks = targets[batch].split(CHUNK_FRAMES, 1)
            state = None
            for input_chunk, target_chunk in zip(input_chunks, target_chunks, strict=True):
                predicted, state = head(input_chunk, state)
                optimiser.zero_grad()
                loss = mouth_loss(predicted, target_chunk)
                loss.backward()
                nn.utils.clip_grad_norm_(head.parameters(), 1)
                optimiser.step()
                schedule.step()
                losses.append(loss.item())
        print(f"epoch {epoch + 1}: loss {np.mean(losses):.4f}", flush=True)
    return head


def main() -> None:
    """Train the head, and overwrite the bundled one with it, in float16."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("corpus", type=Path, help="the corpus folder")
    parser.add_argument("--model", type=Path, help="default: the bundled one")
    parser.add_argument("--streams", type=int, default=640, help="of 16 s each")
    parser.add_argument("--epochs", type=int, default=20)
    args = parser.parse_args()
    torch.manual_seed(0)
    audio = np.stack(list(training_streams(args.corpus, args.streams)))
    recognizer = synface.Recognizer(model=args.model)
    inputs = torch.from_numpy(head_inputs(recognizer, audio))
    targets = torch.from_numpy(head_targets(recognizer, audio))
    head = train(inputs, targets, args.epochs)
    arrays = {name: tensor.half().numpy() for name, tensor in head.state_dict().items()}
    np.savez_compressed(MOUTH_NETWORK_FILE, **arrays)


if __name__ == "__main__":
    main()
