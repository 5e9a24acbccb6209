"""Checks that turn a caller's input into plain arrays, or say what is wrong with it."""

from __future__ import annotations

import math
import numbers
from collections.abc import Iterable, Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from .solver.checks import as_numbers, as_sizes
from .solver.errors import InputError

MAX_VOXELS = 512 * 512 * 512
"""The largest volume that is accepted. A 3D run on all of it takes about 6 GB."""


def check_size(shape: Sequence[int]) -> None:
    """Refuse a volume past the size limit. Call it before the volume is read or copied."""
    if math.prod(int(n) for n in shape) > MAX_VOXELS:
        raise InputError(
            f"The volume has {' × '.join(map(str, shape))} voxels, past the limit of {MAX_VOXELS:,}. "
            "Crop it to the region of interest (in Slicer: the Crop Volume module)."
        )


def as_image(image: ArrayLike) -> np.ndarray:
    """A finite grey-level image in 2D or 3D. It is not copied."""
    array = as_numbers(image, "The image")
    if _looks_like_colour(array.shape):
        raise InputError(
            f"The image has shape {array.shape}, which looks like a colour image. Convert it to grey levels or pick "
            "one channel. If the last axis is the slices, move it to the front."
        )
    if array.ndim not in (2, 3) or array.size == 0:
        raise InputError(
            f"The image has shape {array.shape}. Give a 2D [j, i] or 3D [k, j, i] array; "
            "for a cine, pick a frame or use track_heart."
        )
    check_size(array.shape)
    _check_finite(array, "The image", "Replace them, for example with numpy.nan_to_num.")
    return array


def as_spacing(spacing: ArrayLike | None, ndim: int) -> tuple[float, ...]:
    """The voxel size in mm along each axis. None stands for 1 mm, and one number for all axes."""
    # Files and scenes store spacings with 6 or 7 digits, and the same image must give the same labels from each. The
    # nudge keeps values like 1.40625 away from a tie.
    return tuple(float(f"{value * (1 + 3.3e-6):.5g}") for value in as_sizes(1 if spacing is None else spacing, ndim))


def as_mask(mask: ArrayLike | None, shape: tuple[int, ...], name: str) -> np.ndarray:
    """A boolean mask on the image's grid. None stands for an empty one."""
    if mask is None:
        return np.zeros(shape, bool)
    array = _on_grid(mask, shape, name)
    if array.dtype == bool:
        return array
    painted = array != 0
    values = array[painted]
    if values.size and values.min() != values.max():
        raise InputError(
            f"'{name}' holds several values, so it is a label map and not a mask. "
            "Pick one label, as in strokes == 1, or use segment_labels."
        )
    return painted


def as_strokes(strokes: ArrayLike, shape: tuple[int, ...], name: str = "strokes") -> np.ndarray:
    """A label map of whole numbers on the image's grid, 0 where nothing is painted."""
    array = _on_grid(strokes, shape, name)
    if array.dtype == bool:
        return array.view(np.uint8)
    if array.dtype.kind == "u":
        return array
    if array.min() < 0 or (array.dtype.kind == "f" and (array.max() >= 2**32 or (array != np.rint(array)).any())):
        raise InputError(
            f"'{name}' holds negative or fractional values. Give a label map of whole numbers, 0 where nothing is "
            "painted; resample label maps with nearest-neighbour interpolation."
        )
    return array.astype(np.min_scalar_type(int(array.max()))) if array.dtype.kind == "f" else array


def as_frames(frames: ArrayLike) -> np.ndarray:
    """A series of images, [t, k, j, i] or [t, j, i]. An array is not copied."""
    try:
        array = np.asarray(frames)
    except ValueError as error:
        raise InputError("The frames differ in shape. Resample them to one grid.") from error
    if array.ndim not in (3, 4) or array.size == 0:
        raise InputError(
            f"The cine has shape {array.shape}. Give a [t, k, j, i] array, or [t, j, i] for a single slice."
        )
    for t, frame in enumerate(array):
        try:
            as_image(frame)
        except InputError as error:
            raise InputError(f"Frame {t}: {error}") from None
    return array


def as_frame_maps(maps: Mapping[int, ArrayLike] | None, shape: tuple[int, ...], name: str) -> dict[int, np.ndarray]:
    """The label maps of some frames of a cine with this shape, in order of time. Empty ones are left out."""
    kind = "labels" if name == "start" else "strokes"
    if not isinstance(maps, Mapping | None):
        raise InputError(f"{name} is not a dictionary. Give each frame's {kind} by its index, as in {{0: {kind}}}.")
    checked = {}
    for t, array in (maps or {}).items():
        if isinstance(t, bool) or not isinstance(t, int | np.integer) or not 0 <= t < shape[0]:
            raise InputError(f"There is no frame {t!r}. Number the key frames from 0 to {shape[0] - 1}.")
        checked[int(t)] = as_strokes(array, shape[1:], f"{name}[{t}]")
    return {t: checked[t] for t in sorted(checked) if checked[t].any()}


def as_values(outside: int | Iterable[int]) -> list[int]:
    """The stroke values that mark background."""
    values = list(outside) if isinstance(outside, Iterable) else [outside]
    if not all(isinstance(value, numbers.Real) for value in values):
        raise InputError(f"outside is {outside!r}. Give the stroke values that mark background, as in outside=[4].")
    return values


def check_no_overlap(a: np.ndarray, b: np.ndarray, name_a: str = "inside", name_b: str = "outside") -> None:
    """Refuse two masks that claim the same voxel, and say where."""
    both = a & b
    if both.any():
        raise InputError(
            f"The {name_a} and {name_b} strokes overlap in {_where(both)}. "
            "A voxel cannot be both: erase one of them there."
        )


def _looks_like_colour(shape: tuple[int, ...]) -> bool:
    return len(shape) in (3, 4) and shape[-1] in (3, 4) and min(shape[-3:-1]) > 4


def _on_grid(values: ArrayLike, shape: tuple[int, ...], name: str) -> np.ndarray:
    array = as_numbers(values, f"'{name}'")
    if array.shape != tuple(shape):
        raise InputError(
            f"'{name}' has shape {array.shape} but the image has shape {tuple(shape)}. Resample it to the image's grid."
        )
    _check_finite(array, f"'{name}'", "Set them to 0.")
    return array


def _check_finite(array: np.ndarray, subject: str, remedy: str) -> None:
    if array.dtype.kind == "f" and not (np.isfinite(array.min()) and np.isfinite(array.max())):
        raise InputError(f"{subject} has NaN or infinite values in {_where(~np.isfinite(array))}. {remedy}")


def _where(mask: np.ndarray) -> str:
    count = int(np.count_nonzero(mask))
    first = [int(n) for n in np.unravel_index(int(np.argmax(mask)), mask.shape)]
    axes = ", ".join("kji"[-mask.ndim :])
    return f"{count} voxel{'s' * (count > 1)}, the first at [{axes}] = {first}"


def object_labels(values: np.ndarray, outside: int | Iterable[int]) -> tuple[int, ...]:
    """The stroke values that make objects."""
    background = as_values(outside)
    labels = tuple(value for value in np.unique(values).tolist() if value != 0 and value not in background)
    if not labels:
        raise InputError(
            "There are no inside strokes. Paint at least one, with a value that is not named in `outside`."
        )
    return labels


def as_start(start: ArrayLike, shape: tuple[int, ...]) -> np.ndarray:
    array = as_numbers(start, "'start'")
    if array.ndim == len(shape) + 1:
        raise InputError(
            f"'start' has shape {array.shape}, one axis more than the image. Give one label map: take numpy.argmax "
            "over probabilities, or merge overlapping layers."
        )
    if array.dtype.kind == "f" and array.size and 0 <= array.min() <= array.max() <= 1 and (array % 1).any():
        raise InputError("'start' looks like a probability map. Make it a label map first, as in start > 0.5.")
    return as_strokes(array, shape, "start")
