"""Reads a user's avatar, and finds the rig that moves it.

For a 3D model (a VRM or a GLB), `glb` reads the container, `model` lists what can move, and `mouth`
matches that to a rig by the `names` that it knows. `mouth_pictures` reads a folder of drawn mouths.
"""
