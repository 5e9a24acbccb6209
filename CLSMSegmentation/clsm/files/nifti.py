"""NIfTI-1 and NIfTI-2 in one file, compressed or not."""

from __future__ import annotations

import gzip
from pathlib import Path
from typing import Any

import nibabel
import numpy as np
from nibabel.spatialimages import HeaderDataError
from nibabel.volumeutils import apply_read_scaling

from ..solver.errors import InputError
from .volume import RAS_TO_LPS, Grid, Volume, coincide, colour_error, is_usable, shape_of

_MM_PER_UNIT = {1: 1000.0, 3: 0.001}
_SCANNER, _ALIGNED = 1, 2


def read(path: Path, form: str | None = None) -> Volume:
    """`form` is "sform" or "qform", the one to trust where the two disagree."""
    with path.open("rb") as file:
        compressed = file.read(2) == b"\x1f\x8b"
    with gzip.open(path) if compressed else path.open("rb") as stream:
        header = _header(stream.read(nibabel.Nifti2Header.sizeof_hdr))
        sizes, dtype = header.get_data_shape(), header.get_data_dtype()
        if dtype.names or (len(sizes) > 4 and sizes[4] > 1):
            raise colour_error()
        shape = shape_of(sizes)
        stream.seek(max(header.get_data_offset(), header.single_vox_offset))
        voxels = np.frombuffer(stream.read(int(np.prod(shape)) * dtype.itemsize), dtype).reshape(shape)
        stream.read(1)  # Reaching the end makes gzip verify its checksum.
    return Volume(apply_read_scaling(voxels, *header.get_slope_inter()), _grid(header, shape[1:], form))


def _header(start: bytes) -> Any:
    for kind in (nibabel.Nifti1Header, nibabel.Nifti2Header):
        if kind.may_contain_header(start):
            # nibabel's check would quietly turn a spacing of 0 into 1.
            return kind(start[: kind.sizeof_hdr], check=False)
    raise ValueError("no NIfTI header")


def _grid(header: Any, shape: tuple[int, ...], form: str | None) -> Grid:
    pixdim = header["pixdim"]
    pixdim[0] = -1 if pixdim[0] < 0 else 1
    if header["dim"][0] == 2 and not pixdim[3] > 0:
        pixdim[3] = 1
    mm = np.diag([*[_MM_PER_UNIT.get(int(header["xyzt_units"]) % 8, 1.0)] * 3, 1.0])
    # Slicer prefers the sform only if it is marked as the scanner's.
    names = ("sform", "qform") if header["sform_code"] == _SCANNER else ("qform", "sform")
    coded = [name for name in names if header[f"{name}_code"] > 0]
    if not coded:
        return Grid(shape, mm @ np.diag([*np.abs(pixdim[1:4]), 1.0]))
    forms = {}
    for name in coded:
        try:
            matrix = mm @ RAS_TO_LPS @ getattr(header, f"get_{name}")()
        except (HeaderDataError, ValueError):
            continue
        if is_usable(matrix):
            forms[name] = matrix
    if not forms:
        raise InputError(f"The spacing or orientation in its {' and '.join(coded)} is not valid. Correct the header.")
    if form in forms:
        return Grid(shape, forms[form])
    first, *others = forms.values()
    if others and not coincide(first, others[0], shape):
        return Grid(shape, first, rival=others[0], rival_is_sform=names[1] == "sform")
    return Grid(shape, forms.get("sform", first))


def encode(volume: Volume, compressed: bool) -> bytes:
    """A new header: nothing but the grid comes from the input's."""
    voxels = volume.voxels if len(volume.voxels) > 1 else volume.voxels[0]
    grid = volume.grid
    matrix = RAS_TO_LPS @ grid.matrix
    image = nibabel.Nifti1Image(voxels.T, matrix, dtype=voxels.dtype)
    image.set_sform(matrix, _SCANNER)
    image.set_qform(matrix, _SCANNER)
    if grid.rival is not None and grid.rival_is_sform:  # With both, the result lies on the image in every program.
        image.set_sform(RAS_TO_LPS @ grid.rival, _ALIGNED)
    elif grid.rival is not None:
        image.set_qform(RAS_TO_LPS @ grid.rival, _SCANNER)
    elif not coincide(matrix, image.get_qform(), grid.shape):  # A qform cannot hold a shear.
        image.set_qform(None, 0)
    image.header.set_xyzt_units("mm")
    content = image.to_bytes()
    return gzip.compress(content, compresslevel=6, mtime=0) if compressed else content
