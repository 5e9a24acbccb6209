"""Ways to paint one object. Each takes the reference mask, the spacing and a random generator.

They return strokes, 1 inside and 2 outside, and no stroke is wrong. The slices are near the object's fullest ones.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage
from skimage.morphology import skeletonize

Painter = Callable[[np.ndarray, Sequence[float], np.random.Generator], np.ndarray]


@dataclass(frozen=True)
class Canvas:
    """One slice. `gap` is the distance from the object's border in units of its radius there, negative inside."""

    strokes: np.ndarray
    gap: np.ndarray
    radius: float
    random: np.random.Generator

    def wobble(self) -> np.ndarray:
        """A smooth field from about −1 to 1, as from an unsteady hand."""
        knots = self.random.uniform(-1, 1, np.ceil(np.divide(self.gap.shape, self.radius)).astype(int) + 2)
        return ndimage.map_coordinates(knots, np.indices(self.gap.shape) / self.radius, order=1)

    def dab(self, where: np.ndarray, value: int) -> None:
        """Five pixels wide, at a random one of these places."""
        if where.any():
            centre = np.zeros_like(where)
            centre.flat[self.random.choice(np.flatnonzero(where))] = True
            brush = ndimage.binary_dilation(centre, iterations=2)
            self.strokes[brush & ((self.gap < 0) == (value == 1))] = value

    def click(self) -> None:
        self.dab(self.gap <= self.gap.min() / 2, 1)

    def line(self) -> None:
        """Along the middle of the object's deeper part."""
        core = self.gap * (1 + 0.3 * self.wobble()) <= 0.45 * self.gap.min()
        self.strokes[skeletonize(core)] = 1

    def outline(self, region: np.ndarray, kept: np.ndarray | bool = True) -> None:
        self.strokes[ndimage.binary_dilation(region) & ~region & kept] = 2

    def loop(self, gap: float, kept: np.ndarray | bool = True) -> None:
        region = ndimage.binary_dilation(self.gap < 0) | (self.gap < gap * (1 + 0.5 * self.wobble()))
        self.outline(ndimage.binary_fill_holes(region), kept)


def _on_slices(views: int, paint: Callable[[Canvas], None]) -> Painter:
    def painter(truth: np.ndarray, spacing: Sequence[float], random: np.random.Generator) -> np.ndarray:
        strokes = np.zeros(truth.shape, np.uint8)
        for canvas in _canvases(strokes, truth, spacing, views if len(truth) > 1 else 1, random):
            paint(canvas)
        return strokes

    return painter


def _canvases(
    strokes: np.ndarray, truth: np.ndarray, spacing: Sequence[float], views: int, random: np.random.Generator
) -> Iterator[Canvas]:
    for axis in range(views):
        areas = np.count_nonzero(truth, axis=tuple(other for other in range(3) if other != axis))
        index = random.choice(np.flatnonzero(areas >= 0.85 * areas.max()))
        mask, sizes = truth.take(index, axis), np.delete(spacing, axis)
        outer, inner = (ndimage.distance_transform_edt(each, sizes) for each in (~mask, mask))
        radius = np.sqrt(areas[index] * sizes.prod() / np.pi)
        yield Canvas(strokes[(slice(None),) * axis + (index,)], (outer - inner) / radius, radius / sizes.min(), random)


def _dabs(canvas: Canvas) -> None:
    canvas.click()
    for _ in range(3):
        canvas.dab((canvas.gap > 0.1) & (canvas.gap < 0.8), 2)


def _line_in_loop(gap: float) -> Callable[[Canvas], None]:
    def paint(canvas: Canvas) -> None:
        canvas.line()
        canvas.loop(gap)

    return paint


def _arcs(canvas: Canvas) -> None:
    canvas.line()
    canvas.loop(0.2, canvas.wobble() > -0.15)


def _box(canvas: Canvas) -> None:
    canvas.click()
    region = np.zeros(canvas.gap.shape, bool)
    region[ndimage.find_objects(ndimage.binary_dilation(canvas.gap < 0.1).view(np.uint8))[0]] = True
    canvas.outline(region)


PAINTERS: dict[str, Painter] = {
    "Click": _on_slices(1, Canvas.click),
    "Inside lines": _on_slices(3, Canvas.line),
    "Dabs": _on_slices(3, _dabs),
    "Arcs": _on_slices(3, _arcs),
    "Tight loops": _on_slices(3, _line_in_loop(0.07)),
    "Loose loops": _on_slices(3, _line_in_loop(0.6)),
    "One slice": _on_slices(1, _line_in_loop(0.25)),
    "Lasso": _on_slices(1, lambda canvas: canvas.loop(0.25)),
    "Boxes": _on_slices(3, _box),
}
