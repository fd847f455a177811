"""Holds a reader for each family of audio file formats.

FFmpeg would read them all, but its wheels hold GPL code.
"""
