"""Labels that come as one mask a segment, and may overlap."""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..solver.errors import InputError
from ..structures import Structure, contrast_colour
from .formats import explained, read_file
from .volume import Grid, Segment, Volume, coincide, shape_of

_MASK_FILE = re.compile(r"(?i)([^.].*?)(\.seg)?\.(nii|nii\.gz|hdr|nrrd|nhdr|mha|mhd)")
_LAYERS_AN_IMAGE = 8
"""A layer has one byte a voxel, so this many together count as one image against the size limit."""


def layered(grid: Grid, masks: Iterable[tuple[Segment, np.ndarray]]) -> Volume:
    """Each mask is given as flat indices. Segments of one frame share a layer if they do not overlap."""
    layers: list[np.ndarray] = []
    segments: list[Segment] = []
    for segment, indices in masks:
        taken = {other.layer for other in segments if other.frame != segment.frame}
        free = (n for n, layer in enumerate(layers) if n not in taken and not layer.flat[indices].any())
        if (n := next(free, len(layers))) == len(layers):
            shape_of([*grid.shape[::-1], n // _LAYERS_AN_IMAGE + 1])
            layers.append(np.zeros(grid.shape, np.uint8))
        if (segment.value or 0) > np.iinfo(layers[n].dtype).max:
            layers[n] = layers[n].astype(np.min_scalar_type(segment.value or 0))
        layers[n].flat[indices] = segment.value
        segments.append(replace(segment, layer=n))
    if not segments:
        raise InputError("It describes no segments. Export it again.")
    return Volume(np.stack(layers), grid, tuple(segments))


def read_folder(folder: Path, nifti_form: str | None) -> Volume:
    """A mask for each organ, named after it, as TotalSegmentator writes. Labels count up in order of the names."""
    first, masks = None, []
    sources: list[Path] = []
    named = [(path, match[1]) for path in sorted(folder.iterdir()) if (match := _MASK_FILE.fullmatch(path.name))]
    for value, (path, name) in enumerate(named, 1):
        with explained(path.name):
            file = read_file(path, nifti_form)
            painted = np.unique(file.voxels[file.voxels != 0]) if file else np.zeros(0)
            if not file or len(painted) > 1 or not (painted > 0).all():
                raise InputError("It is no mask of 0 and one other value. Threshold it, or move it out of the folder.")
            first = first or file
            shape = file.voxels.shape
            if shape != first.voxels.shape or not coincide(first.grid.matrix, file.grid.matrix, shape[1:]):
                raise InputError(f"It has another grid than {named[0][0].name}. Resample the masks to one grid.")
        sources += file.sources
        for frame, mask in enumerate(file.voxels):
            segment = Segment(Structure(name, contrast_colour(value)), value, frame=frame if shape[0] > 1 else None)
            masks.append((segment, np.flatnonzero(mask)))
    if first is None:
        raise InputError("It is a folder without DICOM files or masks. Give a file that holds the labels.")
    return replace(layered(first.grid, masks), sources=tuple(sources), notes=first.notes)
