"""Scores and sweeps on labelled speech."""
