"""The former place of `synface.export.onnx`."""

from synface.export.onnx import write_onnx

__all__ = ["write_onnx"]
