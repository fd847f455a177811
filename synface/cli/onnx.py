"""`synface onnx`."""

import argparse
from pathlib import Path

from synface.animation.lips.rigs import load_rig
from synface.cli.options import add_gate, number, require, with_gate_options
from synface.pipeline.configuration import Config
from synface.pipeline.pipeline import make_gate
from synface.recognition.detector import BUNDLED_DETECTOR, load_detector
from synface.recognition.model import BUNDLED_MODEL, load_model
from synface.recognition.settings import DEFAULT_LATENCY_MS


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("-o", "--output", type=Path, required=True, metavar="FILE", help="such as synface.onnx")
    add("--model", type=Path, metavar="FILE", help="default: the bundled model")
    add("--latency", type=number(float, 10, 300), default=DEFAULT_LATENCY_MS, metavar="MS",
        help="10 to 300; at 50, the default, the output is of the frame four back")  # fmt: skip
    add("--rig", metavar="NAME", help="also give this rig's weights, such as arkit's")
    add_gate(parser)


def run(args: argparse.Namespace) -> None:
    require("onnx", "onnx")
    from synface.export.onnx.writer import write_onnx

    rig = load_rig(args.rig) if args.rig else None
    config = with_gate_options(Config(), args)
    model = load_model(args.model or BUNDLED_MODEL)
    detector = load_detector(config.detector or BUNDLED_DETECTOR)
    size = write_onnx(model, detector, make_gate(config), args.latency, args.output, rig)
    print(f"wrote {args.output}; its state has {size} values")
