"""Locates the app's files. It imports little, so that `synface control` starts quickly."""

from pathlib import Path

import platformdirs


def config_path(given: Path | None) -> Path:
    """Return the absolute path of the app's configuration, which by default is the user's."""
    default = platformdirs.user_config_path("synface", appauthor=False) / "config.yaml"
    return (given or default).expanduser().absolute()


def url_path(config: Path) -> Path:
    """Return the file in which the app that uses this configuration leaves its page's URL."""
    config = config.resolve()
    return config.with_name(f".{config.name}.url")
