# What the recogniser mishears. docs/words.md explains the keys.
version: 1
longest: 3
smoothing: phonetic
