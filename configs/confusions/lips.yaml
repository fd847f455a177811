# What looks alike on the mouth, to a reader of its pose. docs/channels.md explains the keys.
version: 1
rig: pose
timing_window: 2
vowel_consonant: false
smoothing: viseme
