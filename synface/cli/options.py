"""Options and checks that several commands share."""

import argparse
import importlib.util
import math
from collections.abc import Callable
from typing import Annotated, Any

from synface import schema
from synface.errors import SynfaceError


def number(kind: type, low: float, high: float = math.inf) -> Callable[[str], Any]:
    """An argparse type for a number within limits."""
    return checked(Annotated[kind, schema.Between(low, high)])


def checked(annotation: Any) -> Callable[[str], Any]:
    """An argparse type that checks a value as a configuration file would."""

    def parse(text: str) -> Any:
        try:
            return schema.convert(annotation, text, "it")
        except SynfaceError as error:
            raise argparse.ArgumentTypeError(str(error)) from None

    return parse


def require(extra: str, *modules: str) -> None:
    for module in modules:
        if importlib.util.find_spec(module) is None:
            raise SynfaceError(
                f'this command needs {module}; in the synface folder, run: pip install ".[{extra}]"'
            )
