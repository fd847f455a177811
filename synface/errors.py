"""The one exception that synface raises for bad input."""

import logging
import warnings


class SynfaceError(ValueError):
    """A file, setting or device cannot be used. The message names the cause."""


class SynfaceWarning(UserWarning):
    """Input that is taken, but is unlikely to do what was meant."""


def warn(message: str) -> None:
    warnings.warn(message, SynfaceWarning, stacklevel=2)


def show_warning(message: Warning | str, *_: object, **__: object) -> None:
    """For a command, in place of `warnings.showwarning`."""
    logging.getLogger("synface").warning("warning: %s", message)
