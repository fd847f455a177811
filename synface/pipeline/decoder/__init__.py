"""The public decoder, which takes any recogniser's posteriors in place of audio.

`decoder` is the interface, `search` runs the engine's Viterbi search on the posteriors, and `lips`
moves a rig by its decisions.
"""
