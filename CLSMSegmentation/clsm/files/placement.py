"""Put the strokes of a file on an image's grid, by their position in the patient."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from ..solver.errors import InputError
from ..structures import Structure, contrast_colour
from ..validation import as_strokes
from .volume import Grid, Segment, Volume, coincide

_HALF = 0.5 + 1e-4  # Voxel centres that fall on a border go to the same side, whatever the rounding in the headers.


@dataclass(frozen=True, eq=False)
class Stroke:
    """One segment or label value of a strokes file, on the image's grid.

    Attributes:
        named: Whether the file names it. If not, its name is made from its value.
        frame: The frame of the strokes file that it is on.
        voxels: Flat indices into the image's [k, j, i].
        missed: The share of it that lies off the image.
    """

    structure: Structure
    value: int
    identifier: str
    role: str
    named: bool
    frame: int
    voxels: np.ndarray
    missed: float

    @property
    def name(self) -> str:
        return self.structure.name


def shared_grid(image: Grid, strokes: Grid) -> Grid:
    """The image's grid. A PNG or TIFF has none of its own, and takes the one that its strokes were painted in."""
    if image.placed or not strokes.placed:
        return image
    if strokes.shape == image.shape:
        adopted = strokes.matrix
    else:  # Cropped, as Slicer saves them. Slicer puts a picture's first pixel at the origin.
        adopted = np.diag(np.diag(strokes.matrix))
        offset = np.linalg.solve(strokes.matrix, [0, 0, 0, 1])
        if not (np.allclose(strokes.matrix[:, :3], adopted[:, :3]) and np.allclose(offset, np.rint(offset), atol=0.01)):
            raise InputError(
                "The image is a picture without a position, and the strokes are on a grid of another size. "
                "Save the strokes at the picture's size."
            )
    if not np.array_equal(image.matrix, np.eye(4)) and not np.allclose(image.spacing[1:], strokes.spacing[1:]):
        raise InputError(
            "--pixel-size differs from the spacing in the strokes file. Leave it out, or correct the file."
        )
    return Grid(image.shape, adopted)


def place_strokes(strokes: Volume, image: Grid) -> list[Stroke]:
    """Every segment or label value of a file, empty segments included."""
    to_image = _index_map(strokes.grid, image)
    placed = []
    for layer, voxels in enumerate(strokes.voxels):
        labels = as_strokes(voxels, voxels.shape, "the strokes file")
        painted = dict(_voxels_by_value(labels))
        on_image = painted
        missed = dict.fromkeys(painted, 0.0)
        if labels.shape != image.shape or not coincide(np.eye(4), to_image, labels.shape):
            on_image = dict(_voxels_by_value(_resample(labels, to_image, image.shape)))
            for value, indices in painted.items():
                missed[value] = 1 - float(_targets(indices, labels.shape, to_image, image.shape)[1].mean())

        segments = [segment for segment in strokes.segments if segment.layer == layer]
        if not strokes.segments:
            segments = [Segment(Structure(f"Label {value}", contrast_colour(value)), value) for value in painted]
        for segment in segments:
            values = [value for value in painted if segment.value in (None, value)]
            indices = np.concatenate(
                [np.zeros(0, np.intp), *(on_image[value] for value in values if value in on_image)]
            )
            lost = 0.0 if not values else max(missed[value] for value in values) if indices.size else 1.0
            number, frame = segment.value or layer + 1, 0 if strokes.segments else layer
            placed.append(
                Stroke(
                    segment.structure,
                    number,
                    segment.identifier,
                    segment.role,
                    bool(strokes.segments),
                    frame,
                    indices,
                    lost,
                )
            )
    return placed


def _index_map(strokes: Grid, image: Grid) -> np.ndarray:
    """The matrix from the strokes' (i, j, k) to the image's."""
    if not strokes.placed:
        if strokes.shape != image.shape:
            sizes = (" × ".join(map(str, grid.shape[::-1])) for grid in (strokes, image))
            raise InputError(
                "The strokes are a picture of {} pixels and the image has {}. A picture has no position, so paint on "
                "one of the same size as the image.".format(*sizes)
            )
        return np.eye(4)
    to_image = np.linalg.solve(image.matrix, strokes.matrix)
    if image.rival is None and strokes.rival is None:
        return to_image
    other_image, other_strokes = (
        grid if grid.rival is None else replace(grid, matrix=grid.rival) for grid in (image, strokes)
    )
    same_place = coincide(to_image, np.linalg.solve(other_image.matrix, other_strokes.matrix), strokes.shape)
    if not same_place or not np.allclose(image.spacing, other_image.spacing, rtol=1e-3):
        raise InputError(
            f"The qform and the sform in the NIfTI header of the {'strokes' if image.rival is None else 'image'} "
            "disagree, and the result depends on which is right. Choose with --nifti-form sform or --nifti-form qform."
        )
    return to_image


def _voxels_by_value(labels: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
    indices = np.flatnonzero(labels)
    indices = indices[np.argsort(labels.ravel()[indices], kind="stable")]
    values, starts = np.unique(labels.ravel()[indices], return_index=True)
    return zip(values.tolist(), np.split(indices, starts)[1:], strict=True)


def _targets(
    indices: np.ndarray, source: tuple[int, ...], to_image: np.ndarray, shape: tuple[int, ...]
) -> tuple[np.ndarray, np.ndarray]:
    """The image's flat index for each voxel of the strokes' grid, and whether it lies on the image at all."""
    ijk = to_image[:3, :3] @ np.unravel_index(indices, source)[::-1] + to_image[:3, 3:]
    kji = np.floor(np.clip(ijk[::-1], -2, max(shape) + 1) + _HALF).astype(np.intp)
    within = ((kji >= 0) & (kji < np.array(shape)[:, None])).all(axis=0)
    return np.ravel_multi_index(tuple(kji), shape, mode="clip"), within


def _resample(labels: np.ndarray, to_image: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Nearest-neighbour resampling that keeps thin strokes from a finer grid, which can fall between the voxels."""
    to_strokes = np.linalg.inv(to_image)
    matrix, offset = to_strokes[2::-1, 2::-1], to_strokes[2::-1, 3] + (_HALF - 0.5)
    result = ndimage.affine_transform(labels, matrix, offset, shape, order=0, mode="grid-constant")
    if np.linalg.norm(to_image[:3, :3], axis=0).min() < 0.99:
        indices = np.flatnonzero(labels)
        targets, within = _targets(indices, labels.shape, to_image, shape)
        free = within & (result.flat[targets] == 0)
        targets, values = targets[free], labels.flat[indices[free]]
        result.flat[targets] = values
        result.flat[targets[result.flat[targets] != values]] = 0  # A voxel that two strokes share binds neither.
    return result
