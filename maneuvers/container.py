"""A versioned, checksummed file of named arrays behind a JSON header. It holds data only, never code.

The layout is in docs/library-file.md.
"""

import hashlib
import json
import math
import os
import secrets
import struct
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from zonoplan._base.errors import InputError

MAGIC = b"\x89ZONOPLN"
VERSION = 2
MAX_BYTES = 4_000_000_000  # a file is read whole, so this limits the memory that a wrong one can take
MAX_HEADER_BYTES = 16_000_000  # the same for the JSON, which is mostly the primitives' names

_PREFIX = struct.Struct("<8sII")  # magic, version, length of the header
_ALIGNMENT = 64  # bytes; a multiple of each type's size, so that arrays can be used where they lie
_DIGEST_BYTES = 32  # SHA-256
_MAX_AXES = 8  # more than any array of a library has, and fewer than NumPy allows
_TYPES = {"float64": "<f8", "float32": "<f4", "int64": "<i8", "bool": "?"}

Arrays = dict[str, np.ndarray]


class Malformed(InputError):
    """A file's checksum is right, but its content contradicts the format."""

    def __init__(self, fault: str, path: Path | None = None) -> None:
        super().__init__(f"{path}: this library is malformed: {fault}. Build it again." if path else fault)


def write_container(
    path: Path, about: Mapping[str, Any], arrays: Mapping[str, np.ndarray], version: int = VERSION
) -> None:
    """Replace `path` in one step. Whatever interrupts this, the old file or the whole new one is there."""
    index = [{"name": name, "type": array.dtype.name, "shape": array.shape} for name, array in arrays.items()]
    header = json.dumps({"about": about, "arrays": index}, sort_keys=True, allow_nan=False).encode()
    blocks = [_PREFIX.pack(MAGIC, version, len(header)) + header]
    blocks += [array.astype(_TYPES[array.dtype.name], copy=False).tobytes() for array in arrays.values()]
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


def read_container(path: Path) -> tuple[Any, Arrays]:
    """Return what `write_container` was given. The arrays are views of one buffer."""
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
        return _unpack(body, header_bytes)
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


def _unpack(body: np.ndarray, header_bytes: int) -> tuple[Any, Arrays]:
    end = _PREFIX.size + header_bytes
    if header_bytes > MAX_HEADER_BYTES:
        raise Malformed("the header is too long")
    try:
        header = json.loads(body[_PREFIX.size : end].tobytes())
        about, index = header["about"], [(e["name"], _TYPES[e["type"]], e["shape"]) for e in header["arrays"]]
    except (ValueError, TypeError, KeyError, RecursionError):
        raise Malformed("the header cannot be read") from None
    arrays: Arrays = {}
    for name, dtype, shape in index:
        if not isinstance(name, str) or name in arrays or not _is_shape(shape):
            raise Malformed("the list of arrays is inconsistent")
        start = end + -end % _ALIGNMENT
        end = start + math.prod(shape) * np.dtype(dtype).itemsize
        if end > len(body):
            raise Malformed("an array reaches past the end of the file")
        if dtype == "?" and body[start:end].max(initial=0) > 1:
            raise Malformed("a truth value is neither 0 nor 1")
        arrays[name] = body[start:end].view(dtype).reshape(shape)
    if end + -end % _ALIGNMENT != len(body):
        raise Malformed("its length differs from that of its arrays")
    return about, arrays


def _is_shape(shape: Any) -> bool:
    return (
        isinstance(shape, list)
        and len(shape) <= _MAX_AXES
        and all(type(size) is int and size >= 0 for size in shape)
        and math.prod(max(size, 1) for size in shape) <= MAX_BYTES
    )
