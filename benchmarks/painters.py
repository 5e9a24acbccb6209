"""Ways to paint a heart. Each takes heart strokes and the truth, and gives other strokes."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import ndimage
from skimage.morphology import skeletonize

from clsm import LEFT_VENTRICLE, MYOCARDIUM, OUTSIDE, RIGHT_VENTRICLE

Painter = Callable[[np.ndarray, np.ndarray], np.ndarray]
_IN_PLANE = ndimage.generate_binary_structure(2, 1)[None]


def no_strokes(strokes: np.ndarray, truth: np.ndarray) -> np.ndarray:
    return np.zeros_like(strokes)


def every_third_slice(strokes: np.ndarray, truth: np.ndarray) -> np.ndarray:
    kept = np.zeros_like(strokes)
    kept[::3], kept[-1] = strokes[::3], strokes[-1]
    return kept


def three_slices(strokes: np.ndarray, truth: np.ndarray) -> np.ndarray:
    """The slices at 15, 50 and 85% of the heart, and a cross on the first slice past each end of the truth."""
    slices, rows, columns = ndimage.find_objects((truth > 0).view(np.uint8))[0]
    chosen = np.rint(slices.start + np.array([0.15, 0.5, 0.85]) * (slices.stop - 1 - slices.start)).astype(int)
    kept = np.zeros_like(strokes)
    kept[chosen] = strokes[chosen]
    for end, past in ((slices.start, slices.start - 1), (slices.stop - 1, slices.stop)):
        if 0 <= past < len(kept):
            j, i = np.rint(ndimage.center_of_mass(truth[end] > 0)).astype(int)
            down, along = ((side.stop - side.start) // 3 for side in (rows, columns))
            kept[past, j, max(i - along, 0) : i + along] = kept[past, max(j - down, 0) : j + down, i] = OUTSIDE
    return kept


def computed(strokes: np.ndarray, truth: np.ndarray) -> np.ndarray:
    """A wobbly line along each structure, and a loop around them at 15 to 45% of their radius."""
    random, lines = np.random.default_rng(np.count_nonzero(truth)), strokes * ~truth.any(axis=(1, 2), keepdims=True)
    for k in np.flatnonzero(truth.any(axis=(1, 2))):
        radius = np.sqrt(np.count_nonzero(truth[k]) / np.pi)
        box = ndimage.find_objects((truth[k] > 0).view(np.uint8))[0]
        box = tuple(slice(max(side.start - int(radius) - 3, 0), side.stop + int(radius) + 3) for side in box)
        true, plane = truth[k][box], lines[k][box]
        waves = ndimage.gaussian_filter(random.normal(size=(3, *true.shape)), (0, 6, 6))
        waves /= waves.std()
        within = ndimage.distance_transform_edt(true == 0) < max(0.3 * radius, 3) * (1 + waves[2].clip(-2, 2) / 4)
        plane[within & ~ndimage.binary_erosion(within) & (true == 0)] = OUTSIDE
        for value in np.unique(true[true > 0]):
            depth = ndimage.distance_transform_edt(true == value)
            bent = ndimage.map_coordinates(depth, np.indices(true.shape) + 0.7 * waves[:2], order=0)
            line = skeletonize(bent > 0) & (depth > (0 if value == MYOCARDIUM else 0.4 * depth.max()))
            plane[line if line.any() else depth == depth.max()] = value
    return lines


def three_computed(strokes: np.ndarray, truth: np.ndarray) -> np.ndarray:
    return three_slices(computed(strokes, truth), truth)


def three_tidy(strokes: np.ndarray, truth: np.ndarray) -> np.ndarray:
    """Three slices of computed strokes, and no crosses."""
    return three_computed(strokes, truth) * truth.any(axis=(1, 2), keepdims=True)


def three_rough(strokes: np.ndarray, truth: np.ndarray) -> np.ndarray:
    """On three slices, a dab in each cavity and a circle for the wall, which is left out where it strays."""
    rough = cavity_dabs(no_outside(three_tidy(strokes, truth), truth), truth)
    for plane, true in zip(rough, truth, strict=True):
        if (plane == MYOCARDIUM).any():
            points = np.indices(true.shape) - np.array(ndimage.center_of_mass(true >= MYOCARDIUM))[:, None, None]
            radii = np.hypot(*points)
            circle = (np.abs(radii - np.median(radii[true == MYOCARDIUM])) < 0.7) & (true == MYOCARDIUM)
            plane[true == MYOCARDIUM] = MYOCARDIUM * circle[true == MYOCARDIUM]
    return rough


def tutorial(strokes: np.ndarray, truth: np.ndarray) -> np.ndarray:
    """On three slices, a dab, a ring and a line with a brush three pixels wide. A cross lies past each end."""
    lines = three_computed(strokes, truth)
    lines[(lines == OUTSIDE) & truth.any(axis=(1, 2), keepdims=True)] = 0
    lines = np.where(truth == LEFT_VENTRICLE, cavity_dabs(lines, truth), lines)
    wide = careless_brush(lines, truth)
    return wide * (wide % OUTSIDE == truth)


def three_dabs(strokes: np.ndarray, truth: np.ndarray) -> np.ndarray:
    """One dab in each structure, on the left ventricle's middle slice."""
    dabs = one_slice(truth, truth)
    plane = dabs[dabs.any(axis=(1, 2)).argmax()]
    for value in np.unique(plane[plane > 0]):
        plane[(plane == value) & ~_dab(plane == value)] = 0
    return dabs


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
            plane[_dab(true == value)] = value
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


def _dab(region: np.ndarray) -> np.ndarray:
    """Five pixels wide, in the deepest part of a region."""
    deepest = np.unravel_index(ndimage.distance_transform_edt(region).argmax(), region.shape)
    return region & (np.hypot(*(np.indices(region.shape) - np.array(deepest)[:, None, None])) <= 2)


def _cut(strokes: np.ndarray, values: tuple[int, ...], share: float) -> np.ndarray:
    """Keep the share of each stroke that lies to one side, a different side on each slice."""
    cut = strokes.copy()
    for k, plane in enumerate(cut):
        for value in values:
            j, i = np.nonzero(plane == value)
            dropped = np.argsort(j * np.sin(2.4 * k + value) + i * np.cos(2.4 * k + value))[int(len(j) * share) + 1 :]
            plane[j[dropped], i[dropped]] = 0
    return cut


HARDEST: dict[str, Painter] = {
    "A dab in each structure": three_dabs,
    "One slice": one_slice,
    "Three slices, rough": three_rough,
    "Three slices, tidy": three_tidy,
    "Three slices and crosses": three_slices,
    "Half length": half_length,
    "Wall stroke hugs the cavity": hugging_wall,
    "Wall stroke hugs the outer border": outer_wall,
}
"""The ways that the manual scores."""

PAINTERS: dict[str, Painter] = HARDEST | {
    "Every third slice": every_third_slice,
    "Three slices, computed strokes": three_computed,
    "Fat brush": fat_brush,
    "Careless brush": careless_brush,
    "Open outside stroke": open_outside,
    "No outside stroke": no_outside,
    "Dabs in the cavities": cavity_dabs,
    "Filled wall": filled_wall,
}
