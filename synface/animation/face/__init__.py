"""Moves the face around the lips: blinks, gaze, brows and head, by rule and from the voice.

`motion` drives one stream's face. `pitch` and `prosody` analyse the voice, and `blinks`, `gaze`,
`head` and `outbursts` react to it. Throughout this package a frame is a step of 10 ms.
"""
