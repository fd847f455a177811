"""The engine: audio in, phone events out. It needs numpy and numba only."""
