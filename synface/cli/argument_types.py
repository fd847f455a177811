"""Makes argparse types that check a value, and say what is wrong with a bad one."""

import argparse
import math
from collections.abc import Callable
from typing import Annotated, Any

from synface._support import schema
from synface.errors import SynfaceError


def number(kind: type, minimum: float, maximum: float = math.inf) -> Callable[[str], Any]:
    """Return an argparse type for an int or a float within these limits, inclusive."""
    return checked(Annotated[kind, schema.Between(minimum, maximum)])


def checked(annotation: Any) -> Callable[[str], Any]:
    """Return an argparse type that checks a value as a configuration field of this type would."""

    def parse(text: str) -> Any:
        try:
            return schema.convert(annotation, text, "it")
        except SynfaceError as error:
            raise argparse.ArgumentTypeError(str(error)) from None

    return parse
