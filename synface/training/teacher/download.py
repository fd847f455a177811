"""Where Whisper's weights come from: a folder that the user names, or Hugging Face, once."""

import logging
import os
from pathlib import Path

from synface.errors import SynfaceError

REPOSITORY, _WEIGHTS = "openai/whisper-base", "model.safetensors"
_log = logging.getLogger(__name__)


def find_whisper(folder: Path | None) -> Path:
    """The weights file: in `folder`, or in $SYNFACE_WHISPER, or else in the hub's cache."""
    if named := folder or os.environ.get("SYNFACE_WHISPER"):
        path = Path(named) if Path(named).is_file() else Path(named) / _WEIGHTS
        if not path.is_file():
            raise SynfaceError(f"there is no {path}; {_by_hand()}")
        return path
    import huggingface_hub

    cached = huggingface_hub.try_to_load_from_cache(REPOSITORY, _WEIGHTS)
    if isinstance(cached, str):
        return Path(cached)
    _log.info("downloading %s (290 MB), this once", REPOSITORY)
    try:
        return Path(huggingface_hub.hf_hub_download(REPOSITORY, _WEIGHTS))
    except Exception as error:  # the hub's client, its HTTP library and the disk each have theirs
        cause = f"{type(error).__name__}: {str(error).partition('.')[0]}"
        raise SynfaceError(
            f"cannot download {REPOSITORY} ({cause}). Try again when online, or {_by_hand()}"
        ) from None


def _by_hand() -> str:
    return (
        f"save https://huggingface.co/{REPOSITORY}/resolve/main/{_WEIGHTS} in a folder, "
        "and name that folder with --whisper"
    )
