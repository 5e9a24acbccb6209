"""The tracker's source for a heart with the network: each frame from its own image, steadied by the two beside it."""

from __future__ import annotations

import functools

import numpy as np

from ..heart.borders import solve_stack
from ..heart.found import Finder
from ..heart.priors import HeartPriors
from ..model.problem import paint_labels
from .tracking import Cine, Solved

DENSE = 16
"""From this many frames a cycle, the two frames beside one count as much together as the frame itself."""


class FoundBeat:
    """It keeps the network's output for only a few frames at a time."""

    def __init__(self, cine: Cine, finder: Finder, priors: HeartPriors) -> None:
        self._cine, self._finder, self._priors = cine, finder, priors
        self._own = functools.lru_cache(maxsize=3)(self._odds)

    def solved(self) -> Solved:
        cine = self._cine
        for t, frame in enumerate(cine.frames):
            expected = self._finder.expected(frame, self._steadied(t))
            for k, patches in solve_stack(cine.problem(t), expected, cine.labels, self._priors).items():
                yield t, k, patches
            cine.progress((t + 1) / (len(cine.frames) + 1))

    def corrected(self, t: int) -> np.ndarray:
        """The labels of a frame whose strokes the network has seen."""
        cine, strokes = self._cine, self._cine.keys[t]
        plain = self._finder.expected(cine.frames[t], self._steadied(t))
        expected = self._finder.informed(plain, self._finder.odds(cine.frames[t], strokes=strokes), strokes)
        labels = np.zeros(strokes.shape, np.uint8)
        for k, patches in solve_stack(cine.problem(t, strokes), expected, cine.labels, self._priors).items():
            paint_labels(labels[k], patches)
        return labels

    def _steadied(self, t: int) -> np.ndarray:
        count = len(self._cine.frames)
        if count < DENSE / 2:
            return self._own(t)
        before, own, after = (self._own(n % count) for n in (t - 1, t, t + 1))
        return own + np.float32(min(count / DENSE, 1) ** 2 / 4) * (before + after - 2 * own)

    def _odds(self, t: int) -> np.ndarray:
        cine, count = self._cine, len(self._cine.frames)
        cine.blank.on_step()
        nearest = min(cine.start, key=lambda known: min((known - t) % count, (t - known) % count), default=None)
        # In a dense cine every other frame is mirrored, so its neighbours give a frame its second opinion.
        mirrors = (bool(t % 2),) if count >= DENSE else (False, True)
        return self._finder.odds(cine.frames[t], mirrors, guide=None if nearest is None else cine.start[nearest])
