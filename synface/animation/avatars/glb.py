"""glTF's binary container, which VRM uses too."""

import io
import json
import shutil
import struct
from typing import IO, Any, NamedTuple

from synface.errors import SynfaceError

LARGEST = 200 * 10**6  # bytes
TOO_LARGE = f"it is over {LARGEST // 10**6} MB; make its textures smaller"
_LARGEST_JSON, _LARGEST_UNPACKED = 40 * 10**6, 2 * 10**9
_MAGIC, _JSON, _BINARY = b"glTF", b"JSON", b"BIN\0"
_OTHERS = {
    b"{": "it is a .gltf, whose parts may lie in other files", b"Kaydara": "it is an FBX file",
    b"PK": "it is a ZIP archive", b"BLENDER": "it is a Blender file", b"PMX": "it is an MMD model",
}  # fmt: skip
_COMPONENT_BYTES = {5120: 1, 5121: 1, 5122: 2, 5123: 2, 5124: 4, 5125: 4, 5126: 4}
_COMPONENTS = {"SCALAR": 1, "VEC2": 2, "VEC3": 3, "VEC4": 4, "MAT2": 4, "MAT3": 9, "MAT4": 16}
Json = dict[str, Any]


class Glb(NamedTuple):
    json: Json
    binary: bytes | memoryview = b""
    rest: bytes = b""  # chunks of other kinds


def read_glb(data: bytes) -> Glb:
    """A file that points outside itself is refused. A wrong structure may raise any LookupError."""
    if not data.startswith(_MAGIC):
        start = data[:64].lstrip(b"\xef\xbb\xbf \t\r\n")
        what = next((text for sign, text in _OTHERS.items() if start.startswith(sign)), None)
        raise SynfaceError(f"{what or 'it is not a 3D model'}; a .vrm or a .glb is needed")
    version, length, size, kind = struct.unpack_from("<3I4s", data, 4)
    if version != 2:
        raise SynfaceError(f"it is glTF {version}; export it again as glTF 2")
    if len(data) < length:
        raise SynfaceError(f"it is cut short, at {len(data):,} of {length:,} bytes")
    if kind != _JSON or size > _LARGEST_JSON:
        raise ValueError("its first chunk")
    document, binary, at = (
        json.loads(data[20 : 20 + size].rstrip(b"\0")),
        memoryview(b""),
        20 + size,
    )
    if data[at + 4 : at + 8] == _BINARY:
        (size,) = struct.unpack_from("<I", data, at)
        binary, at = memoryview(data)[at + 8 : at + 8 + size], at + 8 + size
    _check(document, len(binary))
    return Glb(document, binary, data[at:length])


def write_glb(out: IO[bytes], document: Json, binary: IO[bytes], rest: bytes = b"") -> None:
    """Write a GLB whose binary chunk is the file `binary`. Raises SynfaceError at 4 GB or more."""
    text = json.dumps(document, separators=(",", ":")).encode()
    text += b" " * (-len(text) % 4)
    size = binary.seek(0, io.SEEK_END)
    padding = bytes(-size % 4)
    chunk = size + len(padding)
    length = 20 + len(text) + (8 + chunk if chunk else 0) + len(rest)
    if length >= 2**32:
        raise SynfaceError("a GLB holds at most 4 GB; export fewer or shorter recordings")
    out.write(_MAGIC + struct.pack("<3I", 2, length, len(text)) + _JSON + text)
    if chunk:
        out.write(struct.pack("<I", chunk) + _BINARY)
        binary.seek(0)
        shutil.copyfileobj(binary, out)
    out.write(padding + rest)


def item(document: Json, kind: str, number: Any) -> Json:
    """Python would take -1 for the last."""
    if not isinstance(number, int) or not 0 <= number < len(document.get(kind, ())):
        raise ValueError(f"it refers to {kind} that it does not have")
    found: Json = document[kind][number]
    return found


def parents(document: Json) -> dict[int, int]:
    found = {}
    for number, node in enumerate(document.get("nodes", ())):
        for child in node.get("children", ()):
            item(document, "nodes", child)
            if child in found:
                raise ValueError("a node has two parents")
            found[child] = number
    return found


def _check_accessor(document: Json, accessor: Json) -> None:
    count, offset = accessor["count"], accessor.get("byteOffset", 0)
    if not isinstance(count, int) or count < 0 or offset < 0:
        raise ValueError("a part has an impossible length")
    if "bufferView" in accessor and count:
        view = item(document, "bufferViews", accessor["bufferView"])
        size = _COMPONENT_BYTES[accessor["componentType"]] * _COMPONENTS[accessor["type"]]
        if offset + (count - 1) * (view.get("byteStride") or size) + size > view["byteLength"]:
            raise ValueError("a part is longer than its data")


def _check(document: Json, binary: int) -> None:
    buffers = document.get("buffers", ())
    for part in (*buffers, *document.get("images", ())):
        if not (uri := part.get("uri", "data:")).startswith("data:"):
            raise SynfaceError(
                f"it needs another file, {uri[:80]!r}; export it with everything embedded"
            )
    if buffers and "uri" not in buffers[0] and buffers[0]["byteLength"] > binary:
        raise ValueError("its data is shorter than it says")
    for view in document.get("bufferViews", ()):
        start = view.get("byteOffset", 0)
        end = start + view["byteLength"]
        if not 0 <= start <= end <= item(document, "buffers", view["buffer"])["byteLength"]:
            raise ValueError("a part lies outside its data")
    for accessor in document.get("accessors", ()):
        _check_accessor(document, accessor)
    values = sum(accessor["count"] for accessor in document.get("accessors", ()))
    if max(sum(buffer["byteLength"] for buffer in buffers), 12 * values) > _LARGEST_UNPACKED:
        raise SynfaceError(f"unpacked, it is over {_LARGEST_UNPACKED // 10**9} GB")
    above, sound = parents(document), set[int]()
    for node in above:
        path = set()
        while node in above and node not in sound:
            if node in path:
                raise ValueError("a node is its own ancestor")
            path.add(node)
            node = above[node]
        sound |= path
    for scene in document.get("scenes", ()):
        if above.keys() & set(scene.get("nodes", ())):
            raise ValueError("a node has two parents")
