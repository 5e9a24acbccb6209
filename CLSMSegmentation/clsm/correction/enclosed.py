"""Mends a mistake that clear edges enclose. The image shows all of it, so a dab is enough."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..model.boxes import Box, bounding_box, grown, placed
from ..model.distances import geodesic
from ..model.filters import blur, joined_to, quantile
from ..model.problem import Problem
from .marks import SURROUNDINGS, Mark, Mend, cut_values, mask_on, solved, widened

Likeness = Callable[[np.ndarray], np.ndarray]

CLEAR = 3.0
"""An edge is clear if its step is this many times the spread of the intensities on the label's side."""

BRIDGE = 2
"""A correction does not spread through a neck whose radius is below about this many voxel widths."""

SOLID = 0.7
"""To be more than a bridge, this share of a voxel's neighbourhood must look like the mark."""

RIM = 3 * BRIDGE
"""The mend may reach this many voxel widths beyond the solid part of the mistake, into its rim and corners."""

LARGEST = 2.0
"""Tissue that is over this many times as large as either label around it is a whole organ, and no mistake."""

FARTHEST = 8.0
"""In a volume, a mistake reaches at most this many times as far from the label as its mark does."""


def likeness_of(image: np.ndarray, labels: np.ndarray, mark: Mark, box: Box) -> Likeness | None:
    """A function that gives 1 for the mark's intensity, and -1 for that just beyond the label's border in `box`.

    It is None unless the mark looks like its label, and the label's border mostly lies on a clear edge.
    """
    marked = image[tuple(mark.voxels.T)]
    sample = (slice(None, None, math.ceil(np.cbrt(image[box].size) / SURROUNDINGS)),) * 3
    image, own, other = image[box][sample], labels[box][sample] == mark.label, labels[box][sample] == mark.wrong
    near, beyond = image[own & widened(other, BRIDGE)], image[other & widened(own, BRIDGE)]
    if not near.size:
        return None
    level = quantile(marked, 0.5)
    step = abs(quantile(beyond, 0.5) - level)
    spread = max(quantile(np.abs(values.astype(float) - level), 0.5) for values in (marked, near))
    if step <= CLEAR * spread:
        return None
    return lambda values: np.maximum(1 - 2 * np.abs(values.astype(float) - level) / step, -1).astype(np.float32)


def enclosed(problem: Problem, labels: np.ndarray, mark: Mark, likeness: Likeness) -> tuple[Mend | None, Box]:
    """The mend, if the mark's tissue adjoins its label and ends at edges or other labels, and the box searched."""
    spacing, value, width = problem.spacing, problem.strokes[tuple(mark.voxels[0])], min(problem.spacing)
    for times in (1, 2, 4) if problem.in_slices else (1, 2):
        box = mark.around(times * SURROUNDINGS * width, spacing)
        evidence, own, strokes = likeness(problem.image[box]), labels[box] == mark.label, problem.strokes[box]
        free = (labels[box] == mark.wrong) & ((strokes == 0) | (strokes == value))
        like = free & (evidence > 0)
        marked = mask_on(box, mark.voxels)
        body = joined_to(like & (blur(like, BRIDGE * width, spacing) > SOLID), marked)
        size = np.count_nonzero(body)
        if size > LARGEST * min(np.count_nonzero(own), np.count_nonzero(free) - size):
            break
        if not cut_values(body, box, mark.bounds).any():
            part = grown(bounding_box(body) or (), [RIM + 1] * 3, body.shape)
            near, own = RIM - geodesic(body[part], spacing) / width, own[part]
            if not (near[own] > 0).any():
                break
            away = geodesic(own, spacing)
            if not problem.in_slices and away[body[part]].max() > FARTHEST * away[marked[part]].max():
                break  # The mark only moves the border a little, and the tissue goes on as another organ.
            found = solved(
                problem, mark, placed(part, box), np.minimum(evidence[part], near), width / 2, own, free[part]
            )
            return replace(found, seen=box, saw_strokes=True), box
        problem.on_step()
    return None, box
