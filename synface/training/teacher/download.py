"""Finds Whisper's weights in a folder that the user names, or downloads them from Hugging Face."""

import logging
import os
from pathlib import Path

from synface.errors import SynfaceError

_log = logging.getLogger(__name__)

_REPOSITORY = "openai/whisper-base"
_WEIGHTS_FILE = "model.safetensors"
_MANUAL_DOWNLOAD_ADVICE = (
    f"save https://huggingface.co/{_REPOSITORY}/resolve/main/{_WEIGHTS_FILE} in a folder, "
    "and name that folder with --whisper"
)


def find_whisper(location: Path | None) -> Path:
    """Return the path of Whisper's weights.

    Args:
        location: The file, or its folder. If it is None, $SYNFACE_WHISPER is used in the same way.
            Without that too, the file comes from Hugging Face's cache, and is downloaded only once.

    Raises:
        SynfaceError: The named file does not exist, or the download fails.
    """
    if named := location or os.environ.get("SYNFACE_WHISPER"):
        path = Path(named) if Path(named).is_file() else Path(named) / _WEIGHTS_FILE
        if not path.is_file():
            raise SynfaceError(f"there is no {path}; {_MANUAL_DOWNLOAD_ADVICE}")
        return path
    import huggingface_hub

    cached = huggingface_hub.try_to_load_from_cache(_REPOSITORY, _WEIGHTS_FILE)
    if isinstance(cached, str):
        return Path(cached)
    _log.info("downloading %s (290 MB), this once", _REPOSITORY)
    try:
        return Path(huggingface_hub.hf_hub_download(_REPOSITORY, _WEIGHTS_FILE))
    except Exception as error:  # the hub's client, its HTTP library and the disk raise many kinds
        cause = f"{type(error).__name__}: {str(error).partition('.')[0]}"
        raise SynfaceError(
            f"cannot download {_REPOSITORY} ({cause}). Try again when online, or "
            f"{_MANUAL_DOWNLOAD_ADVICE}"
        ) from None
