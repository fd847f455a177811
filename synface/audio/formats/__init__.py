"""A reader for each kind of file. FFmpeg would read them all, but its wheels hold GPL code."""
