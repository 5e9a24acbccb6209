"""What a model gives back, and how several objects share the grid."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from .boxes import Box, shared, within
from .filters import blur


@dataclass(frozen=True, eq=False)
class Patch:
    """One object's level set on a box that was solved. Where it has no patch, the grid is outside.

    Attributes:
        guess: If much of the border is a guess and may have leaked, the axis and index of the slice to paint next.
    """

    label: int
    box: Box
    level_set: np.ndarray
    converged: bool
    guess: tuple[int, int] | None = None


def paint_labels(labels: np.ndarray, patches: Iterable[Patch]) -> np.ndarray:
    """Write each patch's label where its level set is negative."""
    for patch in patches:
        np.copyto(labels[patch.box], patch.label, where=patch.level_set < 0)
    return labels


def in_common(first: Patch, second: Patch) -> tuple[np.ndarray, np.ndarray]:
    """Views of both level sets on the voxels that they share. There may be none."""
    box = shared(first.box, second.box) or (slice(0, 0),) * len(first.box)
    return first.level_set[within(box, first.box)], second.level_set[within(box, second.box)]


def close_gaps(own: np.ndarray, other: np.ndarray) -> None:
    """Give each voxel in a gap that is narrower than a voxel to the nearer of two level sets."""
    gap = (own >= 0) & (other >= 0) & (own + other < max(own.max(initial=0), other.max(initial=0)))
    middle = (own[gap] + other[gap]) / 2 + np.float32(1e-6) * (own[gap] == other[gap])
    own[gap] -= middle
    other[gap] -= middle


def share_out(own: np.ndarray, other: np.ndarray, in_slices: bool) -> None:
    """Give each voxel that two level sets claim to the one that is the lower around it."""
    if (both := (own < 0) & (other < 0)).any():
        lead = blur(own - other, 1, (np.inf if in_slices else 1, 1, 1))[both] / 2
        lead[lead == 0] = -1e-6
        own[both], other[both] = lead, -lead
