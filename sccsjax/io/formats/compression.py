"""Compressed files, and the limit on how far they may expand."""

import importlib
import io
import zipfile
from functools import partial
from typing import IO

import pyarrow as pa

from sccsjax import limits
from sccsjax.errors import InputError

ZIP = b"PK\x03\x04"
_COMPRESSION = {b"\x1f\x8b": "gzip", b"\xfd7zXZ\0": "lzma"} | {b"BZh%d1AY" % level: "bz2" for level in range(1, 10)}
_ZSTANDARD = b"\x28\xb5\x2f\xfd"
_ENCRYPTED = 1  # among a zip member's flags
_BLOCK = 1 << 20


def password_error(name: str) -> InputError:
    return InputError(f"{name} is protected by a password. Open it with the password, and save a copy without one.")


def unpacked(content: bytes, name: str) -> bytes:
    """The content without its compression, if it has any."""
    check_expansion(content, name)
    if content.startswith(ZIP):
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            members = [member for member in archive.namelist() if not _is_folder_or_junk(member)]
            if len(members) != 1:
                raise InputError(f"{name} holds {len(members)} files. Unpack it and name the one with the data.")
            try:
                return archive.read(members[0])
            except NotImplementedError:
                raise InputError(f"{name} uses a kind of compression that can't be read here. Unpack it.") from None
    stream = _stream(content)
    return content if stream is None else stream.read()


def _is_folder_or_junk(member: str) -> bool:
    return member.endswith("/") or member.startswith("__MACOSX")


def check_expansion(content: bytes, name: str) -> None:
    """Measures the unpacked size without keeping anything: only a zip archive states it."""
    size, most = 0, max(limits.UNPACKED_BYTES, limits.EXPANSION * len(content))
    if content.startswith(ZIP):
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            if any(member.flag_bits & _ENCRYPTED for member in archive.infolist()):
                raise password_error(name)
            size = sum(member.file_size for member in archive.infolist())
    elif stream := _stream(content):
        for block in iter(partial(stream.read, _BLOCK), b""):
            if (size := size + len(block)) > most:
                break
    if size > most:
        raise InputError(
            f"{name} unpacks to more than {most:,} bytes: the limit is {limits.EXPANSION} times its own size. "
            "If it really holds that much data, save it uncompressed or as Parquet."
        )


def _stream(content: bytes) -> IO[bytes] | None:
    if content.startswith(_ZSTANDARD):
        return pa.input_stream(pa.py_buffer(content), compression="zstd")
    for signature, module in _COMPRESSION.items():
        if content.startswith(signature):
            return importlib.import_module(module).open(io.BytesIO(content))
    return None
