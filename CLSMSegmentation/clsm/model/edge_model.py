"""The paper's model: its flow alone, held by the image's edges and the barriers."""

from dataclasses import replace

import numpy as np

from .boxes import bounding_box, grown, margins_for
from .edges import edge_map
from .filters import blur, distance_to, quantile, signed_distance, step_within, thinned
from .flow import barrier_height, settled
from .patches import Patch
from .problem import Problem

ROOM = 16
"""The working region reaches this many voxels past the inside strokes and the initial contour."""


def solve_by_edges(problem: Problem, label: int) -> Patch | None:
    """Each painted slice on its own, and one between them from the blend of the results on either side, or in 3D."""
    if not problem.in_slices:
        return _flow(problem, label)
    parts = [part for _, part in problem.parts()]
    patches = {k: patch for k, part in enumerate(parts) if (patch := _flow(part, label))}
    if not patches:
        return None
    spacing, painted = parts[0].spacing, sorted(patches)
    level_set = np.full(problem.image.shape, barrier_height(spacing, forced=False), np.float32)
    for before, k in zip([painted[0], *painted], painted, strict=False):
        level_set[k, None][patches[k].box] = patches[k].level_set
        first, last = (signed_distance(level_set[end, None] < 0, spacing) for end in (before, k))
        for between in range(before + 1, k):
            blend = (k - between) * first + (between - before) * last < 0
            if patch := _flow(replace(parts[between], expected={label: blend}), label):
                patches[between], level_set[between, None][patch.box] = patch, patch.level_set
    box = grown(bounding_box(level_set < level_set.max()) or (slice(0, 1),) * 3, (1, 1, 1), level_set.shape)
    return Patch(label, box, level_set[box], all(patch.converged for patch in patches.values()))


def _flow(problem: Problem, label: int) -> Patch | None:
    """The flow from the expected region, or else from halfway between the strokes."""
    spacing, expected = problem.spacing, problem.expected.get(label, np.False_)
    if (core := bounding_box((problem.strokes == label) | expected)) is None:
        return None
    box = grown(core, margins_for(ROOM * min(spacing), spacing), problem.image.shape)
    inside = problem.strokes[box] == label
    outside = (problem.strokes[box] != 0) ^ inside
    if expected.any():
        start = signed_distance(problem.expected[label][box], spacing)
    else:
        near = distance_to(inside, spacing)
        start = np.maximum((near - distance_to(outside, spacing)) / 2, near - np.float32(0.75 * ROOM * min(spacing)))
    contrast = _in_contrast_units(problem.image[box], inside if inside.any() else start < 0)
    edge = edge_map(blur(contrast, problem.parameters.edge_scale, spacing), spacing, problem.parameters)
    return Patch(label, box, *settled(problem, inside, outside, None, edge, start=start))


def _in_contrast_units(image: np.ndarray, seeds: np.ndarray) -> np.ndarray:
    """The image with 0 at the seeds' median and ±1 at a typical distance from it. Hot voxels are cut off at ±2."""
    level = quantile(thinned(image[seeds]), 0.5)
    values = np.subtract(image, level, dtype=np.result_type(image.dtype, np.float32), order="C")
    deviation, middle = np.abs(thinned(values)), values[max((len(values) - 1) // 2 - 1, 0) : len(values) // 2 + 2]
    noise = step_within(middle, np.ones(middle.shape, bool), (1, 2))
    contrast = max(quantile(deviation, 0.75), quantile(deviation, 0.98) / 2, 4 * noise)
    values /= contrast or max(values.max(), -values.min()) or 1
    return np.clip(values, -2, 2, out=values).astype(np.float32, copy=False)
