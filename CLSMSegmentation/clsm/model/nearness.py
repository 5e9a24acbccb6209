"""Which seeds each voxel is nearer to, by geodesic distance with edges as the cost."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .boxes import slabs
from .filters import LEVELS, geodesic, quantile, to_levels

JUMP = 19
"""What a path pays for a level. Crossing the whole contrast then costs as much as 300 voxels of plain length."""

ALIEN_SLOWNESS = 30
"""How much slower an object's front runs through intensities that only the other side's seeds have."""

BACKGROUND_SLOWNESS = 2
"""The background is many tissues, so its front runs at one pace through all of them."""

UNLIKE = 0.15
"""Intensities this far from the object's, in units of contrast, are not the object's."""

HANDICAP = 0.3
"""Any voxel that is plainly not the object's seeds the background too, as if from behind an edge of this contrast."""

_FAR = np.int32(2**29)
_ALL_LEVELS = np.arange(256)
_WINDOW = np.exp(-0.5 * (np.arange(-20, 21) / (0.1 * LEVELS)) ** 2)


def nearness(
    blurred: np.ndarray, inside: np.ndarray, outside: np.ndarray, rivals: np.ndarray | None, spacing: Sequence[float]
) -> np.ndarray:
    """From 1 at the inside seeds to -1 at the outside seeds. `blurred` is the image in units of contrast.

    `rivals` are those outside seeds that belong to other objects. Their front runs as those objects' own does, so that
    no gap opens between neighbours.
    """
    levels = _flattened(to_levels(blurred), inside)
    background = (outside | _unlike_rim(blurred)) > inside
    # An outside stroke on the object's own tissue says nothing of intensities. The two fronts then meet halfway.
    within, beyond = _histogram(levels[inside]), _histogram(_unlike(levels[background]))
    if (marked := _unlike(levels[outside])).size:
        beyond = (beyond + _histogram(marked)) / 2
    alien = beyond / (within + beyond)
    pace = BACKGROUND_SLOWNESS if 2 * marked.size < np.count_nonzero(outside) else 1

    def from_object(seeds: np.ndarray, alien: np.ndarray, stops: np.ndarray) -> np.ndarray:
        slowness = _looked_up(np.rint(pace + ALIEN_SLOWNESS * alien**2).astype(np.uint8), levels)
        slowness[stops] = 255
        return geodesic(~seeds * _FAR, levels, slowness, spacing, JUMP)

    plain = (alien > 0.8) & (np.abs(_ALL_LEVELS - 128) > 2 * UNLIKE * LEVELS)
    start = _looked_up(np.where(plain, round(HANDICAP * JUMP * LEVELS), _FAR).astype(np.int32), levels)
    start[background if rivals is None else background > rivals] = 0
    far = geodesic(start, levels, np.full_like(levels, BACKGROUND_SLOWNESS), spacing, JUMP)
    del start, background
    if rivals is not None:
        np.minimum(far, from_object(rivals, within / (within + _histogram(levels[rivals])), inside), out=far)
    near = from_object(inside, alien, outside)
    lead = np.subtract(far, near, dtype=np.float32)
    far += near
    return np.divide(lead, np.maximum(far, 1, out=far), out=lead, dtype=np.float32)


def _flattened(levels: np.ndarray, inside: np.ndarray) -> np.ndarray:
    """The levels with the inside seeds' usual ones made equal, so that the object's own texture costs little."""
    own = levels[inside]
    low, high = quantile(own, 0.3), quantile(own, 0.7)
    table = np.rint(_ALL_LEVELS - np.clip(_ALL_LEVELS, low, high) + (low + high) / 2)
    return _looked_up(table.astype(np.uint8), levels)


def _unlike(levels: np.ndarray) -> np.ndarray:
    return levels[(levels < 128 - UNLIKE * LEVELS) | (levels > 128 + UNLIKE * LEVELS)]


def _unlike_rim(blurred: np.ndarray) -> np.ndarray:
    """The voxels on the rim of the working region that do not look like the object: seeds for the background."""
    rim = np.zeros(blurred.shape, bool)
    for axis, length in enumerate(blurred.shape):
        for end in (0, -1) if length > 2 else ():
            rim.swapaxes(0, axis)[end] = np.abs(blurred.swapaxes(0, axis)[end]) > UNLIKE
    return rim


def _histogram(levels: np.ndarray) -> np.ndarray:
    counts = np.convolve(np.bincount(levels, minlength=256), _WINDOW / _WINDOW.sum(), "same")
    return counts / max(len(levels), 1) + 0.1 / 256


def _looked_up(table: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """`table[levels]`, in pieces, since NumPy widens the indices to 8 bytes each."""
    result = np.empty(levels.shape, table.dtype)
    for slab in slabs(levels):
        table.take(levels[slab], out=result[slab], mode="wrap")
    return result
