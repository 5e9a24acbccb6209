"""Finds the heart in a scanner's whole field of view, and asks the network what it sees there.

A small network surveys every slice on coarse pixels. The heart's pose follows from its labels, and the large network
then looks at the heart in that pose. The two were fitted separately, so they agree only on a real heart.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np
from scipy import ndimage, special

from ..structures import LEFT_VENTRICLE, MYOCARDIUM, OUTSIDE, RIGHT_VENTRICLE
from . import unet
from .pose import SURVEY_PIXEL, Pose, levelled, standardised
from .window import Window, between, greys_of, smoothed_for

STRUCTURES = (RIGHT_VENTRICLE, MYOCARDIUM, LEFT_VENTRICLE)

SLICE_GAP = 8.0
"""The network expects slices about this many mm apart. Thinner ones are shown to it as several interleaved stacks."""

FIELD = (48.0, 1000.0)
"""In mm, the narrowest and the widest field of view in which a human heart is looked for."""


def locate(
    stacks: Sequence[np.ndarray], spacing: Sequence[float], on_step: Callable[[], None]
) -> tuple[Window | None, float]:
    """The window on what looks most like a heart in some frames [k, j, i], and the Dice score of the two networks."""
    layers, shape, steps = unet.layers_of("survey"), stacks[0].shape[1:], spacing[1:]
    if not all(FIELD[0] <= n * h <= FIELD[1] for n, h in zip(shape, steps, strict=True)):
        return None, 0.0
    stacks = [stack[:: _stride(len(stack), spacing[0])] for stack in stacks]
    rough = _main_part(np.mean([_surveyed(layers, stack, steps) for stack in stacks], axis=0))
    if not (rough > 0.5).any(axis=(1, 2, 3)).all():
        return None, 0.0
    window, fine = (
        Window(Pose.of(rough, (SURVEY_PIXEL,) * 2), shape, steps),
        np.zeros((3, *stacks[0].shape), np.float32),
    )
    for stack in stacks:
        on_step()
        shares = special.softmax(scores(window, stack, SLICE_GAP), axis=3)[..., 1:]
        fine[:, :, window.box[0], window.box[1]] += window.back(shares, 0) / len(stacks)
    fine = _main_part(fine)
    if not (fine > 0.5).any(axis=(1, 2, 3)).all():
        return None, 0.0
    coarse = np.array([_on_survey_pixels(share, steps) for share in fine])
    overlaps = 2 * (coarse * rough).sum(axis=(1, 2, 3)) / (coarse**2 + rough**2).sum(axis=(1, 2, 3))
    return Window(Pose.of(fine, steps), shape, steps), float(overlaps.mean())


def scores(
    window: Window,
    stack: np.ndarray,
    gap: float,
    *,
    mirrored: bool = False,
    strokes: np.ndarray | None = None,
    guide: np.ndarray | None = None,
) -> np.ndarray:
    """The network's scores [k, row, column, label] in the window, for slices that lie `gap` mm apart.

    `guide` holds the labels of another frame. The network may be shown the mirror image, for a second opinion.
    """
    image = standardised(window.of_image(stack, greys_of(stack)))
    inputs = np.zeros((*image.shape, 8), np.float32)
    inputs[..., 0] = image
    if strokes is not None:
        for label in (*STRUCTURES, OUTSIDE):
            inputs[..., label] = 2 * window.of_strokes(strokes == label)
    if guide is not None:
        for label in STRUCTURES:
            inputs[..., OUTSIDE + label] = window.of_mask(guide == label)
    rows, stride = slice(None, None, -1 if mirrored else 1), _stride(len(stack), gap)
    result = np.empty((*image.shape, 4), np.float32)
    for first in range(stride):
        result[first::stride, rows] = unet.run(unet.layers_of("heart"), inputs[first::stride, rows])
    return result


def _stride(count: int, gap: float) -> int:
    return max(min(round(SLICE_GAP / gap - 0.25), count // 6), 1)


def _surveyed(layers: unet.Layers, stack: np.ndarray, steps: Sequence[float]) -> np.ndarray:
    """The share [structure, k, j, i] of each structure, on the survey's pixels."""
    image = _on_survey_pixels(smoothed_for(between(stack, greys_of(stack)), SURVEY_PIXEL, steps), steps)
    rows, columns = image.shape[1:]
    padded = levelled(np.pad(image, ((0, 0), (0, -rows % 16), (0, -columns % 16))))
    shares = special.softmax(unet.run(layers, padded[..., None]), axis=3)
    return np.moveaxis(shares[:, :rows, :columns, 1:], 3, 0)


def _on_survey_pixels(stack: np.ndarray, steps: Sequence[float]) -> np.ndarray:
    scale = SURVEY_PIXEL / np.array(steps)
    shape = ((np.array(stack.shape[1:]) - 1) / scale + 1).astype(int)
    return np.array([ndimage.affine_transform(plane, np.diag(scale), output_shape=shape, order=1) for plane in stack])


def _main_part(shares: np.ndarray) -> np.ndarray:
    """The shares within the connected region that holds the most left ventricle."""
    parts = ndimage.label(shares.sum(axis=0) > 0.3)[0]
    return shares * (parts == 1 + np.bincount(parts.ravel(), shares[1:].sum(axis=0).ravel(), 2)[1:].argmax())
