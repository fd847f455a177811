"""The teacher: a small network on Whisper's frozen encoder.

It is more accurate than the live network, but needs seconds of context on both sides, so it serves
only for recordings: to export them, to label them, and to distil the live network from.
"""
