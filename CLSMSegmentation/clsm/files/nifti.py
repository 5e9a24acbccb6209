"""NIfTI and Analyze, in one file or as a pair.

Slicer has no nibabel. ITK turns NaN into 0, refuses NIfTI-2 and sheared grids, and flattens 2D ones. So the header and
the voxels are read here, and ITK only tells where Slicer puts the file.
"""

from __future__ import annotations

import math
import re
import struct
from dataclasses import replace
from pathlib import Path
from typing import Any, Final

import numpy as np
from scipy.spatial.transform import Rotation

from ..solver.errors import InputError
from . import itk, segments
from .payload import opened, payload
from .volume import RAS_TO_LPS, Grid, Timeline, Volume, affine, coincide, colour_error, is_usable, shape_of

_NIFTI_1, _NIFTI_2 = 348, 540
"""The size of each version's header in bytes, which is also its first field."""
_FIELDS = {
    "dim": (("8i2", 40), ("8i8", 16)),
    "datatype": (("i2", 70), ("i2", 12)),
    "pixdim": (("8f4", 76), ("8f8", 104)),
    "vox_offset": (("f4", 108), ("i8", 168)),
    "slope_and_intercept": (("2f4", 112), ("2f8", 176)),
    "xyzt_units": (("u1", 123), ("i4", 500)),
    "toffset": (("f4", 136), ("f8", 216)),
    "descrip": (("S80", 148), ("S80", 240)),
    "qform_code": (("i2", 252), ("i4", 344)),
    "sform_code": (("i2", 254), ("i4", 348)),
    "quaternion_and_origin": (("6f4", 256), ("6f8", 352)),
    "srow": (("(3,4)f4", 280), ("(3,4)f8", 400)),
    "intent_name": (("S16", 328), ("S16", 508)),
    "magic": (("S3", 344), ("S3", 4)),
}
"""The type and the offset of each field, in NIfTI-1 and in NIfTI-2."""
_TYPES = {2: "u1", 4: "i2", 8: "i4", 16: "f4", 64: "f8", 256: "i1", 512: "u2", 768: "u4", 1024: "i8", 1280: "u8"}
_COMPLEX_TYPES, _COLOUR_TYPES = {32: "c8", 1792: "c16"}, (128, 2304)
_BYTE_ORDERS: Final = ("<", ">")
_MM_PER_UNIT = {1: 1000.0, 3: 0.001}
SCANNER = 1
_SPACE_BITS, _TIME_BITS = 0x07, 0x38
_MAX_EXTENSIONS = 1 << 24
INDEXES = {
    8: ("time", "s"),
    16: ("time", "ms"),
    24: ("time", "us"),
    32: ("frequency", "Hz"),
    40: ("chemical shift", "ppm"),
    48: ("frequency", "rad/s"),
}
"""The name and the unit of the sequence's index that Slicer makes of each unit code."""


def pair_of(path: Path) -> tuple[Path, Path]:
    """The file with the header and the one with the voxels."""
    match = re.fullmatch(r"(?is)(.*)\.(hdr|img)(\.gz)?", path.name)
    if match is None:
        return path, path

    def part(ending: str) -> Path:
        names = (f"{match[1]}.{case(ending + packed)}" for packed in ("", ".gz") for case in (str.lower, str.upper))
        options = [path] if match[2].lower() == ending else [path.with_name(name) for name in names]
        return next((option for option in options if option.exists()), options[0])

    return part("hdr"), part("img")


def read(path: Path, form: str | None = None, *, classes: bool = False) -> Volume:
    """`form` is "sform" or "qform", the one to trust where the two disagree.

    With `classes`, a few values a voxel are no colour, and a table of labels names the segments.
    """
    files = pair_of(path)
    is_pair = files[0] != files[1]
    with opened(files[0]) as stream:
        start = stream.read(_NIFTI_2)
        header = _header(start)
        offset = max(int(header["vox_offset"]), 0 if is_pair else header.nbytes + 4)
        start += stream.read(np.clip(offset - len(start), 0, _MAX_EXTENSIONS))
    sizes = header["dim"][1 : header["dim"][0] + 1].tolist()
    if len(sizes) == 5 and sizes[3] == 1 and (classes or sizes[4] > itk.MAX_CHANNELS):
        del sizes[3]
    if header["datatype"] in _COLOUR_TYPES or math.prod(sizes[4:]) > 1:
        raise colour_error()
    dtype = np.dtype(header.dtype["datatype"].byteorder + (_TYPES | _COMPLEX_TYPES)[header["datatype"]])
    voxels = payload(files[1], offset, shape := shape_of(sizes), dtype, spare=4096)
    slope, intercept = np.nan_to_num(header["slope_and_intercept"], posinf=0, neginf=0).astype(float)
    if slope and (slope, intercept) != (1, 0) and dtype.kind != "c":
        voxels = (voxels * slope + intercept).astype("f8" if dtype.itemsize == 8 else "f4")
    in_slicer = itk.matrix_of(start[: header.nbytes], ".hdr" if is_pair else ".nii")
    grid, notes = _grid(header, shape[1:], in_slicer, form)
    grid = grid.marked(header["intent_name"].decode(errors="replace"))
    remark = header["descrip"].partition(b"\0")[0].decode(errors="replace")
    named = segments.from_label_table(start[:offset]) if classes and shape[0] == 1 else ()
    return Volume(voxels, grid, named, files, notes, _timeline(header, shape[0]), remark=remark)


def _header(content: bytes) -> Any:
    for order in _BYTE_ORDERS:
        if (size := struct.unpack_from(f"{order}i", content)[0]) in (_NIFTI_1, _NIFTI_2):
            formats, offsets = zip(*(versions[size == _NIFTI_2] for versions in _FIELDS.values()), strict=True)
            dtype = np.dtype({"names": [*_FIELDS], "formats": formats, "offsets": offsets, "itemsize": size})
            header = np.frombuffer(bytearray(content), dtype.newbyteorder(order), 1)[0]
            if not re.fullmatch(rb"n[i+][12]", header["magic"]):  # Analyze uses these places for other things.
                for name in ("slope_and_intercept", "xyzt_units", "qform_code", "sform_code"):
                    header[name] = 0
            return header
    raise ValueError("no NIfTI header")


def _timeline(header: Any, frames: int) -> Timeline:
    step, index = float(header["pixdim"][4]) or 1.0, INDEXES.get(header["xyzt_units"] & _TIME_BITS)
    if not 0 < step < math.inf:
        return Timeline()
    if index is None:
        return Timeline(step=step)
    values = tuple(f"{float(header['toffset']) + frame * step:g}" for frame in range(frames))
    return Timeline(*index, values=values, step=step)


def _grid(
    header: Any, shape: tuple[int, ...], in_slicer: np.ndarray | None, choice: str | None
) -> tuple[Grid, tuple[str, ...]]:
    """The file lies where Slicer puts it, unless Slicer loses a part of what the header says."""
    is_flat, steps = header["dim"][0] == 2, header["pixdim"][1:4].astype(float)
    steps[2] = 1 if is_flat and not steps[2] > 0 else steps[2]
    to_mm = np.diag([*[_MM_PER_UNIT.get(header["xyzt_units"] & _SPACE_BITS, 1.0)] * 3, 1.0])
    forms = {name: to_mm @ RAS_TO_LPS @ matrix for name, matrix in _forms(header, steps).items()}
    stated = forms.get(choice or "", next(iter(forms.values()), to_mm @ np.diag([*abs(steps), 1.0])))
    has_spacing = np.isfinite(steps).all() and steps.all()  # Otherwise ITK takes 1 mm.
    readings = (in_slicer,) if in_slicer is not None and has_spacing else ()
    if is_flat:
        is_default = np.allclose(abs(stated[2]), (0, 0, 1, 0))  # What writers of 2D images put there.
        return Grid(shape, stated, readings=readings, has_thickness=not is_default), ()
    if choice in forms:
        return Grid(shape, stated), ()
    grid = Grid(shape, readings[0] if readings else stated)
    others = {name: matrix for name, matrix in forms.items() if not coincide(grid.matrix, matrix, shape)}
    if not others:
        return grid, ()
    name, matrix = next(iter(others.items()))
    if name == "sform" and coincide(grid.matrix, unsheared(matrix), shape):
        return Grid(shape, matrix, readings=readings), ()
    if len(forms) == 2:
        return replace(grid, rival=matrix, rival_is_sform=name == "sform"), ()
    spacing = Grid(shape, matrix).spacing
    if np.allclose(grid.spacing, spacing, rtol=1e-3):
        return replace(grid, readings=(matrix,)), ()
    sizes = [" × ".join(f"{size:.4g}" for size in each[::-1]) for each in (grid.spacing, spacing)]
    if np.allclose(grid.spacing, 1):  # The writer left pixdim at its default.
        note = f"Volumes follow the voxel size in its {name}, {sizes[1]} mm, but Slicer takes 1 mm."
        return replace(grid, readings=(matrix,), voxel_size=spacing), (note,)
    note = "Its header gives two voxel sizes, and Slicer's is used: {} mm. For {} mm, add --nifti-form {name}."
    return replace(grid, readings=(matrix,)), (note.format(*sizes, name=name),)


def _forms(header: Any, steps: np.ndarray) -> dict[str, np.ndarray]:
    """The usable ones in RAS, the preferred one first. Slicer prefers the sform only if it is the scanner's."""
    matrices = {"sform": np.vstack([header["srow"], [0, 0, 0, 1]]), "qform": np.zeros((4, 4))}
    vector, origin = header["quaternion_and_origin"].astype(float).reshape(2, 3)
    if vector @ vector < 1.001 and (steps > 0).all():
        rotation = Rotation.from_quat([*vector, math.sqrt(max(1 - vector @ vector, 0))]).as_matrix()
        matrices["qform"] = affine((rotation * steps * (1, 1, -1 if header["pixdim"][0] < 0 else 1)).T, origin)
    names = ("sform", "qform") if header["sform_code"] == SCANNER else ("qform", "sform")
    coded = [name for name in names if header[f"{name}_code"] > 0]
    forms = {name: matrices[name] for name in coded if is_usable(matrices[name])}
    if coded and not forms and not (steps < 0).any():
        raise InputError(f"The spacing or orientation in its {' and '.join(coded)} is not valid. Correct the header.")
    return forms


def unsheared(matrix: np.ndarray) -> np.ndarray:
    """A qform cannot hold a shear. This keeps the first slice in its place, and the volume of each voxel."""
    axes, lengths = np.linalg.qr(matrix[:3, :3])
    return affine((axes * np.diag(lengths)).T, matrix[:3, 3])
