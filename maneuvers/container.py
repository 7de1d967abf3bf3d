"""A versioned, checksummed file of named arrays behind a JSON header. It holds data only, never code.

The layout is in docs/library-file.md.
"""

import hashlib
import json
import math
import os
import secrets
import struct
import zlib
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from zonoplan._base.errors import InputError

MAGIC = b"\x89ZONOPLN"
VERSION = 2
MAX_BYTES = 4_000_000_000  # of a file, and of its arrays when inflated; this limits the memory that they take
MAX_HEADER_BYTES = 16_000_000  # the same for the JSON, which is mostly the primitives' names

_PREFIX = struct.Struct("<8sII")  # magic, version, length of the header
_ALIGNMENT = 64  # bytes; a multiple of each type's size, so that arrays can be used where they lie
_DIGEST_BYTES = 32  # SHA-256
_DEFLATION_LEVEL = 1  # the fastest; the slowest makes a library only a few percent smaller
_LONGEST_QUOTE = 200  # characters of a file's own text that a message repeats
_MAX_AXES = 8  # more than any array of a library has, and fewer than NumPy allows
_TYPES = {"float64": "<f8", "float32": "<f4", "int64": "<i8", "bool": "?"}

Arrays = dict[str, np.ndarray]


class Malformed(InputError):
    """A file's checksum is right, but its content contradicts the format."""

    def __init__(self, fault: str, path: Path | None = None) -> None:
        super().__init__(f"{path}: this library is malformed: {fault}. Build it again." if path else fault)


def write_container(
    path: Path,
    about: Mapping[str, Any],
    arrays: Mapping[str, np.ndarray],
    version: int = VERSION,
    deflate: bool = False,
) -> None:
    """Replace `path` in one step. Whatever interrupts this, the old file or the whole new one is there."""
    index: list[dict[str, Any]] = [
        {"name": name, "type": array.dtype.name, "shape": array.shape} for name, array in arrays.items()
    ]
    plain = (array.astype(_TYPES[array.dtype.name], copy=False).tobytes() for array in arrays.values())
    blocks = [zlib.compress(block, _DEFLATION_LEVEL) if deflate else block for block in plain]
    if deflate:
        index = [entry | {"deflated": len(block)} for entry, block in zip(index, blocks, strict=True)]
    header = json.dumps({"about": about, "arrays": index}, sort_keys=True, allow_nan=False).encode()
    blocks.insert(0, _PREFIX.pack(MAGIC, version, len(header)) + header)
    target = Path(os.path.realpath(path))
    draft = target.with_name(f".{secrets.token_hex(8)}.part")
    digest = hashlib.sha256()
    try:
        if target.exists() and not target.is_file():
            raise OSError("it is not an ordinary file")
        with open(draft, "xb") as file:
            for block in blocks:
                for piece in (block, bytes(-len(block) % _ALIGNMENT)):
                    digest.update(piece)
                    file.write(piece)
            file.write(digest.digest())
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, target)
    except OSError as error:
        cause = (error.strerror or str(error)).lower()
        raise InputError(f"{path}: cannot write it: {cause}. Nothing was overwritten.") from None
    finally:
        if os.path.exists(draft):
            draft.unlink()


def read_container(path: Path, known: Collection[str] | None = None) -> tuple[Any, Arrays]:
    """Return what `write_container` was given. Refuse a file that needs features other than the `known`."""
    try:
        with open(path, "rb") as file:
            header_bytes = _read_prefix(file.read(_PREFIX.size), path)
            size = file.seek(0, os.SEEK_END)
            if size > MAX_BYTES:
                raise InputError(f"{path}: the file is larger than the limit of {MAX_BYTES / 1e9:g} GB.")
            file.seek(0)
            content = np.fromfile(file, np.uint8, size)
    except OSError as error:
        raise InputError(f"{path}: cannot read it: {(error.strerror or str(error)).lower()}.") from None
    body, digest = content[:-_DIGEST_BYTES], content[-_DIGEST_BYTES:]
    if hashlib.sha256(body.data).digest() != digest.tobytes():
        raise InputError(
            f"{path}: the checksum is wrong, so the file was cut short or altered. Copy or build it again."
        )
    try:
        about, index = _header(body, header_bytes)
        if known is not None:  # before the arrays, since a later feature may store those in another way
            _require_known(about, known, path)
        return about, _unpack(body, index, _PREFIX.size + header_bytes)
    except Malformed as fault:
        raise Malformed(str(fault), path) from None


def _read_prefix(prefix: bytes, path: Path) -> int:
    if len(prefix) < _PREFIX.size or not prefix.startswith(MAGIC):
        raise InputError(f"{path}: this is not a library file. Make one with `zonoplan build`.")
    _, version, header_bytes = _PREFIX.unpack(prefix)
    if not 1 <= version <= VERSION:
        raise InputError(
            f"{path}: the file has format version {version}, and this zonoplan reads up to {VERSION}. "
            "Install a newer zonoplan, or build the library again."
        )
    return header_bytes


def _header(body: np.ndarray, header_bytes: int) -> tuple[Any, Any]:
    if header_bytes > MAX_HEADER_BYTES:
        raise Malformed("the header is too long")
    try:
        header = json.loads(body[_PREFIX.size : _PREFIX.size + header_bytes].tobytes())
        return header["about"], header["arrays"]
    except (ValueError, TypeError, KeyError, RecursionError):
        raise Malformed("the header cannot be read") from None


def _require_known(about: Any, known: Collection[str], path: Path) -> None:
    features = about.get("features", {}) if isinstance(about, dict) else None
    if not isinstance(features, dict) or not all(isinstance(text, str) for text in features.values()):
        raise Malformed("the header does not list the features that it needs")
    if unknown := {name: text for name, text in features.items() if name not in known}:
        quote = ", ".join(f"{name!r} ({text!r})" for name, text in unknown.items())[:_LONGEST_QUOTE]
        raise InputError(
            f"{path}: the library needs a feature that this zonoplan lacks: {quote}. "
            "Install a newer zonoplan, or build the library again."
        )


def _unpack(body: np.ndarray, index: Any, end: int) -> Arrays:
    """Read the arrays that follow the header's `end`. Those that are not deflated are views of `body`."""
    try:
        entries = [(e["name"], np.dtype(_TYPES[e["type"]]), e["shape"], e.get("deflated")) for e in index]
    except (TypeError, KeyError):
        raise Malformed("the header cannot be read") from None
    arrays: Arrays = {}
    total = 0
    for name, dtype, shape, deflated in entries:
        is_length = deflated is None or (type(deflated) is int and deflated >= 0)
        if not isinstance(name, str) or name in arrays or not _is_shape(shape) or not is_length:
            raise Malformed("the list of arrays is inconsistent")
        start, size = end + -end % _ALIGNMENT, math.prod(shape) * dtype.itemsize
        end, total = start + (size if deflated is None else deflated), total + size
        if end > len(body):
            raise Malformed("an array reaches past the end of the file")
        if total > MAX_BYTES:
            raise Malformed(f"its arrays are larger than the limit of {MAX_BYTES / 1e9:g} GB")
        content = body[start:end] if deflated is None else _inflated(body[start:end], size)
        if dtype.kind == "b" and content.max(initial=0) > 1:
            raise Malformed("a truth value is neither 0 nor 1")
        arrays[name] = content.view(dtype).reshape(shape)
    if end + -end % _ALIGNMENT != len(body):
        raise Malformed("its length differs from that of its arrays")
    return arrays


def _inflated(block: np.ndarray, size: int) -> np.ndarray:
    """Inflate a zlib stream, and never make more than one byte beyond the `size` that the header states."""
    stream = zlib.decompressobj()
    try:
        content = stream.decompress(block.data, size + 1)
    except zlib.error:
        raise Malformed("an array cannot be inflated") from None
    if len(content) != size or not stream.eof or stream.unused_data:
        raise Malformed("an array inflates to another size than its shape has")
    return np.frombuffer(content, np.uint8).copy()


def _is_shape(shape: Any) -> bool:
    return (
        isinstance(shape, list)
        and len(shape) <= _MAX_AXES
        and all(type(size) is int and size >= 0 for size in shape)
        and math.prod(max(size, 1) for size in shape) <= MAX_BYTES
    )
