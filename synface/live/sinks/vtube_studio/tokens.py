"""Stores VTube Studio's authentication token for each host, where only the user can read it."""

import json
import os
from pathlib import Path

import platformdirs

from synface._support.atomic import replacing

_FORMAT_VERSION = 1


def token_file() -> Path:
    """Return the path of the file of tokens, in the user's configuration folder."""
    return platformdirs.user_config_path("synface", appauthor=False) / "vtube-studio.json"


def load_token(host: str) -> str | None:
    """Return the saved token for a host, or None if there is none."""
    token = _read_tokens().get(host)
    return token if isinstance(token, str) else None


def save_token(host: str, token: str) -> None:
    """Save a host's token, keeping those of other hosts."""
    path = token_file()
    tokens = _read_tokens() | {host: token}
    path.parent.mkdir(0o700, parents=True, exist_ok=True)
    if path.exists():
        path.chmod(0o600)
    with replacing(path) as partial:
        os.chmod(partial, 0o600)
        partial.write_text(json.dumps({"version": _FORMAT_VERSION, "tokens": tokens}))


def _read_tokens() -> dict[str, object]:
    """Return all tokens. A damaged file counts as empty, which costs only a click on Allow."""
    try:
        return dict(json.loads(token_file().read_bytes())["tokens"])
    except (OSError, ValueError, KeyError, TypeError):
        return {}
