"""MetaImage: .mha, and .mhd with its data files. ITK reads it, but passes damaged data, so that is checked first."""

from __future__ import annotations

import math
import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from . import itk
from .payload import check_payload, data_files
from .volume import Volume, shape_of

_BYTES = {"CHAR": 1, "SHORT": 2, "DOUBLE|LONG_LONG": 8, "": 4}


def read_header(path: Path) -> tuple[dict[str, str], list[Path], int]:
    """The fields, the data files, and the length of the header if the data follows it."""
    header: dict[str, str] = {}
    with path.open("rb") as file:
        while "ElementDataFile" not in header:
            line = file.readline(1 << 20).decode(errors="surrogateescape")
            if not line:
                raise EOFError("the header does not end")
            key, value, *_ = *re.split("[=:]", line, maxsplit=1), ""
            header[key.strip()] = value.strip()
        entry = header.pop("ElementDataFile")
        if entry.upper() == "LOCAL":
            return header, [path], file.tell()
        listed = file.read(1 << 24).decode(errors="surrogateescape").splitlines()
    files = data_files(path.parent, entry, listed, int(header["DimSize"].split()[-1]))
    if not files[0].exists() and (packed := Path(f"{files[0]}.gz")).exists():
        return header | {"CompressedData": "True"}, [packed], 0
    return header, files, 0


def read(path: Path, *, classes: bool = False) -> Volume:
    """With `classes`, a few values a voxel are no colour."""
    header, files, offset = read_header(path)
    sizes = [int(size) for size in header["DimSize"].split()]
    count = math.prod(shape_of(sizes)) * int(header.get("ElementNumberOfChannels", 1))
    size = count * next(size for name, size in _BYTES.items() if re.search(name, header["ElementType"])) // len(files)
    skip = int(header.get("HeaderSize", 0))
    offset = skip if skip > 0 else offset
    is_text, is_compressed = not _is_set(header.get("BinaryData", "T")), _is_set(header.get("CompressedData", "F"))
    # ITK reads noise from compressed data whose length the header leaves out.
    header.pop("CompressedDataSize", None)
    header |= {"NDims": str(len(sizes)), "BinaryData": "True", "HeaderSize": str(-1 if skip < 0 else offset)}
    if len(steps := header.get("ElementSpacing", "").split()) > 3 and not float(steps[3]):  # ITK wants a time step.
        header["ElementSpacing"] = " ".join([*steps[:3], *["1"] * len(steps[3:])])
    if is_compressed and len(files) == 1:
        header |= {"CompressedDataSize": str(files[0].stat().st_size - offset), "HeaderSize": str(offset)}
    with itk.scratch() as folder:
        for number, file in enumerate(files):
            if is_text:
                values = np.array(file.read_bytes()[offset:].split(), "<f8").reshape(count // len(files))
                values.tofile(folder / f"data{number}")
                header = {key: text for key, text in header.items() if not key.endswith("MSB")}
                header |= {"ElementType": "MET_DOUBLE", "HeaderSize": "0"}
            else:
                check_payload(file, offset, size, "zlib" * is_compressed)
                itk.link(file, folder / f"data{number}")
        names = [f"data{number}" for number in range(len(files))]
        if len(files) > 1:
            names.insert(0, f"LIST {np.cumprod(sizes).tolist().index(math.prod(sizes) // len(files)) + 1}D")
        fields = {"NDims": "", **header, "ElementDataFile": "\n".join(names)}
        lines = "".join(f"{key} = {text}\n" for key, text in fields.items() if key and text)
        (folder / "image.mhd").write_text(lines, "ascii", "replace")
        volume = itk.read(folder / "image.mhd", "MetaImageIO", channels_are_frames=classes)
    return replace(volume, sources=tuple(files)).with_keys(header)


def _is_set(text: str) -> bool:
    return text[:1] in ("T", "t", "1")
