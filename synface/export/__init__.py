"""Recordings to files, at full speed."""
