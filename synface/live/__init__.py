"""Runs recognition in real time: sources feed audio to a `Session`, which sends lips to sinks."""
