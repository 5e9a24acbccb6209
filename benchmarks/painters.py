"""Ways to paint worse than the data set does. Each takes heart strokes and the truth, and gives other strokes."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import ndimage

from clsm import LEFT_VENTRICLE, MYOCARDIUM, OUTSIDE, RIGHT_VENTRICLE

Painter = Callable[[np.ndarray, np.ndarray], np.ndarray]
_IN_PLANE = ndimage.generate_binary_structure(2, 1)[None]


def every_third_slice(strokes: np.ndarray, truth: np.ndarray) -> np.ndarray:
    kept = np.zeros_like(strokes)
    kept[::3], kept[-1] = strokes[::3], strokes[-1]
    return kept


def one_slice(strokes: np.ndarray, truth: np.ndarray) -> np.ndarray:
    """The inside strokes of the left ventricle's middle slice."""
    slices = np.flatnonzero((truth == LEFT_VENTRICLE).any(axis=(1, 2)))
    kept, middle = np.zeros_like(strokes), slices[len(slices) // 2]
    kept[middle] = strokes[middle] % OUTSIDE
    return kept


def fat_brush(strokes: np.ndarray, truth: np.ndarray) -> np.ndarray:
    """Five pixels wide, but within the structure."""
    fat = strokes.copy()
    for value in range(1, OUTSIDE + 1):
        wide = ndimage.binary_dilation(strokes == value, _IN_PLANE, iterations=2)
        fat[wide & (truth == value % OUTSIDE) & (strokes == 0)] = value
    return fat


def careless_brush(strokes: np.ndarray, truth: np.ndarray) -> np.ndarray:
    """Three pixels wide, wherever that falls."""
    return np.where(strokes == 0, ndimage.grey_dilation(strokes, footprint=_IN_PLANE), strokes)


def half_length(strokes: np.ndarray, truth: np.ndarray) -> np.ndarray:
    return _cut(strokes, (RIGHT_VENTRICLE, MYOCARDIUM, LEFT_VENTRICLE, OUTSIDE), 0.5)


def open_outside(strokes: np.ndarray, truth: np.ndarray) -> np.ndarray:
    return _cut(strokes, (OUTSIDE,), 0.6)


def no_outside(strokes: np.ndarray, truth: np.ndarray) -> np.ndarray:
    return np.where(strokes == OUTSIDE, 0, strokes).astype(strokes.dtype)


def cavity_dabs(strokes: np.ndarray, truth: np.ndarray) -> np.ndarray:
    """One dab in the deepest part of each cavity."""
    dabs = np.where(np.isin(strokes, (RIGHT_VENTRICLE, LEFT_VENTRICLE)), 0, strokes).astype(strokes.dtype)
    for plane, painted, true in zip(dabs, strokes, truth, strict=True):
        for value in {RIGHT_VENTRICLE, LEFT_VENTRICLE} & set(np.unique(painted)):
            depth = ndimage.distance_transform_edt(true == value)
            j, i = np.unravel_index(depth.argmax(), depth.shape)
            plane[(np.hypot(*(np.indices(depth.shape) - np.array([j, i])[:, None, None])) <= 2) & (depth > 0)] = value
    return dabs


def filled_wall(strokes: np.ndarray, truth: np.ndarray) -> np.ndarray:
    wall = ndimage.binary_erosion(truth == MYOCARDIUM, _IN_PLANE)
    return np.where(wall & (strokes == 0), MYOCARDIUM, strokes).astype(strokes.dtype)


def hugging_wall(strokes: np.ndarray, truth: np.ndarray) -> np.ndarray:
    """The wall's stroke runs right beside the cavity."""
    beside = ndimage.binary_dilation(truth == LEFT_VENTRICLE, _IN_PLANE) & (truth == MYOCARDIUM)
    moved = np.where((strokes == MYOCARDIUM) & beside.any(axis=(1, 2), keepdims=True), 0, strokes)
    return np.where(beside, MYOCARDIUM, moved).astype(strokes.dtype)


def outer_wall(strokes: np.ndarray, truth: np.ndarray) -> np.ndarray:
    """The wall's stroke runs along its outer border."""
    rim = ~ndimage.binary_erosion(truth >= MYOCARDIUM, _IN_PLANE) & (truth == MYOCARDIUM)
    return np.where(rim, MYOCARDIUM, np.where(strokes == MYOCARDIUM, 0, strokes)).astype(strokes.dtype)


def _cut(strokes: np.ndarray, values: tuple[int, ...], share: float) -> np.ndarray:
    """Keep the share of each stroke that lies to one side, a different side on each slice."""
    cut = strokes.copy()
    for k, plane in enumerate(cut):
        for value in values:
            j, i = np.nonzero(plane == value)
            dropped = np.argsort(j * np.sin(2.4 * k + value) + i * np.cos(2.4 * k + value))[int(len(j) * share) + 1 :]
            plane[j[dropped], i[dropped]] = 0
    return cut


PAINTERS: dict[str, Painter] = {
    "Every third slice": every_third_slice,
    "One slice": one_slice,
    "Fat brush": fat_brush,
    "Careless brush": careless_brush,
    "Half length": half_length,
    "Open outside stroke": open_outside,
    "No outside stroke": no_outside,
    "Dabs in the cavities": cavity_dabs,
    "Filled wall": filled_wall,
    "Wall stroke hugs the cavity": hugging_wall,
    "Wall stroke hugs the outer border": outer_wall,
}
