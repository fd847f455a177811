"""YAML into dataclasses, with errors that name the key and the nearest valid choice.

A field may be a bool, int, float, str, Literal, list, dict, another dataclass, or a union of
those with None. `Annotated[float, Between(0, 1)]` adds limits.
"""

import dataclasses
import difflib
import math
import re
import types
from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, Any, Literal, TypeVar, Union, get_args, get_origin, get_type_hints

import yaml

from synface._support.inputs import refuse_avatar
from synface._support.text import read_text
from synface.errors import SynfaceError

T = TypeVar("T")
_WORDS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}
_LARGEST_FILE = 200_000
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
_NOTHING = ("", "~", "null", "none")


@dataclasses.dataclass(frozen=True)
class Between:
    low: float
    high: float = math.inf


class _Loader(yaml.BaseLoader):
    """Leaves every scalar as text, so that the field decides what `no`, `on` or `1e-3` means."""

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        seen = set()
        for key, _ in node.value:
            if isinstance(key.value, str):
                if key.value in seen:
                    problem = f"the key {key.value!r} appears twice"
                    raise yaml.MarkedYAMLError(problem=problem, problem_mark=key.start_mark)
                seen.add(key.value)
        return super().construct_mapping(node, deep)


def load(kind: type[T], path: str | Path) -> T:
    """Read a YAML file as `kind`."""
    data = read_yaml(path)
    try:
        return versioned(kind, data)
    except SynfaceError as error:
        raise SynfaceError(f"{path}: {error}") from None


def versioned(kind: type[T], data: dict[str, Any], also: tuple[str, ...] = ()) -> T:
    """Convert a mapping that may say `version: 1`, so far the only version of every format."""
    version = convert(Annotated[int, Between(1)], data.pop("version", 1), "version")
    if version > 1:
        raise SynfaceError(f"format version {version} needs a newer synface (this reads 1)")
    keys = [*get_type_hints(kind), *also, "version"]  # `also` names keys that the caller has read
    for key in data:
        if key not in keys:
            for section, inner in get_type_hints(kind).items():
                if dataclasses.is_dataclass(inner) and key in get_type_hints(inner):
                    raise misplaced(key, section)
            raise unknown("key", key, keys)
    record: T = convert(kind, data)
    return record


def read_yaml(path: str | Path) -> dict[str, Any]:
    """The mapping in a YAML file, with scalars as text."""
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

    Word processors and web pages put in no-break spaces, and editors put in tabs. Raises
    SynfaceError if the file cannot be read, or if it is unclear how far a tab indents.
    """
    refuse_avatar(path)
    text = _LAYOUT_SPACE.sub(" ", read_text(path, comments="#", most=10**6))
    if len(text) > _LARGEST_FILE:
        raise SynfaceError(f"{path} is too large for settings: over {_LARGEST_FILE:,} characters")
    for number, line in enumerate(text.split("\n"), 1):
        if _QUOTED_PATH.match(line):
            raise SynfaceError(
                f"{path}, line {number}: a backslash in double quotes is an escape; write a "
                "Windows path in single quotes, or with /"
            )
    tabbed = re.search(r"(?m)^ *\t\s*[^\s#]", text) if re.search(r"(?m)^ +[^\s#]", text) else None
    tab_line = text.count("\n", 0, tabbed.end()) + 1 if tabbed else None
    width = min(map(len, re.findall(r"(?m)^ +(?=[^\s#])", text)), default=2)
    for found in _TAB_UNDER_KEY.finditer(text) if tabbed else ():
        if len(found["tab"].expandtabs(width)) <= len(found["key"].expandtabs(width)):
            raise _tab_error(path, text.count("\n", 0, found.end()) + 1)
    return text.expandtabs(width), tab_line


def _tab_error(path: str | Path, line: int) -> SynfaceError:
    return SynfaceError(f"{path}, line {line}: indent with spaces, not a tab")


def unknown(what: str, value: object, valid: Iterable[str]) -> SynfaceError:
    """An error for a name that is not among `valid`, suggesting the nearest."""
    names = {name.lower(): name for name in valid}
    nearest = difflib.get_close_matches(str(value).lower(), names, 1, 0.4)
    hint = f"; did you mean {names[nearest[0]]!r}?" if nearest else "."
    choices = f" Valid: {', '.join(names.values())}" if len(names) <= 30 or not nearest else ""
    return SynfaceError(f"unknown {what} {value!r}{hint}{choices}")


def misplaced(key: str, section: str) -> SynfaceError:
    return SynfaceError(f"the key {key!r} belongs under `{section}:`, on an indented line")


def convert(kind: Any, value: Any, key: str = "") -> Any:
    """Check `value`, from a file or from Python, against the annotation `kind`."""
    origin, arguments = get_origin(kind), get_args(kind)
    if kind is Any:
        return value
    if origin is Annotated:
        return _limited(convert(arguments[0], value, key), arguments[1], key)
    if origin in (Union, types.UnionType):
        return _either(arguments, value, key)
    if origin is Literal:
        for choice in arguments:
            if _word(value) == str(choice).lower():
                return choice
        raise unknown(key, _word(value), map(str, arguments))
    if origin is list:
        items = value if isinstance(value, list | tuple) else [] if value == "" else [value]
        return [convert(arguments[0], item, key) for item in items]
    if origin is dict:
        return {
            convert(arguments[0], name, f"{key} key"): convert(arguments[1], item, _join(key, name))
            for name, item in _mapping(value, key).items()
        }
    if isinstance(kind, type) and dataclasses.is_dataclass(kind):
        return _record(kind, vars(value) if isinstance(value, kind) else _mapping(value, key), key)
    return _scalar(kind, value, key)


def _record(kind: type, values: dict[str, Any], key: str) -> Any:
    hints = get_type_hints(kind, include_extras=True)
    for name in values:
        if name not in hints:
            raise unknown(f"key in {key}:" if key else "key", name, hints)
    for field in dataclasses.fields(kind):
        if field.name not in values and field.default is field.default_factory:  # both MISSING
            raise SynfaceError(f"{_join(key, field.name)} is missing")
    return kind(**{name: convert(hints[name], v, _join(key, name)) for name, v in values.items()})


def _either(kinds: tuple[Any, ...], value: Any, key: str) -> Any:
    errors = []
    for kind in kinds:
        if kind is not types.NoneType and get_origin(kind) is Literal:
            try:  # a word that the field defines wins over the words for nothing
                return convert(kind, value, key)
            except SynfaceError as error:
                errors.append(error)
    if types.NoneType in kinds and (value is None or _word(value) in _NOTHING):
        return None
    for kind in kinds:
        if kind is not types.NoneType and get_origin(kind) is not Literal:
            try:
                return convert(kind, value, key)
            except SynfaceError as error:
                errors.append(error)
    raise SynfaceError("; or ".join(map(str, reversed(errors))))


def _scalar(kind: type, value: Any, key: str) -> Any:
    if kind is str and isinstance(value, str | Path):
        return str(value)
    if kind is bool and _word(value) in _WORDS:
        return _WORDS[_word(value)]
    if kind in (int, float) and not isinstance(value, bool):
        try:
            number = float(value.replace("\u2212", "-") if isinstance(value, str) else value)
            if math.isfinite(number) and (kind is float or number.is_integer()):
                return kind(number)
        except (TypeError, ValueError, OverflowError):
            pass
    if kind in (int, float) and re.fullmatch(r"[-\d.]+\s*[a-z%]{1,12}", _word(value)):
        raise SynfaceError(f"{key} must be a number alone, not {value!r}; leave out the unit")
    wanted = {str: "text", bool: "true or false", int: "a whole number", float: "a number like 0.5"}
    shown = "a list" if isinstance(value, list) else "keys" if isinstance(value, dict) else None
    raise SynfaceError(f"{key} must be {wanted[kind]}, not {shown or repr(value)}")


def _limited(number: float, limits: Between, key: str) -> float:
    if limits.low <= number <= limits.high:
        return number
    nearest = min(max(number, limits.low), limits.high)
    bound = "or more" if limits.high == math.inf else f"to {limits.high:g}"
    raise SynfaceError(
        f"{key} must be {limits.low:g} {bound}, not {number:g}; the nearest valid is {nearest:g}"
    )


def _mapping(value: Any, key: str) -> dict[str, Any]:
    if value in ("", None):
        return {}
    if not isinstance(value, dict):
        raise SynfaceError(f"{key} must hold indented `key: value` lines")
    return value


def _word(value: Any) -> str:
    """Lists and mappings are not spelt out: YAML's aliases can make them enormous."""
    return "(several values)" if isinstance(value, list | dict) else str(value).strip().lower()


def _join(key: str, name: str) -> str:
    return f"{key}.{name}" if key else name
