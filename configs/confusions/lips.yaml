# What looks alike on synface's mouth, to a reader of its pose. docs/words.md explains the keys.
version: 1
rig: pose
timing_window: 2
vowel_consonant: false
smoothing: viseme
