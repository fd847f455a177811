"""`synface onnx` writes the recogniser, the gate and optionally a mouth as one ONNX file."""

import argparse
from pathlib import Path

from synface.animation.lips.rigs import load_rig
from synface.cli.argument_types import number
from synface.cli.extras import require_extra
from synface.cli.options import add_gate_options, with_gate_options
from synface.pipeline.configuration import Config
from synface.pipeline.pipeline import make_gate
from synface.recognition.detector import BUNDLED_DETECTOR, load_detector
from synface.recognition.model import BUNDLED_MODEL, load_model
from synface.recognition.settings import DEFAULT_LATENCY_MS


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the command's options."""
    parser.add_argument(
        "-o",
        "--output",
        type=Path,
        required=True,
        metavar="FILE",
        help="write to this file, such as synface.onnx",
    )
    parser.add_argument(
        "--model", type=Path, metavar="FILE", help="convert this model (default: the bundled one)"
    )
    parser.add_argument(
        "--latency",
        type=number(float, 10, 300),
        default=DEFAULT_LATENCY_MS,
        metavar="MS",
        help="delay the outputs by 10 to 300 ms, so that they describe the frame MS/10 - 1 back "
        "(default: 50)",
    )
    parser.add_argument(
        "--rig",
        metavar="NAME",
        help="also output the weights of this rig, such as arkit (default: only the visemes)",
    )
    add_gate_options(parser)


def run(args: argparse.Namespace) -> None:
    """Write the ONNX file, and print the size of its state."""
    require_extra("onnx", "onnx")
    from synface.export.onnx.writer import write_onnx

    rig = load_rig(args.rig) if args.rig else None
    config = with_gate_options(Config(), args)
    model = load_model(args.model or BUNDLED_MODEL)
    detector = load_detector(config.detector or BUNDLED_DETECTOR)
    state_size = write_onnx(model, detector, make_gate(config), args.latency, args.output, rig)
    print(f"wrote {args.output}; its state has {state_size} values")
