"""Reads and writes the files of trained models: a zip of `header.json` and `.npy` arrays.

Nothing in such a file is pickled, so loading one cannot run code.
"""

import io
import json
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from synface._support.atomic import replacing
from synface._support.inputs import note_input, refuse_avatar
from synface._support.text import reason
from synface.errors import SynfaceError

_MAX_UNPACKED_BYTES = 200_000_000
# What reading a damaged file may raise.
_DAMAGE_ERRORS = (
    zipfile.BadZipFile,
    zlib.error,
    EOFError,
    KeyError,
    ValueError,
    RuntimeError,
    MemoryError,
)
Arrays = Mapping[str, NDArray[Any]]


@dataclass(frozen=True)
class Archive:
    """One kind of model file, with its reader and its writer.

    Attributes:
        format: The value of `format` in the header, such as "synface-model".
        version: The value of `version` in the header. No other version is read.
        noun: What messages call such a file, with its article: "a synface model".
        compression: The `zipfile` compression method for the arrays.
    """

    format: str
    version: int
    noun: str
    compression: int = zipfile.ZIP_STORED

    @contextmanager
    def read(self, path: str | Path) -> Iterator[tuple[dict[str, Any], Arrays]]:
        """Read a file. Validate its contents in the `with` block, so that errors name the file.

        Yields:
            The header without `format` and `version`, and the arrays by name.

        Raises:
            SynfaceError: The file cannot be read, is damaged or too large, or is of another format
                or version; or the `with` block has found a fault.
        """
        refuse_avatar(path)
        bare_noun = self.noun.partition(" ")[2]
        name = f"the {bare_noun} {path}"
        try:
            with zipfile.ZipFile(path) as archive:
                note_input(path)
                if sum(member.file_size for member in archive.infolist()) > _MAX_UNPACKED_BYTES:
                    raise SynfaceError(f"it unpacks to more than {_MAX_UNPACKED_BYTES // 10**6} MB")
                header = self._check_header(json.loads(archive.read("header.json")))
                arrays = {
                    member.removesuffix(".npy"): _parse_array(archive.read(member))
                    for member in archive.namelist()
                    if member.endswith(".npy")
                }
            yield header, arrays
        except OSError as error:
            raise SynfaceError(f"cannot read {name}: {reason(error)}") from None
        except SynfaceError as error:
            raise SynfaceError(f"cannot use {name}: {error}") from None
        except _DAMAGE_ERRORS as error:
            raise SynfaceError(f"{path} is damaged or not {self.noun} ({reason(error)})") from None

    def write(self, path: str | Path, header: Any, arrays: Arrays) -> None:
        """Write a file atomically, with the fields of the dataclass `header` as its header.

        The zip holds no timestamps, so the same contents always give the same bytes.
        """
        fields = {"format": self.format, "version": self.version, **asdict(header)}
        with replacing(path) as partial, zipfile.ZipFile(partial, "w") as archive:
            archive.writestr(zipfile.ZipInfo("header.json"), json.dumps(fields))
            for name, array in arrays.items():
                data = io.BytesIO()
                np.save(data, array)
                archive.writestr(zipfile.ZipInfo(f"{name}.npy"), data.getvalue(), self.compression)

    def _check_header(self, fields: Any) -> dict[str, Any]:
        """Check the header's format and version, and return its other fields."""
        if not isinstance(fields, dict) or fields.pop("format", None) != self.format:
            raise SynfaceError(f"it is another kind of file, and not {self.noun}")
        version = fields.pop("version", None)
        if version != self.version:
            raise SynfaceError(
                f"format version {version} needs a newer synface (this reads {self.version})"
            )
        return fields


def _parse_array(data: bytes) -> NDArray[Any]:
    """Parse the bytes of a `.npy` file, which must hold floats."""
    array = np.lib.format.read_array(io.BytesIO(data), allow_pickle=False)
    if array.dtype.kind != "f":
        raise ValueError(f"an array holds {array.dtype} and not floats")
    return array
