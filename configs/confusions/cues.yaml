# What looks alike in Rhubarb's nine shapes. docs/channels.md explains the keys.
version: 1
rig: rhubarb
longest: 3
smoothing: phonetic
