"""Checks that the optional packages which a command needs are installed."""

import importlib.util

from synface.errors import SynfaceError


def require_extra(extra: str, *modules: str) -> None:
    """Raise SynfaceError, saying how to install pip's `extra`, if one of `modules` is missing."""
    for module in modules:
        if importlib.util.find_spec(module) is None:
            raise SynfaceError(
                f'this command needs {module}; in the synface folder, run: pip install ".[{extra}]"'
            )


def require_studio() -> None:
    """Raise SynfaceError if a package that the teacher needs is missing."""
    require_extra("studio", "torch", "scipy", "safetensors", "huggingface_hub")
