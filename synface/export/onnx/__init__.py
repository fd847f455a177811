"""Writes the recogniser and a mouth as one ONNX file."""
