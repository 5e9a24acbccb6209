"""Where a file of labels lies on an image, and the signs that one of the two headers is wrong."""

from __future__ import annotations

import itertools
from dataclasses import replace

import numpy as np

from ..solver.errors import InputError
from ..strokes.resampling import transformed
from .volume import Grid, coincide

_SAME_BOX = 0.8
_USUAL_FIELD_MM = (1.5, 5000)


def align(image: Grid, labels: Grid, subject: str, *, by_index: bool = False) -> tuple[Grid, Grid, list[str]]:
    """Both grids as they are to be used, and notes for the user. `subject` names the labels' file in messages."""
    if by_index or not labels.placed:
        if labels.shape != image.shape:
            raise InputError(
                f"{subject.capitalize()} has {_size(labels)} voxels and the image has {_size(image)}. Without a "
                "position, it must have the same size as the image."
            )
        if labels.placed and not _is_bare(labels) and _is_bare(image):
            image = replace(labels, voxel_size=image.voxel_size)
        return image, image, []
    if not image.placed:
        return _adopted(image, labels), labels, []
    _check_forms(image, labels, subject)
    if share_lattice(image, labels):
        return image, labels, []
    for own, theirs in itertools.product((image.matrix, *image.readings), (labels.matrix, *labels.readings)):
        if share_lattice(replace(image, matrix=own), replace(labels, matrix=theirs)):
            if image.shape[0] == 1 and image.voxel_size is None:  # Slicer lays a 2D file flat, but the result stays.
                return image, replace(labels, matrix=image.matrix @ np.linalg.solve(own, theirs)), []
            other_image = image if own is image.matrix else Grid(image.shape, own, voxel_size=image.voxel_size)
            note = "The files fit each other only if a header is read otherwise than Slicer reads it, so it was."
            return other_image, replace(labels, matrix=theirs), [note]
    if sorted(labels.shape) != sorted(image.shape):
        is_array = np.allclose(abs(labels.matrix), np.eye(4))
        note = f"{subject.capitalize()} has voxels of 1 mm and no position, as if saved from an array. Check its place."
        return image, labels, [note] if is_array else []

    overlap = min(share_within(image, labels), share_within(labels, image))
    bare = [name for name, grid in ((subject, labels), ("the image", image)) if _is_bare(grid)]
    remedy = "If it lies on the image voxel for voxel, add --by-index." * (labels.shape == image.shape)
    if bare and overlap < _SAME_BOX:
        raise InputError(
            f"{subject.capitalize()} has the image's size, but its voxels miss the image's: {bare[0]} seems to "
            "have been saved from an array, without spacing, origin or orientation. Save it with those of the other. "
            + remedy
        )
    note = f"{subject.capitalize()} has the image's size, but another spacing, origin or orientation."
    return image, labels, [f"{note} It was placed by its header. {remedy}".strip()]


def size_notes(image: Grid) -> list[str]:
    sides = np.multiply(image.shape, image.spacing)[np.array(image.shape) > 1]
    if not image.placed or not sides.size or _USUAL_FIELD_MM[0] < sides.max() < _USUAL_FIELD_MM[1]:
        return []
    unit, factor = ("small: its spacing may be in metres", 1e3)
    if sides.max() > _USUAL_FIELD_MM[0]:
        unit, factor = "large: its spacing may be in µm", 1e-3
    meant = " ".join(f"{size * factor:.5g}" for size in image.spacing[::-1])
    return [f"The image is {sides.max():.3g} mm wide, which is very {unit}. If so, add --spacing {meant}"]


def index_map(labels: Grid, image: Grid) -> np.ndarray:
    """The matrix from the labels' (i, j, k) to the image's, without the rounding of the headers."""
    matrix = np.linalg.solve(image.matrix, labels.matrix)
    whole = np.rint(matrix)
    return whole if abs(np.linalg.det(whole)) > 0.5 and coincide(whole, matrix, labels.shape) else matrix


def share_lattice(a: Grid, b: Grid) -> bool:
    """Whether their voxels are the same ones, though cropped, mirrored or in another order."""
    matrix = index_map(b, a)
    if (matrix % 1).any() or (abs(matrix[:3, :3]).sum(axis=0) != 1).any():
        return False
    if sorted(a.shape) != sorted(b.shape):
        return share_within(a, b) > 0 or share_within(b, a) > 0
    return bool(lie_within(a, b, np.outer(np.subtract(b.shape, 1), (0, 1))).all())


def share_within(outer: Grid, inner: Grid) -> float:
    """The share of the inner grid's box that lies within the outer one's."""
    steps = [(np.arange(10) + 0.5) / 10 * size - 0.5 for size in inner.shape]
    return float(lie_within(outer, inner, np.reshape(np.meshgrid(*steps), (3, -1))).mean())


def lie_within(outer: Grid, inner: Grid, indices: np.ndarray) -> np.ndarray:
    """For each column of [k, j, i] indices into the inner grid, whether it lies on the outer one."""
    points = transformed(np.linalg.solve(outer.matrix, inner.matrix), indices)
    return np.asarray(((points >= -0.5) & (points <= np.array(outer.shape)[:, None] - 0.5)).all(axis=0))


def _is_bare(grid: Grid) -> bool:
    """As libraries place an array: along the axes, and at the origin or with voxels of 1 mm."""
    axes = grid.matrix[:3, :3]
    is_unit = np.allclose(np.linalg.norm(axes, axis=0), 1)
    return is_unit or (np.count_nonzero(axes.round(6)) == 3 and not grid.matrix[:3, 3].any())


def _size(grid: Grid) -> str:
    return " × ".join(map(str, grid.shape[::-1]))


def _adopted(image: Grid, labels: Grid) -> Grid:
    """A picture has no grid of its own, and takes the one that its strokes were painted in."""
    if labels.shape == image.shape:
        adopted = labels.matrix
    else:  # Cropped, as Slicer saves them. Slicer puts a picture's first pixel at the origin.
        adopted = np.diag(np.diag(labels.matrix))
        offset = np.linalg.solve(labels.matrix, [0, 0, 0, 1])
        if not (np.allclose(labels.matrix[:, :3], adopted[:, :3]) and np.allclose(offset, np.rint(offset), atol=0.01)):
            raise InputError(
                "The image is a picture without a position, and the strokes are on a grid of another size. "
                "Save the strokes at the picture's size."
            )
    if not np.array_equal(image.matrix, np.eye(4)) and not np.allclose(image.spacing[1:], labels.spacing[1:]):
        raise InputError(
            "--pixel-size differs from the spacing in the strokes file. Leave it out, or correct the file."
        )
    # Slicer gives a picture pixels and a thickness of 1 mm, so those sizes say nothing.
    has_thickness = image.has_thickness or (labels.has_thickness and not np.isclose(labels.spacing[0], 1))
    placed = has_thickness or not np.allclose(adopted, np.eye(4))
    return Grid(image.shape, adopted, placed, voxel_size=image.voxel_size, has_thickness=has_thickness)


def _check_forms(image: Grid, labels: Grid, subject: str) -> None:
    if image.rival is None and labels.rival is None:
        return
    other_image, other_labels = (
        grid if grid.rival is None else replace(grid, matrix=grid.rival) for grid in (image, labels)
    )
    to_image, other = (np.linalg.solve(a.matrix, b.matrix) for a, b in ((image, labels), (other_image, other_labels)))
    if not coincide(to_image, other, labels.shape) or not np.allclose(image.spacing, other_image.spacing, rtol=1e-3):
        raise InputError(
            f"The qform and the sform in the NIfTI header of {subject if image.rival is None else 'the image'} "
            "disagree, and the result depends on which is right. Choose with --nifti-form sform or --nifti-form qform."
        )
