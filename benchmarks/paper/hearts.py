"""The paper's cardiac experiments on one short-axis slice, with `clsm.segment`'s edge model and with graph cuts."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import binary_fill_holes, distance_transform_edt, label

import clsm
from clsm import LEFT_VENTRICLE, MYOCARDIUM, RIGHT_VENTRICLE
from clsm.phantom import heart_phantom

from ..data import Case
from ..metrics import dice


@dataclass(frozen=True, eq=False)
class Slice:
    image: np.ndarray
    strokes: np.ndarray
    truth: np.ndarray
    spacing: tuple[float, ...]

    @property
    def ventricles(self) -> tuple[np.ndarray, np.ndarray]:
        return self.truth == RIGHT_VENTRICLE, self.truth == LEFT_VENTRICLE

    def distance_to(self, mask: np.ndarray) -> np.ndarray:
        return distance_transform_edt(~mask, self.spacing)


@dataclass(frozen=True, eq=False)
class Trial:
    """A set-up and its result. Graph cuts have no initial contour, and their level set is ±1."""

    name: str
    inside: np.ndarray
    outside: np.ndarray
    initial: np.ndarray
    level_set: np.ndarray

    @property
    def mask(self) -> np.ndarray:
        return self.level_set < 0


def phantom_slice() -> Slice:
    phantom = heart_phantom(pixel_size=1)
    return Slice(phantom.image[3], phantom.strokes[3], phantom.truth[3], phantom.spacing[1:])


def middle_slice(case: Case) -> Slice:
    """The middle one of the slices that have strokes in both ventricles."""
    both = np.flatnonzero([{RIGHT_VENTRICLE, LEFT_VENTRICLE} <= set(np.unique(layer)) for layer in case.strokes])
    k = both[len(both) // 2]
    return Slice(case.image[k], case.strokes[k], case.truth[k], case.spacing[1:])


def two_ventricles(heart: Slice) -> list[Trial]:
    """From an ellipse around both ventricles. The ellipse and the septum's stroke are computed from the truth."""
    right, left = heart.ventricles
    initial, nothing = _ellipse_around(right | left, 1.02), np.zeros_like(left)
    septum = initial & (abs(heart.distance_to(right) - heart.distance_to(left)) < 1.5 * max(heart.spacing))
    inside = np.isin(heart.strokes, (RIGHT_VENTRICLE, LEFT_VENTRICLE)) & ~septum
    parameters = clsm.Parameters(model="edge")
    return [
        _level_set("No strokes", heart, nothing, nothing, initial, parameters),
        _level_set("Septum outside", heart, nothing, septum, initial, parameters),
        _level_set("Septum outside, cavities inside", heart, inside, septum, initial, parameters),
        _graph_cut(heart, inside, septum, initial),
    ]


def nested_borders(heart: Slice) -> list[Trial]:
    """The wall is outside, and both cavities and the thin fat around the wall are inside."""
    initial = _ellipse_around(heart.truth > 0, 1.15)
    depth = heart.distance_to(np.isin(heart.truth, (MYOCARDIUM, LEFT_VENTRICLE))) / max(heart.spacing)
    fat = (depth > 1) & (depth <= 2.3) & (heart.truth != RIGHT_VENTRICLE)
    inside, wall = fat | np.isin(heart.strokes, (RIGHT_VENTRICLE, LEFT_VENTRICLE)), heart.strokes == MYOCARDIUM
    parameters = clsm.Parameters(model="edge", edge_sensitivity=1000)
    return [_level_set("Level set", heart, inside, wall, initial, parameters), _graph_cut(heart, inside, wall, initial)]


def nested_overlaps(heart: Slice, trial: Trial) -> tuple[float, float]:
    """The Dice of the left cavity, and of the wall, which is the hole in the result's outer part."""
    left = heart.truth == LEFT_VENTRICLE
    numbers, _ = label(trial.mask)
    cavity = binary_fill_holes(np.isin(numbers, numbers[left & trial.inside]))
    wall = binary_fill_holes(trial.mask) & ~trial.mask & ~cavity
    return dice(cavity, left), dice(wall, heart.truth == MYOCARDIUM)


def _level_set(
    name: str, heart: Slice, inside: np.ndarray, outside: np.ndarray, initial: np.ndarray, parameters: clsm.Parameters
) -> Trial:
    result = clsm.segment(heart.image, inside, outside, initial=initial, spacing=heart.spacing, parameters=parameters)
    return Trial(name, inside, outside, initial, result.level_set)


def _graph_cut(heart: Slice, inside: np.ndarray, outside: np.ndarray, initial: np.ndarray) -> Trial:
    """As in the paper, a ring of outside seeds stands in for the initial contour."""
    depth = heart.distance_to(initial) / max(heart.spacing)
    outside = outside | ((depth > 1) & (depth <= 2.5))
    mask = clsm.graph_cut(heart.image, inside, outside, spacing=heart.spacing).mask
    return Trial("Graph cuts", inside, outside, np.zeros_like(initial), np.where(mask, -1.0, 1.0))


def _ellipse_around(mask: np.ndarray, factor: float) -> np.ndarray:
    """The ellipse with the mask's second moments that just holds it, enlarged by `factor`."""
    points = np.argwhere(mask)
    offsets = np.moveaxis(np.indices(mask.shape), 0, -1) - points.mean(axis=0)
    squares = np.einsum("...i,ij,...j", offsets, np.linalg.inv(np.cov(points.T)), offsets)
    return squares <= squares[mask].max() * factor**2
