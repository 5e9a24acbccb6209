"""Write NIfTI with nibabel. It is apart from the reader, which also runs in Slicer."""

from __future__ import annotations

import contextlib
import gzip
from typing import Any

import nibabel
import numpy as np

from . import segments
from .nifti import INDEXES, SCANNER, unsheared
from .volume import RAS_TO_LPS, Timeline, Volume

_ALIGNED, _MM = 2, 2
"""The header's codes for a form that is aligned to another image, and for lengths in mm."""


def encode(volume: Volume, compressed: bool, named: bool) -> bytes:
    """With both the qform and the sform of the image, the result lies on the image in every program."""
    grid, rival = volume.grid, volume.grid.matrix if volume.grid.rival is None else volume.grid.rival
    qform, sform = (grid.matrix, rival) if grid.rival_is_sform else (rival, grid.matrix)
    voxels = volume.voxels if len(volume.voxels) > 1 else volume.voxels[0]
    image = nibabel.Nifti1Image(voxels.T, None, dtype=voxels.dtype)
    image.set_qform(RAS_TO_LPS @ unsheared(qform), SCANNER)
    image.set_sform(RAS_TO_LPS @ sform, _ALIGNED if grid.rival_is_sform else SCANNER)
    image.header["descrip"] = volume.remark.encode()
    image.header["intent_name"] = grid.mark.encode()
    _set_timeline(image.header, volume)
    if named:  # With the code 0, as TotalSegmentator writes it and reads it back.
        image.header.extensions.append(nibabel.nifti1.Nifti1Extension(0, segments.to_label_table(volume)))
    return gzip.compress(image.to_bytes(), compresslevel=6, mtime=0) if compressed else image.to_bytes()


def _set_timeline(header: Any, volume: Volume) -> None:
    timeline = volume.timeline
    if volume.times_ms != timeline.times_ms and len(volume.times_ms) > 1:
        timeline = Timeline("time", "ms", values=tuple(map(str, volume.times_ms)))
    header["xyzt_units"], header["pixdim"][4] = _MM, timeline.step
    with contextlib.suppress(StopIteration, ValueError, IndexError):
        code = next(code for code, (_, unit) in INDEXES.items() if unit == timeline.unit.lower().replace("sec", "s"))
        times = np.array(timeline.values, float)
        step = (times[-1] - times[0]) / (len(times) - 1) if timeline.step == 1 and len(times) > 1 else timeline.step
        header["pixdim"][4], header["toffset"], header["xyzt_units"] = step, times[0], _MM | code
