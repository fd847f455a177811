# What the recogniser mishears. docs/channels.md explains the keys.
version: 1
longest: 3
smoothing: phonetic
