"""Writes the recogniser and a mouth as one ONNX file. See docs/onnx.md.

`writer` assembles the file from the nodes of `network`, `gate` and `mouth`. In all of them, `g` is
the `Graph` under construction, and `g("Add", x, y)` appends one ONNX operator to it.
"""
