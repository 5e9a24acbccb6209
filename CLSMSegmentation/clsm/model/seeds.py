"""Seeds for the region force. Strokes are seeds; an initial contour or a guess adds more, which bind nothing."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .filters import blur, quantile, signed_distance, thinned
from .problem import Guess

SLACK = 4.0
"""How many voxels a guess or an initial contour may be off."""


def core_of(depth: np.ndarray, spacing: Sequence[float]) -> np.ndarray:
    """The part of a region that stays inside it if its border is off. `depth` is its signed distance."""
    return depth <= max(-SLACK * min(spacing), depth.min() / 2) if depth.min() < 0 else depth < 0


def from_guess(
    image: np.ndarray, mask: np.ndarray, guess: Guess, spacing: Sequence[float]
) -> tuple[np.ndarray, np.ndarray]:
    """Inside seeds where the guess's core looks like the object, and outside seeds well clear of it."""
    depth = signed_distance(mask, spacing)
    alike = guess.resembles(blur(image - np.float64(guess.level), min(spacing), spacing) + np.float64(guess.level))
    return core_of(depth, spacing) & alike, depth > SLACK * min(spacing)


def from_initial(
    image: np.ndarray, initial: np.ndarray, inside: np.ndarray, outside: np.ndarray, spacing: Sequence[float]
) -> tuple[np.ndarray, np.ndarray]:
    """Inside seeds where the contour holds the object's intensities, and outside seeds around it if it encloses them.

    Intensities fall in two classes. The object's is that of the inside strokes or, without any, the one that is more
    common within the contour than around it.
    """
    depth = signed_distance(initial, spacing)
    slack = SLACK * min(spacing)
    values = blur(image - np.float64(quantile(image[initial], 0.5)), min(spacing), spacing)
    bright = values > _otsu(values)
    within, around = initial & ~outside, (depth > 0) & (depth <= slack)
    if inside.any():
        lead = bright[inside].mean() - 0.5
    else:
        share = bright[within].mean() if within.any() else 0.5
        lead = share - bright[around].mean() if around.any() else 0.0
        lead = lead if abs(lead) > 0.05 else share - 0.5
    alike = bright if lead > 0 else ~bright
    encloses = around.any() and alike[around].mean() < 0.5 and not (inside & (depth > 0)).any()
    return within & alike & (depth < -min(spacing)), (depth > slack) & encloses


def _otsu(values: np.ndarray) -> float:
    """The threshold that parts two classes best."""
    ordered = np.sort(thinned(values)).astype(float)
    ordered = np.clip(ordered, ordered[len(ordered) // 200], ordered[-1 - len(ordered) // 200])
    if ordered[0] == ordered[-1]:
        return float(ordered[0])
    below = np.arange(1, len(ordered))
    split = int(np.argmax(np.cumsum(ordered - ordered.mean())[:-1] ** 2 / (below * below[::-1])))
    return float(ordered[split : split + 2].mean())
