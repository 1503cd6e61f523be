"""The container of a saved model: a JSON header and raw arrays, under a checksum."""

from __future__ import annotations

import gzip
import hashlib
import io
import json
import math
import os
import shutil
import stat
import struct
import uuid
import zipfile
import zlib
from pathlib import Path
from typing import IO, Any

import numpy as np

from polars_setar._data.panel import Arrays
from polars_setar._errors import InputError, ModelFileError
from polars_setar._limits import MAX_MODEL_FILE_BYTES

MAGIC = b"\x89SETAR\r\n"
VERSION = 4

File = str | os.PathLike[str] | IO[bytes]

_PREFIX = struct.Struct("<8sQQ")
_CHECKSUM_BYTES = 32
_WORD = 8
_CHUNK_BYTES = 2**24
_DTYPES = {"float64": "<f8", "int64": "<i8", "uint64": "<u8"}


class NotAFileError(InputError, TypeError):
    """A TypeError too, as `open` would raise."""


def pack(header: dict[str, Any], arrays: Arrays) -> bytes:
    index = [[name, array.dtype.name, list(array.shape)] for name, array in arrays.items()]
    text = json.dumps({**header, "arrays": index}, separators=(",", ":")).encode()
    text += b" " * (-len(text) % _WORD)
    array_bytes = sum(array.nbytes for array in arrays.values())
    _check_size(_PREFIX.size + len(text) + array_bytes + _CHECKSUM_BYTES)
    parts = [_PREFIX.pack(MAGIC, VERSION, len(text)), text]
    parts += [a.astype(_DTYPES[a.dtype.name], copy=False).tobytes() for a in arrays.values()]
    checksum = hashlib.sha256()
    for part in parts:
        checksum.update(part)
    return b"".join([*parts, checksum.digest()])


def unpack(data: bytes) -> tuple[int, dict[str, Any], Arrays]:
    """Raises `ModelFileError`, or for a malformed header whatever reading it raises."""
    version, text_bytes = _check_prefix(data)
    body = memoryview(data)[:-_CHECKSUM_BYTES]
    if hashlib.sha256(body).digest() != data[-_CHECKSUM_BYTES:]:
        raise ModelFileError("its checksum does not match, so it is truncated, damaged or edited")
    position = _PREFIX.size + text_bytes
    header = json.loads(bytes(body[_PREFIX.size : position]))
    arrays: Arrays = {}
    for name, dtype, shape in header["arrays"]:
        if name in arrays or not all(type(size) is int and size >= 0 for size in shape):
            raise ValueError(f"the array {name!r} is repeated or has a bad shape")
        count = math.prod(shape)
        stored = np.frombuffer(body, _DTYPES[dtype], count, position)
        # The copy is aligned and in this machine's byte order, as the kernels need.
        arrays[name] = stored.astype(dtype).reshape(shape)
        position += count * _WORD
    if position != len(body):
        raise ValueError("the arrays do not end where the file does")
    return version, header, arrays


def _check_size(size: int) -> None:
    if size > MAX_MODEL_FILE_BYTES:
        raise ModelFileError(
            f"a model file of {size:,} bytes is above the limit of {MAX_MODEL_FILE_BYTES:,}"
        )


def _check_prefix(data: bytes) -> tuple[int, int]:
    if not data.startswith(MAGIC):
        raise ModelFileError("it is not a polars-setar model file")
    if len(data) < _PREFIX.size:
        raise ModelFileError("it is truncated")
    _, version, text_bytes = _PREFIX.unpack_from(data)
    if not 1 <= version <= VERSION:
        advice = "; upgrade polars-setar" if version > VERSION else ""
        raise ModelFileError(
            f"it has format version {version}, {'newer than' if advice else 'not'} the version "
            f"{VERSION} that this release reads{advice}"
        )
    return version, text_bytes


def read_from(file: File) -> bytes:
    """The bytes at a path, or from an open file's position to its end."""
    if isinstance(file, str | os.PathLike):
        return read(Path(file).expanduser())
    _check_binary(file, "read", "rb")
    try:
        return _read_stream(file)
    except (EOFError, gzip.BadGzipFile, zlib.error, zipfile.BadZipFile) as error:
        raise ModelFileError(f"the archive that holds it is damaged: {error}") from error


def write_to(file: File, data: bytes) -> None:
    """To a path, or at an open file's position. That file is left open."""
    if isinstance(file, str | os.PathLike):
        write(Path(file).expanduser(), data)
        return
    _check_binary(file, "write", "wb")
    if not isinstance(file, io.RawIOBase):
        file.write(data)
        return
    # An unbuffered file may take only a part at a time.
    written = 0
    while written < len(data):
        if not (n_taken := file.write(data[written : written + _CHUNK_BYTES])):
            raise ModelFileError(f"{describe(file)} took only {written:,} of {len(data):,} bytes")
        written += n_taken


def describe(file: File) -> str:
    """What an error message calls it."""
    if isinstance(file, str | os.PathLike):
        return repr(os.fspath(file))
    name = getattr(file, "name", None)
    return repr(name) if isinstance(name, str) else f"the {type(file).__name__}"


def _check_binary(file: IO[bytes], method: str, mode: str) -> None:
    if getattr(file, "closed", False):
        raise NotAFileError(f"{describe(file)} is closed; a model needs it open in mode {mode!r}")
    is_text = isinstance(file, io.TextIOBase) or isinstance(getattr(file, "encoding", None), str)
    is_possible = getattr(file, "readable" if method == "read" else "writable", lambda: True)
    if is_text or not hasattr(file, method) or not is_possible():
        hint = "; wrap bytes in io.BytesIO" if isinstance(file, bytes) else ""
        raise NotAFileError(
            f"a model needs a path, or a file that is open in mode {mode!r}, got {file!r:.80}{hint}"
        )


def _read_stream(file: IO[bytes]) -> bytes:
    """It never seeks, as a download cannot, and stops early on what is no model."""
    data = bytearray()
    while len(data) < _PREFIX.size and (chunk := file.read(_PREFIX.size - len(data))):
        data += chunk
    if not data:
        raise ModelFileError("there is nothing to read; after writing to it, call seek(0)")
    _check_prefix(bytes(data))
    while chunk := file.read(_CHUNK_BYTES):
        data += chunk
        _check_size(len(data))
    return bytes(data)


def read(path: Path) -> bytes:
    """Look at the size and the first bytes before reading what may be some huge other file."""
    status = path.stat()
    if not stat.S_ISREG(status.st_mode):
        raise ModelFileError("it is not a regular file")
    _check_size(status.st_size)
    with path.open("rb") as file:
        _check_prefix(file.read(_PREFIX.size))
        file.seek(0)
        return file.read(status.st_size)


def write(path: Path, data: bytes, staging: Path | None = None) -> None:
    """Replace the file in one step, so that a failure leaves the previous one as it was."""
    if path.exists() and not (path.is_file() or path.is_dir()):
        # The rename would put a file in the place of the pipe or device.
        raise ModelFileError(f"cannot save to {str(path)!r}: it is not a regular file")
    path = path.resolve()
    partial = (staging or path.parent) / f".{uuid.uuid4().hex}.setar-partial"
    try:
        with partial.open("xb") as file:
            if path.exists():
                shutil.copymode(path, partial)
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        os.replace(partial, path)
    except OSError as error:
        if error.errno is None:
            raise
        # Name the user's path, not the temporary one.
        raise OSError(error.errno, error.strerror, str(path)) from error
    finally:
        partial.unlink(missing_ok=True)
