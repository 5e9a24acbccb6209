"""The strokes of a stack as points, and whether they describe a slice or only correct it.

A user who describes a slice paints a cavity and surrounds it with other strokes. A user who corrects one adds a dab.
So a slice counts as described if a ventricle's stroke is surrounded about as fully as on the best slice. The outline of
any other slice comes from its neighbours, and its strokes then bend it.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from ..structures import LEFT_VENTRICLE, MYOCARDIUM, OUTSIDE, RIGHT_VENTRICLE
from . import curves

LEFT, RIGHT = 0, 1
VENTRICLES = ((LEFT_VENTRICLE, MYOCARDIUM), (RIGHT_VENTRICLE,))
"""The labels of LEFT and RIGHT, innermost first."""

LACK = 0.3
"""On a slice that they describe, strokes may enclose this share of a turn less than on the best one."""

_SECTORS = 24
_IN_SLICE = np.pad(np.ones((1, 3, 3)), ((1, 1), (0, 0), (0, 0)))


class Strokes:
    """The strokes `array` [k, j, i], whose pixels measure `spacing` (j, i).

    Main strokes run along the middle of a structure and describe it. The others lie beside them and only correct it.

    Attributes:
        index: The (k, j, i) of every pixel of the main strokes.
        labels, points: Its value, and its position x + iy in mm.
    """

    def __init__(self, array: np.ndarray, spacing: Sequence[float], *, main_only: bool = True) -> None:
        self.array = array
        k, j, i = np.unravel_index(np.flatnonzero(array != 0), array.shape)
        labels, points = array[k, j, i].astype(np.intp), i * spacing[1] + 1j * j * spacing[0]
        main = np.ones(len(k), bool)
        if main_only and k.size:
            pieces = np.zeros(len(k), np.intp)  # Pixels of one value that are joined within a slice share a number.
            for label in np.unique(labels):
                pieces[labels == label] = pieces.max() + ndimage.label(array == label, _IN_SLICE)[0][array == label]
            main = _are_main(k, labels, points, pieces)
        self.index, self.labels, self.points = (k[main], j[main], i[main]), labels[main], points[main]

    def of(self, k: int, label: int) -> np.ndarray:
        """The points of a label on one slice."""
        first, stop = np.searchsorted(self.index[0], (k, k + 1))
        return self.points[first:stop][self.labels[first:stop] == label]

    def support(self, planes: np.ndarray, label: int) -> np.ndarray:
        """The convex hull of a label's strokes on each of the planes. It is far below 0 where there are none."""
        return np.array([curves.along_directions(self.of(k, label)).max(axis=0, initial=-1e6) for k in planes])

    def enclosure(self, label: int, by: Sequence[int]) -> np.ndarray:
        """For each slice, the share of a turn around a label's strokes in which those `by` lie, or -1 without any."""
        k, own, slices = self.index[0], self.labels == label, len(self.array)
        count = np.bincount(k[own], minlength=slices)
        x, y = (np.bincount(k[own], part[own], slices) for part in (self.points.real, self.points.imag))
        centres = (x + 1j * y) / np.maximum(count, 1)
        other = (1 << self.labels) & flag(*by) > 0
        met = np.zeros((slices, _SECTORS), bool)
        met[k[other], _sectors(self.points[other] - centres[k[other]])] = True
        return np.where(count > 0, met.mean(axis=1), -1)

    def described(self) -> np.ndarray:
        """[ventricle, k]: whether the strokes surround the ventricle there nearly as well as on its best slice."""
        left = LEFT_VENTRICLE if LEFT_VENTRICLE in self.labels else MYOCARDIUM
        around_left = self.enclosure(left, [OUTSIDE] if left == MYOCARDIUM else [RIGHT_VENTRICLE, MYOCARDIUM, OUTSIDE])
        if left == LEFT_VENTRICLE and MYOCARDIUM in self.labels:  # Corrections outside the wall can add up to a loop.
            around_left = (around_left + self.enclosure(left, [MYOCARDIUM])) / 2
        enclosure = np.array([around_left, self.enclosure(RIGHT_VENTRICLE, [LEFT_VENTRICLE, MYOCARDIUM, OUTSIDE])])
        return (enclosure >= 0) & (enclosure >= enclosure.max(axis=1, keepdims=True) - LACK)


def flag(*labels: int) -> int:
    """One bit for each of these labels."""
    return sum(1 << label for label in labels)


def _are_main(k: np.ndarray, labels: np.ndarray, points: np.ndarray, pieces: np.ndarray) -> np.ndarray:
    """Which pixels belong to main strokes."""
    main, sizes = np.ones(len(k), bool), np.bincount(pieces)
    groups = k * (OUTSIDE + 1) + labels
    several = np.flatnonzero(np.bincount(groups[np.unique(pieces, return_index=True)[1]]) > 1).tolist()
    for plane, label in sorted((divmod(group, OUTSIDE + 1) for group in several), key=lambda each: each[1] % 2):
        here = k == plane
        own = np.flatnonzero(here & (labels == label))
        if label in (MYOCARDIUM, OUTSIDE):  # Of the strokes that lie side by side in a ring, the longest counts.
            sectors, longest = _sectors(points[own] - points[own].mean()), np.zeros(_SECTORS, int)
            np.maximum.at(longest, sectors, sizes[pieces[own]])
            votes = np.where(sizes[pieces[own]] < longest[sectors], -1, 1)
            main[own] = np.bincount(pieces[own], votes)[pieces[own]] > 0
        elif (others := points[here & main & (labels != label)]).size:
            # A cavity has one main stroke, which is long and far from the others.
            clearance = np.abs(points[own, None] - others[:: len(others) // 100 + 1]).min(axis=1)
            main[own] = pieces[own] == np.bincount(pieces[own], clearance**2).argmax()
    return main


def _sectors(spokes: np.ndarray) -> np.ndarray:
    return np.rint(np.angle(spokes) * (_SECTORS / 2 / np.pi)).astype(int) % _SECTORS
