"""Measures how fast examples are made and trained on, and what more hours cost.

    python -m bench.training SET

SET is a training set from `synface prepare`. The first table has the speed of each step of the
recipe `full` on one core. The second runs `synface train` on the set, and on one that lists each of
its shards ten times under other names, up to the end of a first small round.
"""

import os
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import TypeVar

import psutil
import torch

from bench.common import TableRow, describe_machine, make_parser, pin_to_one_core, print_table
from synface._support.memory import keep_freed_memory
from synface.timebase import FRAME_RATE
from synface.training.choice import choose_run
from synface.training.prepared.index import SHARD_FOLDER, read_index, write_index
from synface.training.run import make_trainer
from synface.training.training_data import RunPaths, load_training_data
from tests.harness.processes import SYNFACE

T = TypeVar("T")

_BATCHES = 6
_SMALL_ROUNDS = "extends: full\nschedule: {groups: 2, rows: 16}"


def speed_rows(folder: Path) -> Iterator[TableRow]:
    """Yield the speed of each step, in times real time."""
    recipe, _, _ = choose_run(folder, "full", None)
    recipe = replace(recipe, schedule=replace(recipe.schedule, groups=_BATCHES))
    with tempfile.TemporaryDirectory() as cache:
        data = load_training_data(recipe, RunPaths(folder, Path(cache)))
    cpu = torch.device("cpu")
    data.rows[_BATCHES].finish(cpu)  # to compile

    def timed(work: Callable[[], T]) -> tuple[T, int]:
        start = time.perf_counter()
        result = work()
        return result, round(3600 * recipe.schedule.round_hours / (time.perf_counter() - start))

    drawn, speed = timed(lambda: [data.rows[number] for number in range(_BATCHES)])
    yield ["Drawing voices, sounds and effects", "a worker", speed]
    groups, speed = timed(lambda: [batch.finish(cpu) for batch in drawn])
    yield ["Mixing and features, batched", "the device", speed]
    trainer = make_trainer(recipe, data.header, cpu)
    _, speed = timed(lambda: list(trainer.train_round(0, groups)))
    yield ["Training", "the device", speed]


def scale_row(folder: Path, copies: int) -> TableRow:
    """Return the hours, start-up time and memory of a run on so many copies of a set."""
    index = read_index(folder)
    with tempfile.TemporaryDirectory() as temporary:
        larger = Path(temporary)
        (larger / SHARD_FOLDER).mkdir()
        for path in (folder / SHARD_FOLDER).iterdir():
            for name in [path.name, *(f"{copy}-{path.name}" for copy in range(copies))]:
                (larger / SHARD_FOLDER / name).symlink_to(path.resolve())
        speech = [replace(x, name=f"{n}-{x.name}") for n in range(copies) for x in index.speech]
        write_index(replace(index, speech=speech), larger)
        (recipe := larger / "small.yaml").write_text(_SMALL_ROUNDS)
        command = [*SYNFACE, "train", larger, "--recipe", recipe, "-o", larger / "run"]
        start = time.perf_counter()
        process = psutil.Popen(
            list(map(str, command)),
            stdout=subprocess.PIPE,
            text=True,
            env=os.environ | {"PYTHONUNBUFFERED": "1"},
        )
        try:
            next(line for line in process.stdout if line.startswith("round 1 "))
            seconds = time.perf_counter() - start
            megabytes = process.memory_info().rss / 1e6
        finally:
            process.kill()
            process.wait()
    hours = sum(shard.frames for shard in speech) / FRAME_RATE / 3600
    return [round(hours), seconds, round(megabytes)]


def main() -> None:
    """Print the machine and the two tables."""
    parser = make_parser(__doc__, corpus=False)
    parser.add_argument("set", type=Path, help="the training set's folder")
    folder = parser.parse_args().set
    pin_to_one_core()
    torch.set_num_threads(1)
    keep_freed_memory()
    print(describe_machine())
    print_table(["Step", "Where", "Times real time"], speed_rows(folder))
    header = ["Hours of speech", "To the end of the first round, s", "MB"]
    print_table(header, (scale_row(folder, copies) for copies in (1, 10)))


if __name__ == "__main__":
    main()
