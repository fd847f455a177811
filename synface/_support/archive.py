"""The container of trained models: a zip of a JSON header and numpy arrays. It runs no code."""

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

MAX_BYTES = 200_000_000  # unpacked
_DAMAGE = (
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
    format: str
    version: int
    noun: str  # with its article, for messages
    compression: int = zipfile.ZIP_STORED

    @contextmanager
    def read(self, path: str | Path) -> Iterator[tuple[dict[str, Any], Arrays]]:
        """Yield the header and the arrays. A fault found in the block is blamed on the file too."""
        refuse_avatar(path)
        name = f"the {self.noun.partition(' ')[2]} {path}"
        try:
            with zipfile.ZipFile(path) as archive:
                note_input(path)
                if sum(member.file_size for member in archive.infolist()) > MAX_BYTES:
                    raise SynfaceError(f"it unpacks to more than {MAX_BYTES // 10**6} MB")
                header = self._header(json.loads(archive.read("header.json")))
                members = (member for member in archive.namelist() if member.endswith(".npy"))
                arrays = {m.removesuffix(".npy"): _array(archive.read(m)) for m in members}
            yield header, arrays
        except OSError as error:
            raise SynfaceError(f"cannot read {name}: {reason(error)}") from None
        except SynfaceError as error:
            raise SynfaceError(f"cannot use {name}: {error}") from None
        except _DAMAGE as error:
            raise SynfaceError(f"{path} is damaged or not {self.noun} ({reason(error)})") from None

    def write(self, path: str | Path, header: Any, arrays: Arrays) -> None:
        """`header` is a dataclass. The same contents always give the same bytes."""
        fields = {"format": self.format, "version": self.version, **asdict(header)}
        with replacing(path) as partial, zipfile.ZipFile(partial, "w") as archive:
            archive.writestr(zipfile.ZipInfo("header.json"), json.dumps(fields))
            for name, array in arrays.items():
                np.save(data := io.BytesIO(), array)
                archive.writestr(zipfile.ZipInfo(f"{name}.npy"), data.getvalue(), self.compression)

    def _header(self, fields: Any) -> dict[str, Any]:
        if not isinstance(fields, dict) or fields.pop("format", None) != self.format:
            raise SynfaceError(f"it is another kind of file, and not {self.noun}")
        if (version := fields.pop("version", None)) != self.version:
            raise SynfaceError(
                f"format version {version} needs a newer synface (this reads {self.version})"
            )
        return fields


def _array(data: bytes) -> NDArray[Any]:
    array = np.lib.format.read_array(io.BytesIO(data), allow_pickle=False)
    if array.dtype.kind != "f":
        raise ValueError(f"an array holds {array.dtype} and not floats")
    return array
