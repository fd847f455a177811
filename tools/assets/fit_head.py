"""Teach the head of `synface onnx --rig` to give what the Python pipeline gives, and save it.

python -m tools.assets.fit_head CORPUS
"""

import argparse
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
from synface.export.onnx.mouth import HEAD, HEAD_DELAY
from synface.export.onnx.network import front_end, network_body
from synface.export.onnx.writer import cues
from synface.pipeline.recognizer import pipeline_of
from synface.timebase import FRAME_RATE, HOP, SAMPLE_RATE

WIDTH, FRAMES, PIECE, BATCH = 96, 1600, 200, 32
_CONTACTS = [pose.CLOSURE, pose.LIP_TO_TEETH, pose.PP, pose.FF]


class Head(nn.Module):
    def __init__(self, inputs: int) -> None:
        super().__init__()
        self.first, self.gru = nn.Linear(inputs, WIDTH), nn.GRU(WIDTH, WIDTH, batch_first=True)
        self.middle, self.last = nn.Linear(WIDTH, WIDTH), nn.Linear(WIDTH, pose.COUNT)

    def forward(self, x: torch.Tensor, state: torch.Tensor | None) -> tuple[torch.Tensor, ...]:
        x, next_state = self.gru(self.first(x).relu(), state)
        return self.last(self.middle(x).relu()) + torch.tensor(pose.REST), next_state.detach()


def streams(corpus: Path, count: int) -> Iterator[Floats]:
    """Speech with pauses, some in rooms or noise; and some with no words, or no voice."""
    rng, length = np.random.default_rng(0), FRAMES * HOP
    speech = [c.audio for n in ("train", "world") for c in read_manifest(corpus / f"{n}.jsonl.gz")]
    rooms, wordless = find_audio(corpus / "rooms"), find_audio(corpus / "vocal/train")
    noises = find_audio(corpus / "noise/train") + find_audio(corpus / "music/train")

    def one_of(paths: list[Path]) -> Floats:
        return read_speech(paths[rng.integers(len(paths))])

    for number in range(count):
        source, audio = [*[speech] * 8, noises, wordless][number % 10], np.zeros(0, np.float32)
        while len(audio) < length:
            pause = np.zeros(rng.integers(SAMPLE_RATE) * (rng.random() < 0.4), np.float32)
            audio = np.concatenate([audio, pause, one_of(source)[: length // 2]])
        audio = in_room(audio, one_of(rooms), rng.uniform(0, 12)) if rng.random() < 0.2 else audio
        if rng.random() < 0.3:
            audio = in_noise(audio, [one_of(noises)], rng.uniform(5, 30), number)
        yield (audio[:length] * 10 ** rng.uniform(-1.2, 0.2)).clip(-1, 1).astype(np.float32)


def lessons(recognizer: synface.Recognizer, audio: Floats) -> tuple[Floats, Floats]:
    """The head's inputs and the pipeline's channels: (streams, frames, values)."""
    g, model = Graph(), pipeline_of(recognizer).setup.model
    front = front_end(g)
    heard = network_body(g, model, front.features)
    g("Identity", cues(g, model, heard, front.mel, HEAD_DELAY), name="cues")
    (options := onnxruntime.SessionOptions()).intra_op_num_threads = 1
    session = onnxruntime.InferenceSession(g.finish({"cues": -1}).SerializeToString(), options)
    state, given = np.zeros((len(audio), g.state_size), np.float32), []
    for block in np.split(audio, FRAMES, axis=1):
        row, state = session.run(None, {"audio": block, "state": state})
        given.append(row)
    wanted = np.tile(pose.REST, (len(audio), FRAMES, 1))
    for rows, samples in zip(wanted, audio, strict=True):
        stream = recognizer.lips(rig="channels", fps=FRAME_RATE)
        frames = (stream.push(samples).frames + stream.flush().frames)[: FRAMES - HEAD_DELAY]
        rows[HEAD_DELAY:] = [list(frame.weights.values()) for frame in frames]
    return np.stack(given, 1), wanted


def loss(shown: torch.Tensor, wanted: torch.Tensor) -> torch.Tensor:
    """The output is clipped, so aiming past 0 and 1 gives full rest and full closures."""
    is_low, is_high = wanted < 1e-3, wanted > 0.999
    miss = torch.where(is_low, (shown + 0.02).relu(), shown - wanted)
    miss = torch.where(is_high, (1.25 - shown).relu(), miss)
    importance = torch.ones_like(wanted)
    importance[..., : len(pose.POSE)], importance[..., pose.JAW] = 3, 12
    importance[..., _CONTACTS] *= 1 + 3 * is_high[..., _CONTACTS]
    return (importance * (miss.square() + 0.05 * miss.abs())).mean()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("corpus", type=Path, help="the corpus folder")
    parser.add_argument("--model", type=Path, help="default: the bundled one")
    parser.add_argument("--streams", type=int, default=640, help="of 16 s each")
    parser.add_argument("--epochs", type=int, default=20)
    args = parser.parse_args()
    torch.manual_seed(0)
    audio = np.stack(list(streams(args.corpus, args.streams)))
    given, wanted = map(torch.from_numpy, lessons(synface.Recognizer(model=args.model), audio))
    optimiser = torch.optim.AdamW((head := Head(given.shape[2])).parameters())
    steps = args.epochs * -(-len(audio) // BATCH) * (FRAMES // PIECE)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, 0.008, steps, pct_start=0.1)
    for epoch in range(args.epochs):
        losses = []
        for batch in torch.randperm(len(audio)).split(BATCH):
            state = None
            for x, y in zip(
                given[batch].split(PIECE, 1), wanted[batch].split(PIECE, 1), strict=True
            ):
                shown, state = head(x, state)
                optimiser.zero_grad()
                (error := loss(shown, y)).backward()
                nn.utils.clip_grad_norm_(head.parameters(), 1)
                optimiser.step()
                schedule.step()
                losses.append(error.item())
        print(f"epoch {epoch + 1}: loss {np.mean(losses):.4f}", flush=True)
    np.savez_compressed(HEAD, **{k: v.half().numpy() for k, v in head.state_dict().items()})


if __name__ == "__main__":
    main()
