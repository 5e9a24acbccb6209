"""Mends one mistake. The mark's label grows from its present border, and the solver decides where it stops.

The mark is taken to lie in the middle of the mistake. So its depth, which is its distance from its label, is half of
the mistake's width. A voxel's evidence for the mark's label is

    START − d_label / depth − d_mark · (ALONG / length + ASIDE / depth) + APPEARANCE · appearance

where d_label and d_mark are its distances from the label and from the mark. Two kinds of mistake are mended in
other ways: those that are `enclosed` by clear edges, and a `new_part` far from its label.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..model.boxes import Box, joined
from ..model.distances import geodesic
from ..model.filters import blur, thinned
from ..model.problem import Problem
from ..model.rays import read_rays
from ..model.terms.appearance import Appearance, Contrast
from .enclosed import enclosed, likeness_of
from .marks import SURROUNDINGS, Mark, Mend, mask_on, solved
from .new_part import new_part

START = 1.75
"""The border moves at most this many depths, unless the image draws it further."""

ALONG, ASIDE = 3.6, 0.14
"""How fast the evidence fades away from the mark, for each of its lengths and for each of its depths."""

APPEARANCE = 0.35
"""The weight of how much a voxel looks like the mark, and unlike the voxels beyond the mistake."""

SMOOTHNESS = 0.35
"""The default smoothness, in depths."""

DETACHED = 3.0
"""A mark is on a part of its own if its label lies more than this many radii of the mark's tissue away."""

BETWEEN = 0.1
"""A third label gives way if it fills this share of the paths from the mark to its label."""


def mend(problem: Problem, labels: np.ndarray, mark: Mark, kept: np.ndarray) -> Mend:
    """The voxels that get the mark's label. Those listed in `kept` are strokes of other labels, and never do."""
    spacing = problem.spacing
    farthest = functools.cache(lambda: DETACHED * read_rays(problem, mark.voxels, mark.voxels[:0])[2])

    def own(box: Box) -> np.ndarray:
        return labels[box] == mark.label

    def rest(box: Box) -> np.ndarray:
        return labels[box] != mark.wrong

    seen = mark.around(SURROUNDINGS * min(spacing), spacing)
    likeness = likeness_of(problem.image, labels, mark, seen)
    if likeness:
        whole, seen = enclosed(problem, labels, mark, likeness)
        if whole:
            return whole
    source, depths = own, _depths(mark, own, spacing, farthest if mark.label else lambda: math.inf)
    if depths is None and mark.wrong:  # The mark renames a part, whose own border says how large it is.
        source, depths = rest, _depths(mark, rest, spacing, lambda: math.inf)
    if depths is None:
        return new_part(problem, labels, mark, seen, farthest())
    depth = float(depths.mean())
    box = mark.around(max(START / _fading(mark, depth, spacing), depths.max()), spacing)
    image, marked, inside = problem.image[box], mask_on(box, mark.voxels), source(box)
    from_label, from_mark = geodesic(inside, spacing), geodesic(marked, spacing)
    losers = _losers(labels[box], mark, from_label, from_mark)
    if len(losers) > 1:  # A label between the mark and its own, such as a wall, does not make the mistake wider.
        depth = min(depth, float(geodesic(rest(box), spacing)[marked].mean()))
        from_label = np.maximum(from_label - np.float32(depths.mean() - depth), 0)
    free = np.isin(labels[box], losers) & ~inside & ~mask_on(box, kept)
    evidence = START - from_label / depth - _fading(mark, depth, spacing) * from_mark
    beyond = free & (from_label > 2 * depth)
    evidence += APPEARANCE * _appearance(image, marked, beyond if beyond.any() else ~inside, spacing)
    found = solved(problem, mark, box, evidence, SMOOTHNESS * depth, inside, free)
    return replace(found, seen=joined(seen, box), saw_strokes=bool(likeness), depth=float(depths.max()))


def _fading(mark: Mark, depth: float, spacing: tuple[float, ...]) -> float:
    """How much evidence is lost with each mm from the mark. The mistake is one depth longer than it at either end."""
    length = math.hypot(*np.ptp(mark.voxels, axis=0) * spacing) + min(spacing) + 2 * depth
    return ALONG / length + ASIDE / depth


def _depths(
    mark: Mark, source: Callable[[Box], np.ndarray], spacing: tuple[float, ...], farthest: Callable[[], float]
) -> np.ndarray | None:
    """How many mm each voxel of the mark lies from the mask `source(box)`. None if that is beyond `farthest()`."""
    margin = near = SURROUNDINGS / 8 * min(spacing)
    while True:
        box = mark.around(margin, spacing)
        if (mask := source(box)).any():
            depths = geodesic(mask, spacing)[mask_on(box, mark.voxels)]
            if depths.min() > near and depths.min() > farthest():
                return None
            if depths.max() <= margin or box == mark.bounds:
                return depths
        elif box == mark.bounds or margin > farthest():
            return None
        margin *= 2


def _losers(present: np.ndarray, mark: Mark, from_label: np.ndarray, from_mark: np.ndarray) -> np.ndarray:
    """The labels that may lose voxels: the one under the mark, and those between the mark and its own label."""
    between = present[(from_label > 0) & (from_label + from_mark <= 1.01 * np.median(from_label[from_mark == 0]))]
    values, counts = np.unique(between, return_counts=True)
    return np.union1d(values[counts > BETWEEN * len(between)], mark.wrong)


def _appearance(image: np.ndarray, marked: np.ndarray, beyond: np.ndarray, spacing: tuple[float, ...]) -> np.ndarray:
    """From -1 to 1, how much more common each voxel's intensity is on the mark than `beyond` the mistake."""
    contrast = Contrast.between(image[marked], thinned(image[beyond], 5000), thinned(image, 5000))
    looks = Appearance(blur(contrast(image), min(spacing), spacing), marked, beyond, beyond)
    return looks.of_cells(looks.table)
