"""The step that makes every heart: from an expected heart and the strokes to three constrained level sets.

    force = -depth / SHAPE, within ±1

`depth` is the signed distance to where a border is expected. It may come from the network, from outlines that were
traced around the strokes, or from another frame. The strokes are the barriers.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Collection
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from ..correction.expected import corrected_copy
from ..model.boxes import Box, bounding_box, grown, joined, placed, within
from ..model.cache import remembered
from ..model.edges import edge_map
from ..model.filters import blur, quantile
from ..model.flow import force_of, settled
from ..model.patches import Patch, in_common
from ..model.problem import Problem
from ..structures import LEFT_VENTRICLE, MYOCARDIUM, OUTSIDE, RIGHT_VENTRICLE
from .contrast import BLOOD_SHARE, FAINT
from .priors import HeartPriors
from .strokes import VENTRICLES

CAVITY, WALL, RIGHT_CAVITY = range(3)
ENCLOSED = ((LEFT_VENTRICLE,), (LEFT_VENTRICLE, MYOCARDIUM), (RIGHT_VENTRICLE,))
"""The labels within each of the three borders. The last one is the label that the border adds."""

SHAPE = 2.2
"""An expected border pulls at full strength from this many mm off."""

SMOOTHNESS = 0.7
"""The default of `Parameters.smoothness`, in mm."""


@dataclass(frozen=True, eq=False)
class Expected:
    """Where a heart is expected in a stack.

    Attributes:
        box: The part (j, i) of each slice that the arrays cover.
        image: [k, j, i], with muscle at 0 and blood at 1.
        depths: [border, k, j, i], about the distance in mm to each border, and negative inside it.
    """

    box: Box
    image: np.ndarray
    depths: np.ndarray

    @property
    def labels(self) -> np.ndarray:
        return labels_of(self.depths)

    @property
    def mass(self) -> int:
        """The number of voxels in the wall."""
        return int(np.count_nonzero(self.labels == MYOCARDIUM))

    def with_mass(self, mass: int) -> Expected:
        """The same with the wall's outer border moved evenly towards that `mass`, by no more than SHAPE / 2."""
        outer = self.depths[WALL][self.depths[CAVITY] >= 0]
        if not 0 < mass < outer.size:
            return self
        depths = self.depths.copy()
        depths[WALL] -= np.clip(np.partition(outer, mass)[mass], -SHAPE / 2, SHAPE / 2)
        return replace(self, depths=depths)

    def covering(self, strokes: np.ndarray) -> Expected:
        """The same on a box that also holds every inside stroke."""
        extent = bounding_box((strokes % OUTSIDE).any(axis=0))
        box = self.box if extent is None else joined(self.box, extent)
        if box == self.box:
            return self
        pads = [
            (part.start, side.stop - side.start - part.stop)
            for part, side in zip(within(self.box, box), box, strict=True)
        ]
        depths = np.pad(self.depths, [(0, 0), (0, 0), *pads], constant_values=SHAPE)
        return Expected(box, np.pad(self.image, [(0, 0), *pads]), depths)


def labels_of(depths: np.ndarray) -> np.ndarray:
    return np.select(list(depths < 0), [np.uint8(each[-1]) for each in ENCLOSED], np.uint8(0))


def solve_stack(
    problem: Problem,
    expected: Expected,
    wanted: Collection[int],
    priors: HeartPriors,
    progress: Callable[[float], None] = lambda _: None,
) -> list[Patch]:
    """The patches of the `wanted` labels: on each slice, or in 3D if the problem asks for that."""
    expected, spacing, patches = expected.covering(problem.strokes), problem.spacing, []
    problem = replace(problem, image=expected.image, strokes=problem.strokes[:, expected.box[0], expected.box[1]])
    depths, converged = _bent_depths(replace(problem, in_slices=True), expected, wanted)
    if not problem.in_slices:
        depths = np.array(
            [blur(each, min(spacing), (spacing[0], np.inf, np.inf)) for each in depths.clip(-SHAPE, SHAPE)]
        )
    for (slices, *_), part in problem.parts():
        problem.on_step()
        box = (slices, *expected.box)
        solve = functools.partial(_solve, part, depths[:, slices], box, wanted, priors)
        key = *(side.start for side in box), spacing, problem.in_slices, problem.parameters, priors, tuple(wanted)
        patches += remembered(problem.cache, key, [part.strokes, depths[:, slices], part.image], solve)
        progress(slices.stop / (len(problem.image) + 1))
    return patches if converged else [replace(patch, converged=False) for patch in patches]


def _bent_depths(problem: Problem, expected: Expected, wanted: Collection[int]) -> tuple[np.ndarray, bool]:
    """The expected depths, at full force where a correction changes the side, and whether the corrections settled."""
    if not problem.strokes.any():
        return expected.depths, True
    before, strokes = expected.labels, problem.strokes
    if MYOCARDIUM not in wanted:  # An outside stroke may then run in the wall.
        before[before == MYOCARDIUM] = 0
    # Near the apex, a stroke opens a small cavity in a closed wall. It does not rename the whole wall.
    closed = (before == MYOCARDIUM) & ~(before == LEFT_VENTRICLE).any(axis=(1, 2), keepdims=True)
    opened = ndimage.maximum_filter(strokes == LEFT_VENTRICLE, (1, 3, 3)) & closed & (strokes != MYOCARDIUM)
    after, converged, _ = corrected_copy(problem, np.where(opened, np.uint8(LEFT_VENTRICLE), before), VENTRICLES)
    for label in wanted:  # On a slice that lacked it, a structure grows no farther than it lies on the slices beside.
        known = before == label
        if (new := (after == label) & ~known.any(axis=(1, 2), keepdims=True)).any() and known.any():
            room = ndimage.maximum_filter(known, (3, 1, 1)) | ndimage.maximum_filter(strokes == label, (1, 5, 5))
            after = np.where(new & ~room, before, after)
    changed, depths = np.nonzero((after != before) | (strokes != 0)), expected.depths.copy()
    for depth, enclosed in zip(depths, ENCLOSED, strict=True):
        inside = np.isin(after[changed], enclosed)
        depth[changed] = np.where(inside == (depth[changed] < 0), depth[changed], np.where(inside, -SHAPE, SHAPE))
    return depths, converged


def _solve(problem: Problem, depths: np.ndarray, box: Box, wanted: Collection[int], priors: HeartPriors) -> list[Patch]:
    """One level set for each border, from the inside out, on one slice or in 3D."""
    strokes, parameters = problem.strokes, problem.parameters
    painted, enclosed = strokes != 0, np.zeros(strokes.shape, bool)
    patches: list[Patch] = []
    for border, (depth, (*_, label)) in enumerate(zip(depths, ENCLOSED, strict=True)):
        inside = (strokes == label) | (enclosed if border == WALL else False)
        if border == RIGHT_CAVITY:
            depth = np.maximum(depth, -depths[WALL])
        core = bounding_box((depth < 0) | inside)
        if core is None or (label not in wanted and border != CAVITY):
            continue
        part = grown(core, (3, 3, 3), strokes.shape)
        image, pull = problem.image[part], np.clip(depth[part] * np.float32(-1 / SHAPE), -1, 1)
        if priors.papillary == "mass" and border != WALL:
            blood = max(quantile(problem.image[(depth < 0) | inside], BLOOD_SHARE), FAINT)
            pull = np.minimum(pull, np.clip(4 * image / blood - 2, -1, 1))
        outside = (painted | enclosed if border == RIGHT_CAVITY else painted) > inside
        edge = edge_map(blur(image, parameters.edge_scale, problem.spacing), problem.spacing, parameters)
        force = force_of(problem, pull, parameters.smoothness or SMOOTHNESS * priors.size)
        patch = Patch(label, placed(part, box), *settled(problem, inside[part], outside[part], force, edge))
        enclosed[part] |= patch.level_set < 0
        for own, other in (in_common(patch, earlier) for earlier in patches):  # Take out what lies within.
            np.maximum(own, -other, out=own)
        patches.append(patch)
    return [patch for patch in patches if patch.label in wanted]
