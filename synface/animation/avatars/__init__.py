"""Reads a user's avatar, and finds the rig that moves it.

For a 3D model (a VRM or a GLB), `glb` reads the container and `model` lists what can move.
`matching` compares that with the `names` that synface knows, `mouth` ranks the sets of shapes that
fit, and `avatar` makes the rig. `pictures` reads a folder of drawn faces or mouths.
"""
