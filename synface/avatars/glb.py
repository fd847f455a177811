"""glTF's binary container, which VRM uses too."""

import json
import struct
from collections.abc import Iterator
from typing import Any, NamedTuple

from synface.errors import SynfaceError

LARGEST = 200 * 10**6  # bytes
TOO_LARGE = f"it is over {LARGEST // 10**6} MB; make its textures smaller"
_LARGEST_JSON, _LARGEST_UNPACKED = 40 * 10**6, 2 * 10**9
_MAGIC, _JSON, _BINARY = b"glTF", b"JSON", b"BIN\0"
_OTHERS = {
    b"{": "it is a .gltf, whose parts may lie in other files", b"Kaydara": "it is an FBX file",
    b"PK": "it is a ZIP archive", b"BLENDER": "it is a Blender file", b"PMX": "it is an MMD model",
}  # fmt: skip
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


def write_glb(glb: Glb) -> Iterator[bytes | memoryview]:
    text = json.dumps(glb.json, separators=(",", ":")).encode()
    chunks = [(_JSON, text, b" "), *([(_BINARY, glb.binary, b"\0")] if len(glb.binary) else [])]
    length = 12 + sum(8 + len(body) + -len(body) % 4 for _, body, _ in chunks) + len(glb.rest)
    yield _MAGIC + struct.pack("<2I", 2, length)
    for kind, body, filler in chunks:
        padding = filler * (-len(body) % 4)
        yield from (struct.pack("<I", len(body) + len(padding)) + kind, body, padding)
    yield glb.rest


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
            found[child] = number
    return found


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
        end = view.get("byteOffset", 0) + view["byteLength"]
        if end > item(document, "buffers", view["buffer"])["byteLength"]:
            raise ValueError("a part lies outside its data")
    for accessor in document.get("accessors", ()):
        item(document, "bufferViews", accessor["bufferView"]) if "bufferView" in accessor else None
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
