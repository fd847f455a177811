"""VTube Studio's permission, kept for each host where only the user can read it."""

import json
import os
from pathlib import Path

import platformdirs

from synface._support.atomic import replacing

_VERSION = 1


def token_file() -> Path:
    return platformdirs.user_config_path("synface", appauthor=False) / "vtube-studio.json"


def load_token(host: str) -> str | None:
    token = _read().get(host)
    return token if isinstance(token, str) else None


def save_token(host: str, token: str) -> None:
    path, tokens = token_file(), _read() | {host: token}
    path.parent.mkdir(0o700, parents=True, exist_ok=True)
    if path.exists():
        path.chmod(0o600)
    with replacing(path) as partial:
        os.chmod(partial, 0o600)
        partial.write_text(json.dumps({"version": _VERSION, "tokens": tokens}))


def _read() -> dict[str, object]:
    """A damaged file costs only another click on Allow."""
    try:
        return dict(json.loads(token_file().read_bytes())["tokens"])
    except (OSError, ValueError, KeyError, TypeError):
        return {}
