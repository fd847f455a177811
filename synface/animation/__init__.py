"""Turns recognised phones into what an avatar shows.

`lips` moves the mouth and maps it to a rig's controls. `face` adds blinks, gaze, brows and head
motion. `articulator` is an optional, learned source of jaw and lip motion. `avatars` reads 3D
models and mouth pictures, and finds a rig for them.
"""
