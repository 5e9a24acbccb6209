"""The tracker's source for a heart with the network: each frame from its own image, steadied by the two beside it."""

from __future__ import annotations

import functools
from collections.abc import Iterator

import numpy as np

from ..correction.expected import Corrected
from ..flags import Flag
from ..heart import doubts
from ..heart.borders import Expected, solve_stack
from ..heart.found import Finder
from ..heart.priors import HeartPriors
from ..model.boxes import bounding_box, grown
from ..model.filters import signed_distance
from ..model.patches import paint_labels
from ..structures import HEART, LEFT_VENTRICLE, MYOCARDIUM, RIGHT_VENTRICLE
from .fading import NEAR
from .motion import Motion
from .tracking import DENSE, Cine, Solved


class FoundBeat:
    """It keeps the network's output for only a few frames at a time."""

    def __init__(self, cine: Cine, finder: Finder, priors: HeartPriors) -> None:
        self._cine, self._finder, self._priors = cine, finder, priors
        self._own = functools.lru_cache(maxsize=4)(self._odds)
        self._undecided: dict[int, np.ndarray] = {}

    def solved(self) -> Solved:
        cine = self._cine
        for t in range(len(cine.frames)):
            expected = self._expected(t)
            self._undecided[t] = doubts.undecided(expected)
            yield t, solve_stack(cine.problem(t), expected, cine.labels, self._priors)
            cine.progress((t + 1) / (len(cine.frames) + 1))

    def corrected(self, t: int) -> Corrected:
        """The labels of a frame whose strokes the network has seen."""
        cine, strokes = self._cine, self._cine.keys[t]
        plain = self._expected(t)
        expected = self._finder.informed(plain, self._finder.odds(cine.frames[t], strokes=strokes), strokes)
        patches = solve_stack(cine.problem(t, strokes), expected, cine.labels, self._priors)
        return Corrected(paint_labels(np.zeros(strokes.shape, np.uint8), patches), all(p.converged for p in patches))

    def doubts(self, labels: np.ndarray) -> Iterator[Flag]:
        """About the solved frames that give the ejection fractions."""
        volumes = [np.count_nonzero(frame == LEFT_VENTRICLE) for frame in labels]
        rest, systole = int(np.argmax(volumes)), int(np.argmin(volumes))
        for t in dict.fromkeys((systole, rest)):
            yield from doubts.of_base(self._undecided[t], labels[t], labels[rest], t)
        if self._cine.is_smooth:
            yield from _against_motion(self._cine, labels, rest, systole)

    def _expected(self, t: int) -> Expected:
        mass = self._mass if self._cine.is_smooth else 0
        return self._finder.expected(self._cine.frames[t], self._steadied(t)).with_mass(mass)

    @functools.cached_property
    def _mass(self) -> int:
        """The wall's voxels in the start that has the most, or else in frame 0, which scanners take at end-diastole."""
        cine = self._cine
        given = [int(np.count_nonzero(labels == MYOCARDIUM)) for labels in cine.start.values()]
        return max(given, default=0) or self._finder.expected(cine.frames[0], self._own(0)).mass

    def _steadied(self, t: int) -> np.ndarray:
        count = len(self._cine.frames)
        if not self._cine.is_smooth:
            return self._own(t)
        before, own, after = (self._own(n % count) for n in (t - 1, t, t + 1))
        return own + np.float32(min(count / DENSE, 1) ** 2 / 4) * (before + after - 2 * own)

    def _odds(self, t: int) -> np.ndarray:
        cine, count = self._cine, len(self._cine.frames)
        cine.blank.on_step()
        nearest = min(cine.start, key=lambda known: min((known - t) % count, (t - known) % count), default=None)
        # In a dense cine only the odd frames are mirrored. Averaging with the neighbours then replaces a second pass.
        mirrors = (bool(t % 2),) if count >= DENSE else (False, True)
        return self._finder.odds(cine.frames[t], mirrors, guide=None if nearest is None else cine.start[nearest])


def _against_motion(cine: Cine, labels: np.ndarray, rest: int, systole: int) -> Iterator[Flag]:
    """A flag where a ventricle in systole is not the tissue that it was at `rest`.

    The two slices at each end are passed over, as the heart moves through them.
    """
    worst = []
    for k in np.flatnonzero(labels[rest].any(axis=(1, 2)))[2:-2].tolist():
        box = grown(bounding_box(labels[rest, k] != 0) or (), [NEAR] * 2, labels.shape[2:])
        motion = Motion(cine.frames[:, k, box[0], box[1]], cine.blank.on_step)
        for label in (LEFT_VENTRICLE, RIGHT_VENTRICLE):
            before, found = (labels[t, k][box] == label for t in (rest, systole))
            if before.any():
                moved = motion.carry(signed_distance(before, cine.blank.spacing[1:]), rest)[systole] < 0
                worst.append((np.count_nonzero(moved != found) / np.count_nonzero(labels[rest] == label), k, label))
    share, k, label = max(worst, default=(0, 0, 0))
    if share > 1.5 * doubts.UNDECIDED:
        wording = (
            f"On frame {systole}, slice {k}, the {HEART[label].name.lower()} is not where the image's motion takes it "
            f"from frame {rest}. Check both frames, and paint the ventricle or Outside where its outline is wrong."
        )
        yield Flag("motion", wording, systole, k, label)
