"""The rarer formats that Slicer opens as volumes."""

from __future__ import annotations

import re
from dataclasses import replace
from pathlib import Path

from . import itk
from .payload import check_payload
from .volume import Volume

_TIFF = (".tif", ".tiff")
ENDINGS = (".vtk", ".gipl", ".gipl.gz", ".mrc", ".rec", ".mnc", ".mnc2", ".h5", ".hdf5", ".pic", ".lsm", *_TIFF)
TIFF_STACK_NOTE = "A TIFF stack does not say how far apart its slices are. For true volumes, add --spacing."
_HEADER_BYTES = {".gipl": 256, ".gipl.gz": 256, ".mrc": 1024, ".rec": 1024, ".pic": 76}


def read(path: Path) -> Volume:
    ending = next(ending for ending in ENDINGS if path.name.lower().endswith(ending))
    with itk.scratch() as folder:
        volume = itk.read(itk.link(path, folder / f"image{ending}"))
    if ending in _HEADER_BYTES:
        check_payload(path, 0, _HEADER_BYTES[ending] + volume.voxels.nbytes, "zlib" * ending.endswith(".gz"))
    elif ending == ".vtk":
        with path.open("rb") as file:
            start = re.match(rb"(?s).*?\n(?:LOOKUP_TABLE|COLOR_SCALARS)[^\n]*\n", file.read(4096))
            file.seek(start.end() if start else 0)
            if not start or b"\nASCII" not in start[0]:
                check_payload(path, file.tell(), volume.voxels.nbytes)
            elif sum(len(line.split()) for line in file) < volume.voxels.size:
                raise EOFError("it holds fewer voxels than its header says")
    return replace(volume, notes=(TIFF_STACK_NOTE,)) if ending in _TIFF else volume
