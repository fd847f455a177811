"""Data augmentation: other voices, rooms, channels and noises, made while training runs.

`speaker` chooses and changes the voice of an example, and `surroundings` then adds all that lies
between the mouth and the program. The other modules are the effects and synthesisers that they use.

Throughout, audio is mono at 16 kHz, a frame is 10 ms, and a `length` counts samples. A sound "at
unit power" has a standard deviation of 1. All randomness comes from the `rng` argument, so adding,
removing or reordering a draw changes every later example that a seed gives.
"""
