"""Scores recognition against labelled speech, and tunes the decoder on it."""
