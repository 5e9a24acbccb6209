"""Checks that turn a caller's cine and key frames into plain arrays, or say what is wrong with them."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from ..solver.errors import InputError
from ..validation import as_image, as_strokes


def as_frames(frames: ArrayLike) -> np.ndarray:
    """A series of images, [t, k, j, i] or [t, j, i]. An array is not copied."""
    try:
        array = np.asarray(frames)
    except ValueError as error:
        raise InputError("The frames differ in shape. Resample them to one grid.") from error
    if array.ndim not in (3, 4) or array.size == 0:
        raise InputError(
            f"The cine has shape {array.shape}. Give a [t, k, j, i] array, or [t, j, i] for a single slice."
        )
    for t, frame in enumerate(array):
        try:
            as_image(frame)
        except InputError as error:
            raise InputError(f"Frame {t}: {error}") from None
    return array


def as_key_frames(key_frames: Mapping[int, ArrayLike], shape: tuple[int, ...]) -> dict[int, np.ndarray]:
    """The strokes of each painted frame of a cine with this shape, in order of time."""
    if not isinstance(key_frames, Mapping):
        raise InputError("key_frames is not a dictionary. Give each painted frame's strokes, as in {0: strokes}.")
    checked = {}
    for t, strokes in key_frames.items():
        if isinstance(t, bool) or not isinstance(t, int | np.integer) or not 0 <= t < shape[0]:
            raise InputError(f"There is no frame {t!r}. Number the key frames from 0 to {shape[0] - 1}.")
        checked[int(t)] = as_strokes(strokes, shape[1:], f"key_frames[{t}]")
    painted = {t: checked[t] for t in sorted(checked) if checked[t].any()}
    if not painted:
        raise InputError("There are no strokes on any frame. Paint one frame and give it, as in {0: strokes}.")
    return painted
