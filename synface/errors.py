"""The one exception that synface raises for bad input."""


class SynfaceError(ValueError):
    """A file, setting or device cannot be used. The message names the cause."""
