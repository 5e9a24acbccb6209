"""Checks that a file holds the voxels that its header promises. ITK fills missing ones with whatever is in memory."""

from __future__ import annotations

import bz2
import gzip
import math
import zlib
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import BinaryIO

import numpy as np

from ..solver.errors import InputError

_CHUNK = 1 << 20
_PADDING = 16


def opened(path: Path) -> BinaryIO | gzip.GzipFile:
    """The content tells whether a file is compressed, as its ending may be wrong."""
    with path.open("rb") as file:
        return gzip.open(path) if file.read(3) == b"\x1f\x8b\x08" else path.open("rb")


def payload(path: Path, offset: int, shape: Sequence[int], dtype: np.dtype, spare: int) -> np.ndarray:
    """The voxels that follow a header of `offset` bytes. A compressed file may hold `spare` more bytes after them."""
    count = math.prod(shape)
    size = offset + count * dtype.itemsize
    with opened(path) as file:
        if not isinstance(file, gzip.GzipFile):
            check_payload(path, 0, size)
            return np.fromfile(file, dtype, count, offset=offset).reshape(shape)
    content = bytearray()
    for piece in inflate(path, 0, size, "zlib", size + spare):
        content += piece
    return np.frombuffer(content, dtype, count, offset).reshape(shape)


def check_payload(path: Path, offset: int, size: int, compression: str = "") -> None:
    """`size` bytes must follow `offset`. `compression` is "", "zlib" (which covers gzip) or "bzip2"."""
    if compression:
        for _ in inflate(path, offset, size, compression):
            pass
    elif path.stat().st_size - offset < size:
        raise EOFError("it holds fewer voxels than its header says")


def inflate(path: Path, offset: int, size: int, compression: str, limit: int = 0) -> Iterator[bytes]:
    """The data in pieces. It stops with an error as soon as there is clearly more than `size`, and than `limit`."""
    total, limit = 0, max(limit, size + _PADDING)
    with path.open("rb") as file:
        file.seek(offset)
        pending = file.read(_CHUNK)
        # Parallel compressors write several streams in a row.
        while pending and (total < size or pending.startswith(b"\x1f\x8b")):
            stream = bz2.BZ2Decompressor() if compression == "bzip2" else zlib.decompressobj(zlib.MAX_WBITS | 32)
            while not stream.eof:
                piece = stream.decompress(pending, _CHUNK)
                total += len(piece)
                if total > limit:
                    raise ValueError("it inflates to more voxels than its header says")
                yield piece
                pending = getattr(stream, "unconsumed_tail", b"")
                if not piece and not pending and not stream.eof and not (pending := file.read(_CHUNK)):
                    raise EOFError("the compressed data does not end")
            pending = stream.unused_data or file.read(_CHUNK)
    if total < size:
        raise EOFError("it holds fewer voxels than its header says")


def data_files(folder: Path, entry: str, listed: Sequence[str], slices: int) -> list[Path]:
    """The files that a detached header names: one, a LIST of them, or a pattern such as "slice%03d.raw 1 40 1"."""
    words = entry.split()
    if words and words[0].upper() == "LIST":
        return [folder / name.strip() for name in listed if name.strip()]
    if "%" not in entry or (folder / entry).exists():
        return [folder / entry]
    numbers: list[int] = []
    while words[-1].lstrip("-").isdecimal():
        numbers.insert(0, int(words.pop()))
    first, last, step = [*numbers, *[1, (numbers or [1])[0] + slices - 1, 1][len(numbers) :]][:3]
    if not 0 < (last - first) // step + 1 <= 100_000:
        raise InputError(f"Its data files are numbered from {first} to {last}. Correct the header.")
    return [folder / (" ".join(words) % number) for number in range(first, last + (1 if step > 0 else -1), step)]
