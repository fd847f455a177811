"""Reads, checks and writes GLB: glTF's binary container, which VRM uses too.

A GLB has a 12-byte header, then a JSON chunk that holds the glTF document, then usually a binary
chunk. Error messages here call the file "it", and the caller adds its name.
"""

import io
import json
import shutil
import struct
from typing import IO, Any, NamedTuple

from synface.errors import SynfaceError

MAX_MODEL_BYTES = 200 * 10**6  # the size of the largest model that is accepted, in bytes
TOO_LARGE = f"it is over {MAX_MODEL_BYTES // 10**6} MB; make its textures smaller"
_MAX_JSON_BYTES = 40 * 10**6
_MAX_UNPACKED_BYTES = 2 * 10**9
_UNPACKED_ELEMENT_BYTES = 12  # an estimate for any accessor's element: three 32-bit floats

_MAGIC = b"glTF"
_JSON_CHUNK = b"JSON"
_BINARY_CHUNK = b"BIN\0"
_IMAGE_SIGNATURE_BYTES = 16
_CHUNK_HEADER_BYTES = 8  # its length, then its type
_JSON_START = 12 + _CHUNK_HEADER_BYTES
_MMD_MODEL = "it is an MMD model, which Blender's MMD Tools add-on can import for export as glTF"
# How files that are mistaken for a GLB begin, and what to say of each.
_OTHER_FORMATS = {
    b"{": "it is a .gltf, whose parts may lie in other files",
    b"Kaydara": "it is an FBX file",
    b"PK": "it is a ZIP archive",
    b"BLENDER": "it is a Blender file",
    b"PMX": _MMD_MODEL,
    b"Pmd": _MMD_MODEL,
}
# By an accessor's `componentType`, and by its `type`.
_COMPONENT_BYTES = {5120: 1, 5121: 1, 5122: 2, 5123: 2, 5124: 4, 5125: 4, 5126: 4}
_COMPONENT_COUNTS = {"SCALAR": 1, "VEC2": 2, "VEC3": 3, "VEC4": 4, "MAT2": 4, "MAT3": 9, "MAT4": 16}

Json = dict[str, Any]


class Glb(NamedTuple):
    """The chunks of a GLB.

    Attributes:
        json: The glTF document.
        binary: The data of the binary chunk.
        rest: Any further chunks, with their headers.
    """

    json: Json
    binary: bytes | memoryview = b""
    rest: bytes = b""


def read_glb(data: bytes) -> Glb:
    """Split a file into its chunks, and check that its document is safe to load.

    Raises:
        SynfaceError: It is not a whole GLB of version 2, it needs another file, or it would unpack
            to too much.
        ValueError: It is damaged. A wrong structure may also raise LookupError, TypeError and the
            like, all of which `read_model` reports as damage.
    """
    if not data.startswith(_MAGIC):
        raise SynfaceError(f"{_describe_other_format(data)}; a .vrm or a .glb is needed")
    version, length, json_size, chunk_type = struct.unpack_from("<3I4s", data, len(_MAGIC))
    if version != 2:
        raise SynfaceError(f"it is glTF {version}; export it again as glTF 2")
    if len(data) < length:
        raise SynfaceError(f"it is cut short, at {len(data):,} of {length:,} bytes")
    if chunk_type != _JSON_CHUNK or json_size > _MAX_JSON_BYTES:
        raise ValueError("its first chunk")
    offset = _JSON_START + json_size
    document = json.loads(data[_JSON_START:offset].rstrip(b"\0"))

    binary = memoryview(b"")
    if data[offset + 4 : offset + _CHUNK_HEADER_BYTES] == _BINARY_CHUNK:
        (binary_size,) = struct.unpack_from("<I", data, offset)
        binary_start = offset + _CHUNK_HEADER_BYTES
        offset = binary_start + binary_size
        binary = memoryview(data)[binary_start:offset]

    _check_self_contained(document)
    _check_sizes(document, len(binary))
    _check_hierarchy(document)
    _check_images(document, binary)
    return Glb(document, binary, data[offset:length])


def write_glb(out: IO[bytes], document: Json, binary: IO[bytes], rest: bytes = b"") -> None:
    """Write a GLB to `out`.

    Args:
        out: The file to write.
        document: The glTF document.
        binary: A seekable file, all of which becomes the binary chunk, unless it is empty.
        rest: Any further chunks, with their headers.

    Raises:
        SynfaceError: The result would be 4 GB or more.
    """
    text = json.dumps(document, separators=(",", ":")).encode()
    text += b" " * (-len(text) % 4)  # each chunk is padded to a multiple of 4 bytes
    binary_size = binary.seek(0, io.SEEK_END)
    padding = bytes(-binary_size % 4)
    padded_size = binary_size + len(padding)
    length = _JSON_START + len(text) + len(rest)
    if padded_size:
        length += _CHUNK_HEADER_BYTES + padded_size
    if length >= 2**32:
        raise SynfaceError("a GLB holds at most 4 GB; export fewer or shorter recordings")
    out.write(_MAGIC + struct.pack("<3I", 2, length, len(text)) + _JSON_CHUNK + text)
    if padded_size:
        out.write(struct.pack("<I", padded_size) + _BINARY_CHUNK)
        binary.seek(0)
        shutil.copyfileobj(binary, out)
    out.write(padding + rest)


def look_up(document: Json, array: str, index: Any) -> Json:
    """Return `document[array][index]`, such as a node or a mesh, for an index from the file.

    Raises:
        ValueError: There is no such element. That includes a negative index, which Python would
            count from the end.
    """
    if not isinstance(index, int) or not 0 <= index < len(document.get(array, ())):
        raise ValueError(f"it refers to {array} that it does not have")
    element: Json = document[array][index]
    return element


def view_bytes(glb: Glb, index: Any) -> bytes | memoryview | None:
    """Return the data of a buffer view, or None if it is compressed or not in the binary chunk."""
    view = look_up(glb.json, "bufferViews", index)
    if view["buffer"] != 0 or "uri" in glb.json["buffers"][0] or view.get("extensions"):
        return None
    start = view.get("byteOffset", 0)
    return glb.binary[start : start + view["byteLength"]]


def node_parents(document: Json) -> dict[int, int]:
    """Map each node that has a parent to that parent, by their indices.

    Raises:
        ValueError: A child does not exist, or has two parents.
    """
    parents = {}
    for index, node in enumerate(document.get("nodes", ())):
        for child in node.get("children", ()):
            look_up(document, "nodes", child)
            if child in parents:
                raise ValueError("a node has two parents")
            parents[child] = index
    return parents


def _describe_other_format(data: bytes) -> str:
    start = data[:64].lstrip(b"\xef\xbb\xbf \t\r\n")  # after a byte-order mark and white space
    for signature, description in _OTHER_FORMATS.items():
        if start.startswith(signature):
            return description
    return "it is not a 3D model"


def _check_self_contained(document: Json) -> None:
    """Refuse a buffer or an image that would be read from another file, or from the network."""
    for part in (*document.get("buffers", ()), *document.get("images", ())):
        uri = part.get("uri", "data:")
        if not uri.startswith("data:"):
            raise SynfaceError(
                f"it needs another file, {uri[:80]!r}; export it with everything embedded"
            )


def _check_sizes(document: Json, binary_size: int) -> None:
    """Check that each part lies within its data, and that the whole is not huge once unpacked."""
    buffers = document.get("buffers", ())
    if buffers and "uri" not in buffers[0] and buffers[0]["byteLength"] > binary_size:
        raise ValueError("its data is shorter than it says")
    for view in document.get("bufferViews", ()):
        start = view.get("byteOffset", 0)
        end = start + view["byteLength"]
        if not 0 <= start <= end <= look_up(document, "buffers", view["buffer"])["byteLength"]:
            raise ValueError("a part lies outside its data")
    accessors = document.get("accessors", ())
    for accessor in accessors:
        _check_accessor(document, accessor)
    accessor_bytes = _UNPACKED_ELEMENT_BYTES * sum(accessor["count"] for accessor in accessors)
    buffer_bytes = sum(buffer["byteLength"] for buffer in buffers)
    if max(buffer_bytes, accessor_bytes) > _MAX_UNPACKED_BYTES:
        raise SynfaceError(f"unpacked, it is over {_MAX_UNPACKED_BYTES // 10**9} GB")


def _check_accessor(document: Json, accessor: Json) -> None:
    count = accessor["count"]
    offset = accessor.get("byteOffset", 0)
    if not isinstance(count, int) or count < 0 or offset < 0:
        raise ValueError("a part has an impossible length")
    if "bufferView" in accessor and count:
        view = look_up(document, "bufferViews", accessor["bufferView"])
        size = _COMPONENT_BYTES[accessor["componentType"]] * _COMPONENT_COUNTS[accessor["type"]]
        stride = view.get("byteStride") or size
        if offset + (count - 1) * stride + size > view["byteLength"]:
            raise ValueError("a part is longer than its data")


def _check_images(document: Json, binary: memoryview) -> None:
    """Refuse an image that starts with zeros, as it does in a download that never finished."""
    for image in document.get("images", ()):
        if "bufferView" in image:
            data = view_bytes(Glb(document, binary), image["bufferView"])
            if data is not None and not any(data[:_IMAGE_SIGNATURE_BYTES]):
                raise ValueError("one of its textures is blank")


def _check_hierarchy(document: Json) -> None:
    """Check that the nodes form trees, and that each scene lists only their roots."""
    parents = node_parents(document)
    reaches_root: set[int] = set()
    for node in parents:
        path = set()
        while node in parents and node not in reaches_root:
            if node in path:
                raise ValueError("a node is its own ancestor")
            path.add(node)
            node = parents[node]
        reaches_root |= path
    for scene in document.get("scenes", ()):
        if parents.keys() & set(scene.get("nodes", ())):
            raise ValueError("a node has two parents")
