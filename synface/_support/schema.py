"""Reads YAML into dataclasses, with errors that name the key and the nearest valid choice.

A field may be a bool, int, float, str, Literal, list, dict, another dataclass, or a union of
those with None. `Annotated[float, Between(0, 1)]` adds limits.
"""

import dataclasses
import difflib
import math
import re
import types
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any, Literal, TypeVar, Union, get_args, get_origin, get_type_hints

import yaml

from synface._support.inputs import refuse_avatar
from synface._support.text import read_text
from synface.errors import SynfaceError

T = TypeVar("T")
_BOOLEAN_WORDS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}
_NONE_WORDS = ("", "~", "null", "none")
_TYPE_DESCRIPTIONS = {
    str: "text",
    bool: "true or false",
    int: "a whole number",
    float: "a number like 0.5",
}
_MINUS_SIGN = "\u2212"  # which word processors put in place of a hyphen
_MAX_FILE_BYTES = 10**6
_MAX_FILE_CHARACTERS = 200_000
_MAX_LISTED_CHOICES = 30  # in an error that can also suggest the nearest one
_MIN_SIMILARITY = 0.4  # of a suggestion to what was typed, as difflib measures it

# A Windows path in double quotes, where YAML would read its backslashes as escapes.
_QUOTED_PATH = re.compile(
    r"""[^#'"]*"(?:(?:[A-Za-z]:|\.\.?|~)\\(?!\\)|[^"\\]*\\(?![\\"uUx])[^"]*\.[A-Za-z]{3,}")"""
)
# A no-break space that is part of the layout. One between two words of a name is kept.
_LAYOUT_SPACE = re.compile(r"(?<![^\s:,\[{])\xa0|(?<=\s-)\xa0|\xa0(?![^\s#:,\]}])")
# A key that opens a section, and a next line whose indent has a tab.
_TAB_UNDER_KEY = re.compile(
    r"(?m)^(?P<key> *)[^\s#][^\n#]*:[ \t]*(?:#.*)?\n"
    r"(?:[ \t]*(?:#.*)?\n)*"
    r"(?P<tab> *\t[ \t]*)(?=[^\s#-])"
)
# The indents of lines that are not blank and not comments.
_SPACE_INDENT = re.compile(r"(?m)^ +(?=[^\s#])")
_TAB_INDENT = re.compile(r"(?m)^ *\t\s*[^\s#]")
_NUMBER_WITH_UNIT = re.compile(r"[-\d.]+\s*[a-z%]{1,12}")


@dataclasses.dataclass(frozen=True)
class Between:
    """The inclusive limits of a number, as in `Annotated[float, Between(0, 1)]`."""

    low: float
    high: float = math.inf


class _Loader(yaml.BaseLoader):
    """Leaves every scalar as text, so that the field decides what `no`, `on` or `1e-3` means."""

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        """Refuse a key that appears twice, of which PyYAML would silently keep the last."""
        seen = set()
        for key, _ in node.value:
            if isinstance(key.value, str):
                if key.value in seen:
                    problem = f"the key {key.value!r} appears twice"
                    raise yaml.MarkedYAMLError(problem=problem, problem_mark=key.start_mark)
                seen.add(key.value)
        return super().construct_mapping(node, deep)


def load(kind: type[T], path: str | Path) -> T:
    """Read a YAML file into an instance of the dataclass `kind`.

    Raises:
        SynfaceError: The file cannot be read, or a key or a value is wrong.
    """
    data = read_yaml(path)
    try:
        return versioned(kind, data)
    except SynfaceError as error:
        raise SynfaceError(f"{path}: {error}") from None


def versioned(kind: type[T], data: dict[str, Any], also: tuple[str, ...] = ()) -> T:
    """Check the format version of a file's top-level mapping, and convert it to a dataclass.

    Args:
        kind: The dataclass.
        data: The mapping. Its optional key `version` is removed. Every format is at version 1.
        also: Further valid keys, which the caller has read and removed. Errors may suggest them.

    Raises:
        SynfaceError: The version is newer, or a key or a value is wrong.
    """
    version = convert(Annotated[int, Between(1)], data.pop("version", 1), "version")
    if version > 1:
        raise SynfaceError(f"format version {version} needs a newer synface (this reads 1)")
    keys = [*get_type_hints(kind), *also, "version"]
    for key in data:
        if key not in keys:
            for section, section_kind in get_type_hints(kind).items():
                if dataclasses.is_dataclass(section_kind) and key in get_type_hints(section_kind):
                    raise misplaced(key, section)
            raise unknown("key", key, keys)
    record: T = convert(kind, data)
    return record


def read_yaml(path: str | Path) -> dict[str, Any]:
    """Return the top-level mapping of a YAML file, with every scalar left as text.

    Raises:
        SynfaceError: The file cannot be read, or does not hold a YAML mapping.
    """
    text, tab_line = yaml_text(path)
    try:
        data = yaml.load(text, _Loader)
    except yaml.MarkedYAMLError as error:
        if tab_line and error.problem_mark and error.problem_mark.line + 1 >= tab_line:
            raise _tab_error(path, tab_line) from None
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        raise SynfaceError(f"{path}{line}: not valid YAML: {error.problem}") from None
    except (yaml.YAMLError, RecursionError):
        raise SynfaceError(f"{path} is not a YAML text file") from None
    if data and not isinstance(data, dict):
        raise SynfaceError(f"{path} must hold `key: value` lines (with a space after the colon)")
    return data or {}


def yaml_text(path: str | Path) -> tuple[str, int | None]:
    """Return a settings file's text with plain spaces, and the first line that had a stray tab.

    Word processors and web pages put in no-break spaces, and editors put in tabs. A tab is stray
    if other lines are indented with spaces. Lines count from 1, and None means no stray tab.

    Raises:
        SynfaceError: The file cannot be read, is too large, or has a Windows path in double
            quotes; or it is unclear how far a tab indents.
    """
    refuse_avatar(path)
    text = _LAYOUT_SPACE.sub(" ", read_text(path, comments="#", max_bytes=_MAX_FILE_BYTES))
    if len(text) > _MAX_FILE_CHARACTERS:
        raise SynfaceError(
            f"{path} is too large for settings: over {_MAX_FILE_CHARACTERS:,} characters"
        )
    for number, line in enumerate(text.split("\n"), 1):
        if _QUOTED_PATH.match(line):
            raise SynfaceError(
                f"{path}, line {number}: a backslash in double quotes is an escape; write a "
                "Windows path in single quotes, or with /"
            )
    return _expand_tabs(text, path)


def _expand_tabs(text: str, path: str | Path) -> tuple[str, int | None]:
    """Make each tab as wide as the file's smallest indent. The result is that of `yaml_text`."""
    space_indents = _SPACE_INDENT.findall(text)
    width = min(map(len, space_indents), default=2)
    stray_tab = _TAB_INDENT.search(text) if space_indents else None
    if not stray_tab:
        return text.expandtabs(width), None
    for found in _TAB_UNDER_KEY.finditer(text):
        # The line was surely meant to be inside the section, but would end up outside it.
        if len(found["tab"].expandtabs(width)) <= len(found["key"].expandtabs(width)):
            raise _tab_error(path, _line_number(text, found.end()))
    return text.expandtabs(width), _line_number(text, stray_tab.end())


def _line_number(text: str, index: int) -> int:
    return text.count("\n", 0, index) + 1


def _tab_error(path: str | Path, line: int) -> SynfaceError:
    return SynfaceError(f"{path}, line {line}: indent with spaces, not a tab")


def unknown(what: str, value: object, valid: Iterable[str]) -> SynfaceError:
    """Return the error "unknown <what> <value>", which suggests the nearest of `valid`."""
    names = {name.lower(): name for name in valid}
    nearest = difflib.get_close_matches(str(value).lower(), names, n=1, cutoff=_MIN_SIMILARITY)
    hint = f"; did you mean {names[nearest[0]]!r}?" if nearest else "."
    if len(names) <= _MAX_LISTED_CHOICES or not nearest:
        hint += f" Valid: {', '.join(names.values())}"
    return SynfaceError(f"unknown {what} {value!r}{hint}")


def misplaced(key: str, section: str) -> SynfaceError:
    """Return the error for a top-level key that belongs in a section."""
    return SynfaceError(f"the key {key!r} belongs under `{section}:`, on an indented line")


def convert(kind: Any, value: Any, key: str = "") -> Any:
    """Convert a value to the type that an annotation describes, and check its limits.

    Args:
        kind: The annotation. This module's docstring lists those that are understood.
        value: Text from a YAML file, a Python value, or lists and dicts of those.
        key: The value's dotted name, such as "decoder.penalty", for error messages.

    Raises:
        SynfaceError: The value does not fit the annotation.
    """
    origin = get_origin(kind)
    arguments = get_args(kind)
    if kind is Any:
        return value
    if origin is Annotated:
        return _check_limits(convert(arguments[0], value, key), arguments[1], key)
    if origin in (Union, types.UnionType):
        return _convert_union(arguments, value, key)
    if origin is Literal:
        for choice in arguments:
            if _as_word(value) == str(choice).lower():
                return choice
        raise unknown(key, _as_word(value), map(str, arguments))
    if origin is list:
        return [convert(arguments[0], item, key) for item in _as_sequence(value)]
    if origin is dict:
        key_kind, item_kind = arguments
        return {
            convert(key_kind, name, f"{key} key"): convert(item_kind, item, _subkey(key, name))
            for name, item in _as_mapping(value, key).items()
        }
    if isinstance(kind, type) and dataclasses.is_dataclass(kind):
        values = vars(value) if isinstance(value, kind) else _as_mapping(value, key)
        return _convert_dataclass(kind, values, key)
    return _convert_scalar(kind, value, key)


def _convert_dataclass(kind: type, values: dict[str, Any], key: str) -> Any:
    hints = get_type_hints(kind, include_extras=True)
    for name in values:
        if name not in hints:
            raise unknown(f"key in {key}:" if key else "key", name, hints)
    for field in dataclasses.fields(kind):
        is_required = field.default is field.default_factory is dataclasses.MISSING
        if is_required and field.name not in values:
            raise SynfaceError(f"{_subkey(key, field.name)} is missing")
    converted = {
        name: convert(hints[name], value, _subkey(key, name)) for name, value in values.items()
    }
    return kind(**converted)


def _convert_union(kinds: tuple[Any, ...], value: Any, key: str) -> Any:
    """Convert to the first member of a union that fits: literals, then None, then the others.

    Literals go first so that a field can give its own meaning to a word such as "none".
    """
    errors = []
    for kind in kinds:
        if get_origin(kind) is Literal:
            try:
                return convert(kind, value, key)
            except SynfaceError as error:
                errors.append(error)
    if types.NoneType in kinds and (value is None or _as_word(value) in _NONE_WORDS):
        return None
    for kind in kinds:
        if kind is not types.NoneType and get_origin(kind) is not Literal:
            try:
                return convert(kind, value, key)
            except SynfaceError as error:
                errors.append(error)
    raise SynfaceError("; or ".join(map(str, reversed(errors))))


def _convert_scalar(kind: type, value: Any, key: str) -> Any:
    if kind is str and isinstance(value, str | Path):
        return str(value)
    if kind is bool and _as_word(value) in _BOOLEAN_WORDS:
        return _BOOLEAN_WORDS[_as_word(value)]
    if kind in (int, float) and not isinstance(value, bool):
        with suppress(TypeError, ValueError, OverflowError):
            number = float(value.replace(_MINUS_SIGN, "-") if isinstance(value, str) else value)
            if math.isfinite(number) and (kind is float or number.is_integer()):
                return kind(number)
    if kind in (int, float) and _NUMBER_WITH_UNIT.fullmatch(_as_word(value)):
        raise SynfaceError(f"{key} must be a number alone, not {value!r}; leave out the unit")
    raise SynfaceError(f"{key} must be {_TYPE_DESCRIPTIONS[kind]}, not {_describe_value(value)}")


def _check_limits(number: float, limits: Between, key: str) -> float:
    """Return `number` if it is within the limits, and otherwise raise SynfaceError."""
    if limits.low <= number <= limits.high:
        return number
    nearest = min(max(number, limits.low), limits.high)
    bound = "or more" if limits.high == math.inf else f"to {limits.high:g}"
    raise SynfaceError(
        f"{key} must be {limits.low:g} {bound}, not {number:g}; the nearest valid is {nearest:g}"
    )


def _as_sequence(value: Any) -> Sequence[Any]:
    """Let a single value stand for a list of one, and an empty value for an empty list."""
    if isinstance(value, list | tuple):
        return value
    return [] if value == "" else [value]


def _as_mapping(value: Any, key: str) -> dict[str, Any]:
    """Let an empty value stand for an empty mapping, and refuse any other that is not a mapping."""
    if value in ("", None):
        return {}
    if not isinstance(value, dict):
        raise SynfaceError(f"{key} must hold indented `key: value` lines")
    return value


def _as_word(value: Any) -> str:
    """Return a value as lower-case text, to compare with keywords.

    Lists and mappings are not spelt out, because YAML's aliases can make them enormous.
    """
    return "(several values)" if isinstance(value, list | dict) else str(value).strip().lower()


def _describe_value(value: Any) -> str:
    """Return how an error message refers to a wrong value."""
    if isinstance(value, list):
        return "a list"
    if isinstance(value, dict):
        return "keys"
    return repr(value)


def _subkey(key: str, name: str) -> str:
    return f"{key}.{name}" if key else name
