"""A mark is a connected part of a stroke that lies on a wrong label. A mend is the correction that it causes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..model.boxes import Box, bounding_box, box_around, grown, placed
from ..model.filters import joined_to
from ..model.flow import settled
from ..model.problem import Problem

SURROUNDINGS = 32
"""The image and the labels are studied at least this many voxel widths around a mark."""


@dataclass(frozen=True, eq=False)
class Mark:
    """The `voxels`, one in each row, have the label `wrong` and must get `label`.

    The mend stays within `bounds`, which is the volume or one thick slice.
    """

    label: int
    wrong: int
    voxels: np.ndarray
    bounds: Box

    @cached_property
    def box(self) -> Box:
        return box_around(self.voxels)

    def around(self, lengths: float | np.ndarray, spacing: Sequence[float]) -> Box:
        """The mark's box with a margin in mm, which may differ from axis to axis."""
        margins = np.ceil(np.minimum(np.divide(lengths, spacing), 1e6)).astype(int).tolist()
        return tuple(
            slice(max(side.start - margin, end.start), min(side.stop + margin, end.stop))
            for side, margin, end in zip(self.box, margins, self.bounds, strict=True)
        )


@dataclass(frozen=True, eq=False)
class Mend:
    """The voxels that get the mark's label, as the mask `gained` on `box`.

    Attributes:
        seen: The mend depends only on the image and the labels in this box, and on its strokes if `saw_strokes`.
        depth: How many mm the mark lay from its label at most.
    """

    box: Box
    gained: np.ndarray
    seen: Box
    saw_strokes: bool = False
    depth: float = 0.0
    converged: bool = True
    leaked: bool = False


def solved(
    problem: Problem, mark: Mark, box: Box, evidence: np.ndarray, smoothness: float, own: np.ndarray, free: np.ndarray
) -> Mend:
    """Let the solver grow the mask `own` and the mark into the `free` voxels, as far as the evidence pays for it.

    All three arrays lie on `box`. The `smoothness` in mm holds unless the user has set one.
    """
    marked = mask_on(box, mark.voxels)
    part = grown(bounding_box(free & (evidence > 0) | marked) or (), (3, 3, 3), free.shape)
    force = evidence[part] / np.float32(problem.parameters.smoothness or smoothness)
    free, inside = free[part], (marked | own)[part]
    level_set, converged = settled(problem, inside, ~(free | inside), force)
    return Mend(placed(part, box), joined_to((level_set < 0) & free, marked[part]), box, converged=converged)


def mask_on(box: Box, voxels: np.ndarray) -> np.ndarray:
    """Those of the listed voxels that lie in `box`, as a mask on it."""
    mask = np.zeros([side.stop - side.start for side in box], bool)
    inner = voxels - [side.start for side in box]
    mask[tuple(inner[((inner >= 0) & (inner < mask.shape)).all(axis=1)].T)] = True
    return mask


def listed(box: Box, mask: np.ndarray) -> np.ndarray:
    """The voxels of a mask on `box`, one in each row."""
    return np.argwhere(mask) + [side.start for side in box]


def cut_values(values: np.ndarray, box: Box, bounds: Box) -> np.ndarray:
    """The values on those sides of `box` that are not sides of `bounds`. A region that reaches one may go on."""
    sides = []
    for axis, (side, end) in enumerate(zip(box, bounds, strict=True)):
        cuts = [0] * (side.start > end.start) + [-1] * (side.stop < end.stop)
        sides.append(values.swapaxes(0, axis)[cuts].ravel())
    return np.concatenate(sides)


def widened(mask: np.ndarray, voxels: int = 1) -> np.ndarray:
    from scipy.ndimage import maximum_filter

    return maximum_filter(mask, [2 * voxels + 1 if n > 1 else 1 for n in mask.shape])


def connected_runs(voxels: np.ndarray, kinds: np.ndarray) -> list[np.ndarray]:
    """Group the row numbers of `voxels` that touch and have equal rows in `kinds`. The largest group is first."""
    from scipy.sparse import coo_array, csgraph
    from scipy.spatial import KDTree

    pairs = KDTree(voxels).query_pairs(1, p=np.inf, output_type="ndarray")
    first, second = pairs[(kinds[pairs[:, 0]] == kinds[pairs[:, 1]]).all(axis=1)].T
    graph = coo_array((np.ones(len(first), bool), (first, second)), shape=(len(voxels),) * 2)
    runs = csgraph.connected_components(graph, directed=False)[1]
    return sorted(np.split(np.argsort(runs, kind="stable"), np.cumsum(np.bincount(runs))[:-1]), key=len, reverse=True)
