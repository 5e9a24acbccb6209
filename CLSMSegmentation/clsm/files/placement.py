"""Put the strokes of a file on an image's grid, by their position in the patient."""

from __future__ import annotations

import numpy as np

from ..strokes import NO_VOXELS, Footprint, Stroke, footprint, place
from ..strokes.resampling import voxels_by_value
from ..validation import as_strokes
from .alignment import index_map, lie_within, share_lattice
from .volume import WHOLE_FIT, Grid, Volume

_MAX_ROUNDING = 0.25
_HAIR = 1e-3
_SAMPLED_SLICES = 16
_SOLID = 0.3
"""At least this share of a label's voxels have the value of their neighbours in the slice."""
MANY_VALUES = 32
"""With more grey levels than this, a file is an image and no label map."""


def place_strokes(strokes: Volume, image: Grid) -> list[Stroke]:
    """Every segment or label value of a file, each as an object of its own."""
    return place(footprints(strokes, image))


def footprints(strokes: Volume, image: Grid) -> dict[Stroke, Footprint]:
    """Where each segment or label value of a file lies on the image, empty segments included."""
    to_image = index_map(strokes.grid, image)
    found: dict[Stroke, Footprint] = {}
    for layer, voxels in enumerate(strokes.voxels):
        painted = voxels_by_value(as_strokes(rounded(voxels), voxels.shape, "the strokes file"))
        own = {} if strokes.segments else {Stroke.of_value(value, layer): each for value, each in painted.items()}
        for segment in (segment for segment in strokes.segments if segment.layer == layer):
            value, frame = segment.value or layer + 1, segment.frame or 0
            stroke = Stroke(segment.structure, value, segment.identifier, segment.role, frame=frame)
            parts = (each for value, each in painted.items() if segment.value in (None, value))
            own[stroke] = np.concatenate([NO_VOXELS, *parts])
        found |= {stroke: footprint(each, voxels.shape, image.shape, to_image) for stroke, each in own.items()}
    return found


def rounded(voxels: np.ndarray) -> np.ndarray:
    """Scaling leaves each label at one value near its whole number. Interpolation leaves many, and is left as it is."""
    if voxels.dtype.kind != "f" or not np.isfinite(voxels).all():
        return voxels
    whole = np.rint(voxels)
    error = np.abs(voxels - whole).max()
    if error < _HAIR or (error < _MAX_ROUNDING and len(np.unique(voxels)) == len(np.unique(whole))):
        return np.asarray(whole)
    return voxels


def grey_levels(voxels: np.ndarray) -> int:
    """How many values change from voxel to voxel, as those of an image do. It is 0 if most of them fill areas.

    Voxels beside a 0 are not judged, so thin strokes and vessels do not count.
    """
    planes = [plane for plane in voxels.reshape(-1, *voxels.shape[-2:]) if plane.any()]
    sample = np.array(planes[:: len(planes) // _SAMPLED_SLICES + 1]).reshape(-1, *voxels.shape[-2:])
    own, left, above = sample[:, 1:, 1:], sample[:, 1:, :-1], sample[:, :-1, 1:]
    within = (own != 0) & (left != 0) & (above != 0)
    _, index, counts = np.unique(own[within], return_inverse=True, return_counts=True)
    changing = np.bincount(index, ((own == left) & (own == above))[within]) < _SOLID * counts
    return int(changing.sum()) if 2 * changing.sum() >= changing.size else 0


def fit(strokes: Volume, image: Grid) -> int:
    """0 if the strokes lie off a grid, 1 if they lie on it, 2 if on its voxels, and 3 if it is their whole grid."""
    indices = np.array(np.nonzero((strokes.voxels >= 0.5).any(axis=0)))
    if not strokes.grid.placed:
        return int(strokes.grid.shape == image.shape)
    if not indices.size or lie_within(image, strokes.grid, indices).mean() < 0.9:
        return 0
    if not share_lattice(image, strokes.grid):
        return 1
    return WHOLE_FIT if sorted(image.shape) == sorted(strokes.grid.shape) else 2
