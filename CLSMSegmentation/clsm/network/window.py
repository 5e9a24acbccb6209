"""Resamples between a scanner's slices and the network's view of them."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import ndimage, sparse

from .pose import RADIUS, SIDE, Pose


class Window:
    """The view of a heart in `pose`, on slices of a `shape` (j, i) whose pixels measure `steps` mm.

    Views are [k, row, column, ...] with the base first. Stacks are [k, j, i] in the scanner's order.

    Attributes:
        box: The part of each slice that the view covers.
    """

    def __init__(self, pose: Pose, shape: Sequence[int], steps: Sequence[float]) -> None:
        self.pose, self._steps = pose, np.array(steps)
        self._order = slice(None, None, 1 if pose.base_first else -1)
        axes, centre, middle = pose.axes(False) / self._steps[:, None], pose.centre / self._steps, (SIDE - 1) / 2
        points = (np.indices((SIDE, SIDE)).reshape(2, -1).T - middle) @ axes.T + centre
        low = np.clip(np.floor(points.min(axis=0)), 0, np.subtract(shape, 1)).astype(int)
        high = np.clip(np.ceil(points.max(axis=0)) + 1, low + 1, shape).astype(int)
        self.box = tuple(map(slice, low.tolist(), high.tolist()))
        self._shape = tuple(high - low)
        pixels = np.indices(self._shape).reshape(2, -1).T + low
        self._there = _bilinear(points - low, self._shape)
        self._back = _bilinear((pixels - centre) @ np.linalg.inv(axes).T + middle, (SIDE, SIDE))

    def of_image(self, stack: np.ndarray, greys: tuple[float, float]) -> np.ndarray:
        """The view of an image, from 0 to 1 between the two `greys`."""
        return self._view(
            smoothed_for(between(stack[:, self.box[0], self.box[1]], greys), self.pose.radius / RADIUS, self._steps)
        )

    def of_mask(self, mask: np.ndarray) -> np.ndarray:
        """The share of each pixel of the view that lies in a mask."""
        return self._view(mask[:, self.box[0], self.box[1]].astype(np.float32))

    def of_strokes(self, mask: np.ndarray) -> np.ndarray:
        """The view of some strokes. On small pixels they are widened first, so that the view does not miss them."""
        widths = np.maximum(np.rint(self.pose.radius / RADIUS / self._steps), 1).astype(int)
        return (
            self._view(ndimage.maximum_filter(mask[:, self.box[0], self.box[1]], (1, *widths)).astype(np.float32)) > 0.3
        )

    def back(self, view: np.ndarray, beyond: float) -> np.ndarray:
        """A view [k, row, column, channel] as [channel, k, j, i] on the box. Where the view ends, it is `beyond`."""
        columns = (view[self._order] - np.float32(beyond)).transpose(1, 2, 3, 0).reshape(SIDE * SIDE, -1)
        return np.add((self._back @ columns).T, np.float32(beyond), order="C").reshape(-1, len(view), *self._shape)

    def _view(self, cropped: np.ndarray) -> np.ndarray:
        return (self._there @ cropped.reshape(len(cropped), -1).T).T.reshape(-1, SIDE, SIDE)[self._order]


def greys_of(stack: np.ndarray) -> tuple[float, float]:
    """The darkest and the brightest grey that count. ACDC's images are cut off at the same share."""
    step = max(max(stack.shape[1:]) // 128, 1)
    low, high = np.percentile(stack[:, ::step, ::step].astype(float), [1, 99])
    return float(low), float(high)


def between(stack: np.ndarray, greys: tuple[float, float]) -> np.ndarray:
    low, high = greys
    return np.clip((stack - np.float64(low)) / (high - low or 1), 0, 1).astype(np.float32)


def smoothed_for(stack: np.ndarray, pixel: float, steps: Sequence[float] | np.ndarray) -> np.ndarray:
    """The slices without the detail that pixels of this many mm cannot hold."""
    return ndimage.gaussian_filter(stack, (0, *0.4 * np.sqrt(np.maximum((pixel / np.array(steps)) ** 2 - 1, 0))))


def _bilinear(points: np.ndarray, shape: Sequence[int]) -> sparse.csr_array:
    """The matrix that samples a flattened image at `points` [n, (row, column)]. Past the image it gives 0."""
    corners = np.floor(points).astype(int)[:, None] + np.array([[0, 0], [0, 1], [1, 0], [1, 1]])
    weights = ((1 - np.abs(points[:, None] - corners)) * (corners >= 0) * (corners < shape)).prod(axis=2)
    columns = np.ravel_multi_index((corners[..., 0], corners[..., 1]), tuple(shape), mode="clip")
    parts = weights.ravel().astype(np.float32), columns.ravel(), np.arange(0, weights.size + 1, 4)
    return sparse.csr_array(parts, shape=(len(points), shape[0] * shape[1]))
