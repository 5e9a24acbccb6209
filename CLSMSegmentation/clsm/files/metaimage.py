"""MetaImage: .mha, and .mhd with its data file. ITK's reader is not used, as it passes damaged compressed data."""

from __future__ import annotations

import math
import os
import zlib
from pathlib import Path
from typing import BinaryIO

import numpy as np

from ..solver.errors import InputError
from .volume import Grid, Volume, affine, colour_error, shape_of

_TYPES = {
    "MET_CHAR": "i1",
    "MET_UCHAR": "u1",
    "MET_SHORT": "i2",
    "MET_USHORT": "u2",
    "MET_INT": "i4",
    "MET_UINT": "u4",
    "MET_LONG": "i4",
    "MET_ULONG": "u4",
    "MET_LONG_LONG": "i8",
    "MET_ULONG_LONG": "u8",
    "MET_FLOAT": "f4",
    "MET_DOUBLE": "f8",
}


def read(path: Path) -> Volume:
    with path.open("rb") as file:
        header = _header(file)
        if int(header.get("ElementNumberOfChannels", 1)) > 1:
            raise colour_error()
        sizes = [int(size) for size in header["DimSize"].split()]
        shape = shape_of(sizes)
        grid = Grid(shape[1:], _matrix(header, len(sizes)))
        name = header["ElementDataFile"]
        if name.upper() == "LOCAL":
            return Volume(_voxels(file, header, shape), grid)
    if name.upper().startswith("LIST") or "%" in name:
        raise InputError("Its voxels are spread over several files. Save it as one .mha, NRRD or NIfTI file.")
    with (path.parent / name).open("rb") as file:
        return Volume(_voxels(file, header, shape), grid, sources=(path.parent / name,))


def _header(file: BinaryIO) -> dict[str, str]:
    header: dict[str, str] = {}
    while "ElementDataFile" not in header:
        line = file.readline(1 << 20).decode(errors="surrogateescape")
        if not line:
            raise EOFError("the header does not end")
        key, _, value = line.partition("=")
        header[key.strip()] = value.strip()
    return header


def _is_set(header: dict[str, str], key: str) -> bool:
    return header.get(key, "").lower() in ("true", "1")


def _matrix(header: dict[str, str], ndim: int) -> np.ndarray:
    def numbers(default: np.ndarray, *keys: str) -> np.ndarray:
        texts = [header[key] for key in keys if key in header]
        return np.array(texts[0].split(), float).reshape(default.shape) if texts else default

    spacing = numbers(np.ones(ndim), "ElementSpacing", "ElementSize")
    axes = numbers(np.eye(ndim), "TransformMatrix", "Rotation", "Orientation") * spacing[:, None]
    return affine(axes[:3, :3], numbers(np.zeros(ndim), "Offset", "Position", "Origin")[:3])


def _voxels(file: BinaryIO, header: dict[str, str], shape: tuple[int, ...]) -> np.ndarray:
    if "BinaryData" in header and not _is_set(header, "BinaryData"):
        return np.array(file.read().split(), float).reshape(shape)
    big_endian = _is_set(header, "BinaryDataByteOrderMSB") or _is_set(header, "ElementByteOrderMSB")
    dtype = np.dtype(_TYPES[header["ElementType"]]).newbyteorder(">" if big_endian else "<")
    size, skip = math.prod(shape) * dtype.itemsize, int(header.get("HeaderSize", 0))
    if skip > 0:
        file.seek(skip)
    if _is_set(header, "CompressedData"):
        inflater = zlib.decompressobj(zlib.MAX_WBITS | 32)
        content = inflater.decompress(file.read(), size + 1)
        if not inflater.eof:
            raise EOFError("the compressed data does not end")
    else:
        if skip < 0 and os.fstat(file.fileno()).st_size - file.tell() > size:
            file.seek(-size, os.SEEK_END)
        content = file.read(size)
    return np.frombuffer(content, dtype).reshape(shape)


def encode(volume: Volume) -> bytes:
    voxels = volume.voxels if len(volume.voxels) > 1 else volume.voxels[0]
    axes, origin = np.eye(voxels.ndim), np.zeros(voxels.ndim)
    axes[:3, :3], origin[:3] = volume.grid.matrix[:3, :3].T, volume.grid.matrix[:3, 3]
    spacing = np.linalg.norm(axes, axis=1)
    content = zlib.compress(voxels.astype(voxels.dtype.newbyteorder("<"), copy=False).tobytes())
    fields = {
        "ObjectType": "Image",
        "NDims": voxels.ndim,
        "BinaryData": True,
        "BinaryDataByteOrderMSB": False,
        "CompressedData": True,
        "CompressedDataSize": len(content),
        "TransformMatrix": axes / spacing[:, None],
        "Offset": origin,
        "ElementSpacing": spacing,
        "DimSize": voxels.shape[::-1],
        "ElementType": next(name for name, code in _TYPES.items() if np.dtype(code) == voxels.dtype),
        "ElementDataFile": "LOCAL",
    }
    lines = [f"{key} = {' '.join(map(str, np.ravel(value).tolist()))}\n" for key, value in fields.items()]
    return "".join(lines).encode() + content
