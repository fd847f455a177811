"""Looks up what the app has saved for a model, so that a film shows it as the page does."""

import filecmp
from contextlib import suppress
from pathlib import Path

from synface.pipeline.configuration import Config, load_config
from synface.web.app.state import Entry, read_state
from synface.web.app.store import Store


def saved_settings(model: Path, config_path: Path | None) -> Config | Entry | None:
    """Return the `view` and `mouth_shapes` that the app has for a model, or None if it has none.

    The app keeps a copy of what was dropped, so the model is known by its contents.

    Args:
        model: A VRM or a GLB.
        config_path: The app's configuration. None is its usual one.
    """
    store = Store(config_path)
    with suppress(OSError, ValueError, RecursionError):  # the app is the place to report these
        config = load_config(store.path)
        if config.avatar and is_same_model(model, Path(config.avatar)):
            return config
        for entry in read_state(store.state_path).avatars:
            if entry.is_model and is_same_model(model, store.path.parent / entry.path):
                return entry
    return None


def is_same_model(first: Path, second: Path) -> bool:
    """Return whether two paths are files with the same contents."""
    with suppress(OSError):
        return filecmp.cmp(first.expanduser(), second.expanduser(), shallow=False)
    return False
