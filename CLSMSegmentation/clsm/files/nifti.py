"""NIfTI and Analyze, in one file or as a pair. ITK reads them, and nibabel finds a header's second position."""

from __future__ import annotations

import contextlib
import gzip
import io
import math
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import nibabel
import numpy as np
from nibabel.spatialimages import HeaderDataError
from nibabel.volumeutils import apply_read_scaling

from ..solver.errors import InputError
from . import itk, segments
from .payload import check_payload
from .volume import RAS_TO_LPS, Grid, Timeline, Volume, coincide, colour_error, is_usable, shape_of

_MM_PER_UNIT = {1: 1000.0, 3: 0.001}
_SCANNER, _ALIGNED = 1, 2
_MM, _SPACE_BITS, _TIME_BITS = 2, 0x07, 0x38
_MAX_EXTENSIONS = 1 << 24
_INDEXES = {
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
    is_pair, packed = files[0] != files[1], [_is_gzip(file) for file in files]
    with (gzip.open if packed[0] else open)(files[0], "rb") as stream:
        header = _header(stream.read(nibabel.Nifti2Header.sizeof_hdr))
        stream.seek(header.sizeof_hdr)
        extensions = stream.read(np.clip(header.get_data_offset() - header.sizeof_hdr, 0, _MAX_EXTENSIONS))
    sizes, dtype = list(header.get_data_shape()), header.get_data_dtype()
    if len(sizes) == 5 and sizes[3] == 1 and (classes or sizes[4] > itk.MAX_CHANNELS):
        del sizes[3]
    if dtype.names or math.prod(sizes[4:]) > 1:
        raise colour_error()
    shape = shape_of(sizes)
    offset = max(header.get_data_offset(), 0 if is_pair else header.sizeof_hdr + 4)
    size = offset + math.prod(shape) * dtype.itemsize
    check_payload(files[1], 0, size, "zlib" * packed[1], limit=size + 4096)

    forms = _forms(header)
    has_spacing = all(0 < abs(step) < math.inf for step in header["pixdim"][1 : min(len(sizes), 3) + 1])
    if not has_spacing and not forms:  # ITK would take 1 mm.
        raise InputError("Its spacing is zero or not a number. Correct the header.")
    volume = None
    # ITK refuses NIfTI-2 and sheared grids, and shifts the voxels of a header that leaves their offset at 0.
    if offset == header.get_data_offset():
        with contextlib.suppress(ValueError), itk.scratch() as folder:
            for file, ending, is_packed in zip(files, (".hdr", ".img") if is_pair else (".nii",), packed, strict=False):
                name = itk.link(file, folder / f"image{ending}{'.gz' * is_packed}")
            volume = itk.read(name, "NiftiImageIO", channels_are_frames=classes)
    if volume is None:
        with (gzip.open if packed[1] else open)(files[1], "rb") as stream:
            voxels = np.frombuffer(stream.read(size), dtype, offset=offset).reshape(shape)
        matrix = next(iter(forms.values()), _to_mm(header) @ np.diag([*np.abs(header["pixdim"][1:4]), 1.0]))
        volume = Volume(apply_read_scaling(voxels, *header.get_slope_inter()), Grid(shape[1:], matrix))
    grid = volume.grid if has_spacing else Grid(shape[1:], next(iter(forms.values())))
    grid, notes = _with_forms(grid, forms, form, is_flat=len(sizes) == 2)
    remark = header["descrip"].item().decode(errors="replace")
    named = segments.from_label_table(extensions) if classes and shape[0] == 1 else ()
    return Volume(volume.voxels, grid, named, files, notes, _timeline(header, shape[0]), remark=remark)


def _is_gzip(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(3) == b"\x1f\x8b\x08"


def _header(start: bytes) -> Any:
    for kind in (nibabel.Nifti1Header, nibabel.Nifti2Header, nibabel.AnalyzeHeader):
        if kind.may_contain_header(start):
            # nibabel's check would quietly turn a spacing of 0 into 1.
            return kind(start[: kind.sizeof_hdr], check=False)
    raise ValueError("no NIfTI header")


def _units(header: Any) -> int:
    return int(header["xyzt_units"]) if "xyzt_units" in header else 0


def _timeline(header: Any, frames: int) -> Timeline:
    step, index = float(header["pixdim"][4]) or 1.0, _INDEXES.get(_units(header) & _TIME_BITS)
    if not 0 < step < math.inf:
        return Timeline()
    if index is None:
        return Timeline(step=step)
    values = tuple(f"{float(header['toffset']) + frame * step:g}" for frame in range(frames))
    return Timeline(*index, values=values, step=step)


def _set_timeline(header: Any, volume: Volume) -> None:
    """ITK would call the unit seconds, whatever it is."""
    timeline = volume.timeline
    if volume.times_ms != timeline.times_ms and len(volume.times_ms) > 1:
        timeline = Timeline("time", "ms", values=tuple(map(str, volume.times_ms)))
    header["xyzt_units"] = _MM
    with contextlib.suppress(StopIteration, ValueError, IndexError):
        code = next(code for code, (_, unit) in _INDEXES.items() if unit == timeline.unit.lower().replace("sec", "s"))
        times = np.array(timeline.values, float)
        step = (times[-1] - times[0]) / (len(times) - 1) if timeline.step == 1 and len(times) > 1 else timeline.step
        header["pixdim"][4], header["toffset"], header["xyzt_units"] = step, times[0], _MM | code


def _to_mm(header: Any) -> np.ndarray:
    return np.diag([*[_MM_PER_UNIT.get(_units(header) & _SPACE_BITS, 1.0)] * 3, 1.0])


def _forms(header: Any) -> dict[str, np.ndarray]:
    """The usable ones, the preferred one first. Slicer prefers the sform only if it is marked as the scanner's."""
    if "sform_code" not in header:
        return {}
    header = header.copy()
    pixdim = header["pixdim"]
    pixdim[0] = -1 if pixdim[0] < 0 else 1
    if header["dim"][0] == 2 and not pixdim[3] > 0:
        pixdim[3] = 1
    names = ("sform", "qform") if header["sform_code"] == _SCANNER else ("qform", "sform")
    coded = [name for name in names if header[f"{name}_code"] > 0]
    forms = {}
    for name in coded:
        try:
            matrix = _to_mm(header) @ RAS_TO_LPS @ getattr(header, f"get_{name}")()
        except (HeaderDataError, ValueError):
            continue
        if is_usable(matrix):
            forms[name] = matrix
    if coded and not forms and not (header["pixdim"][1:4] < 0).any():
        raise InputError(f"The spacing or orientation in its {' and '.join(coded)} is not valid. Correct the header.")
    return forms


def _with_forms(
    grid: Grid, forms: dict[str, np.ndarray], choice: str | None, *, is_flat: bool
) -> tuple[Grid, tuple[str, ...]]:
    """`grid` is where Slicer puts the file."""
    if choice in forms:
        return Grid(grid.shape, forms[choice]), ()
    others = {name: matrix for name, matrix in forms.items() if not coincide(grid.matrix, matrix, grid.shape)}
    if not others:
        return grid, ()
    name, matrix = next(iter(others.items()))
    stated = Grid(grid.shape, matrix).spacing
    if is_flat:  # Slicer drops the third coordinate.
        return replace(grid, readings=(matrix,), voxel_size=stated), ()
    if len(forms) == 2:
        return replace(grid, rival=matrix, rival_is_sform=name == "sform"), ()
    if np.allclose(grid.spacing, stated, rtol=1e-3):
        return replace(grid, readings=(matrix,)), ()
    sizes = [" × ".join(f"{size:.4g}" for size in spacing[::-1]) for spacing in (grid.spacing, stated)]
    if np.allclose(grid.spacing, 1):  # The writer left pixdim at its default.
        note = f"Volumes follow the voxel size in its {name}, {sizes[1]} mm, but Slicer takes 1 mm."
        return replace(grid, readings=(matrix,), voxel_size=stated), (note,)
    note = "Its header gives two voxel sizes, and Slicer's is used: {} mm. For {} mm, add --nifti-form {name}."
    return replace(grid, readings=(matrix,)), (note.format(*sizes, name=name),)


def encode(volume: Volume, compressed: bool, named: bool) -> bytes:
    content, grid = itk.encode(volume, ".nii"), volume.grid
    header = nibabel.Nifti1Header(content[: nibabel.Nifti1Header.sizeof_hdr])
    header["descrip"] = volume.remark.encode()
    _set_timeline(header, volume)
    matrix = RAS_TO_LPS @ grid.matrix
    if grid.rival is not None and grid.rival_is_sform:  # With both, the result lies on the image in every program.
        header.set_sform(RAS_TO_LPS @ grid.rival, _ALIGNED)
    elif grid.rival is not None:
        header.set_qform(RAS_TO_LPS @ grid.rival, _SCANNER)
    elif not coincide(matrix, header.get_qform(), grid.shape):  # A qform cannot hold a shear, and ITK drops it.
        header.set_sform(matrix, _SCANNER)
        header.set_qform(None, 0)
    extensions, voxels = io.BytesIO(), content[header.sizeof_hdr + 4 :]
    extensions.write(bytes([named, 0, 0, 0]))
    if named:  # With the code 0, as TotalSegmentator writes it and reads it back.
        nibabel.nifti1.Nifti1Extension(0, segments.to_label_table(volume)).write_to(extensions, byteswap=False)
    header["vox_offset"] = header.sizeof_hdr + extensions.tell()
    content = header.binaryblock + extensions.getvalue() + voxels
    return gzip.compress(content, compresslevel=6, mtime=0) if compressed else content
