"""Turns decided phones into mouth poses, and those into the weights of a rig.

`tracker` drives one stream. It runs the `passes`, which build a `track` of the mouth every 10 ms.
The `sampler` turns that into frames at the wanted rate, and `rigs` maps each to named controls.
"""
