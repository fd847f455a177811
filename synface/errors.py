"""The exception and the warning that synface gives for bad input."""

import logging
import warnings

# As the `extra` of a logged warning, it marks a state that its source also reports for as long as
# it holds. The app shows that report, and not the warning.
STATUS = {"is_status": True}


class SynfaceError(ValueError):
    """A file, setting or device cannot be used. The message names the cause."""


class SynfaceWarning(UserWarning):
    """The input was accepted, but it is unlikely to do what the user meant."""


def warn(message: str) -> None:
    """Issue a SynfaceWarning that points at the caller."""
    warnings.warn(message, SynfaceWarning, stacklevel=2)


def show_warning(message: Warning | str, *_: object, **__: object) -> None:
    """Log a warning without its source location. Commands use this as `warnings.showwarning`."""
    logging.getLogger("synface").warning("warning: %s", message)
