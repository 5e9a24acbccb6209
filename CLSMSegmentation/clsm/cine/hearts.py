"""The tracker's source for a heart without the network: the motion carries the anchors' outlines to the other frames.

In each of those frames, they are then traced again. Outlines are [t, k, border, point].
"""

from __future__ import annotations

import functools
from collections.abc import Callable

import numpy as np

from ..heart import curves, left, right
from ..heart.borders import RIGHT_CAVITY, WALL, solve_stack
from ..heart.outlines import PARTS
from ..heart.painted import Traced, outline_mask, trace_heart, working_box
from ..heart.priors import HeartPriors
from ..heart.rays import REACH
from ..heart.strokes import LEFT, RIGHT, VENTRICLES, Strokes
from ..heart.view import View
from .anchors import around
from .motion import Motion
from .muscle import keep_trabeculae
from .tracking import Cine, Solved
from .valves import past_valve

LEFT_DOUBT, RIGHT_DOUBT = 3.0, 9.6
"""How many mm a carried outline may be off."""


def carried_heart(cine: Cine, priors: HeartPriors) -> Solved:
    spacing, described = tuple(h / priors.size for h in cine.blank.spacing), cine.described
    box = working_box(np.concatenate([*described.values(), *cine.masks.values()]), spacing)
    crop, frames = (slice(None), *box), cine.frames[..., box[0], box[1]]
    own = {t: trace_heart(frames[t], strokes[crop], spacing, priors)[0] for t, strokes in described.items()}
    own |= {t: outline_mask(frames[t], mask[crop], spacing) for t, mask in cine.masks.items() if mask.any()}
    anchors: list[dict[int, Traced]] = [{}, {}]
    for body, times in zip(cine.bodies, cine.anchors, strict=True):
        ventricle = RIGHT if body == VENTRICLES[RIGHT] else LEFT
        masks = [t for t in own if t in cine.start and own[t].present[ventricle].any()]
        anchors[ventricle] = {t: own[t] for t in sorted({*times, *masks})}

    contrast = next(iter((anchors[LEFT] or own).values())).view.contrast
    unpainted = Strokes(cine.blank.strokes[crop], spacing[1:])
    views = [own[t].view if t in own else View(frame, unpainted, spacing, contrast) for t, frame in enumerate(frames)]
    outlines, present = _carried(cine, frames, anchors, spacing)
    planes = np.arange(frames.shape[1])
    profiles = [
        np.mean([side.profiles(each.view, planes, each.outlines[:, part]) for each in (known or own).values()], axis=0)
        for side, part, known in zip((left, right), (PARTS[LEFT], RIGHT_CAVITY), anchors, strict=True)
    ]
    for t, view in enumerate(views):
        cine.blank.on_step()
        moved = [[t not in known and all((frames[t] != frames[each]).any() for each in known)] for known in anchors]
        _trace_again(view, outlines[t], present[t] & moved, profiles, priors)
    if anchors[LEFT]:
        keep_trabeculae(views, outlines[:, :, PARTS[LEFT]], anchors[LEFT])
    for ventricle, known in enumerate(anchors):
        if known:
            present[:, ventricle] &= ~past_valve(views, outlines, present[:, ventricle], ventricle, known)
    # The heart shortens, which pushes muscle into a few slices. So only a stack that holds all of it keeps its mass.
    whole = [each for each in anchors[LEFT].values() if each.present[LEFT].sum() > 3 and cine.is_smooth]
    mass = round(np.mean([each.expected(box).mass for each in whole] or 0))
    for t, view in enumerate(views):
        expected = Traced(view, outlines[t], present[t]).expected(box).with_mass(0 if t in own else mass)
        progress = functools.partial(lambda t, share: cine.progress(0.2 + 0.8 * (t + share) / len(views)), t)
        yield t, solve_stack(cine.problem(t, described.get(t)), expected, cine.labels, priors, progress)


def _carried(
    cine: Cine, frames: np.ndarray, anchors: list[dict[int, Traced]], spacing: tuple[float, ...]
) -> tuple[np.ndarray, np.ndarray]:
    """The anchors' outlines and presence in every frame."""
    count, slices = frames.shape[:2]
    outlines = np.zeros((count, slices, 3, curves.COUNT), complex)
    present = np.zeros((count, 2, slices), bool)
    for k in range(slices):
        shown = [
            each.outlines[k, PARTS[v]] for v in (LEFT, RIGHT) for each in anchors[v].values() if each.present[v, k]
        ]
        motion = _SliceMotion(frames[:, k], np.concatenate(shown), spacing[1:], cine.blank.on_step) if shown else None
        for ventricle, known in enumerate(anchors):
            if not known:
                continue
            part, sides = PARTS[ventricle], around(list(known), count)
            if motion is None:
                outlines[:, k, part] = [known[t].outlines[k, part] for t in sides[0]]
                continue
            followed = {t: motion.follow(each.outlines[k, part], t) for t, each in known.items()}
            later = np.array([motion.share(*each) for each in zip(sides[0], range(count), sides[1], strict=True)])
            before, after = (np.array([known[t].present[ventricle, k] for t in side]) for side in sides)
            present[:, ventricle, k] = np.where(later > 0.5, after, before)
            later = np.where(before == after, later, after)[:, None, None]
            first, second = (np.array([followed[origin][t] for t, origin in enumerate(side)]) for side in sides)
            outlines[:, k, part] = first + later * (second - first)
            for t, each in known.items():
                outlines[t, k, part] = each.outlines[k, part]
        cine.progress(0.2 * k / slices)
    return outlines, present


class _SliceMotion(Motion):
    """The motion around some outlines, in their coordinates."""

    def __init__(
        self, frames: np.ndarray, outlines: np.ndarray, spacing: tuple[float, ...], on_step: Callable[[], None]
    ) -> None:
        self._spacing = np.array(spacing)[:, None]
        pixels, reach = self._pixels(outlines), REACH / self._spacing[:, 0]
        sides = pixels.min(axis=1) - reach, pixels.max(axis=1) + reach
        low, high = np.clip(sides, 0, np.array(frames.shape[1:]) - 1).astype(int)
        self._corner = low[:, None]
        super().__init__(frames[:, low[0] : high[0] + 1, low[1] : high[1] + 1], on_step)

    def _pixels(self, outlines: np.ndarray) -> np.ndarray:
        return np.array([outlines.imag.ravel(), outlines.real.ravel()]) / self._spacing

    def follow(self, outlines: np.ndarray, origin: int) -> np.ndarray:
        """The outlines of the frame `origin` in every frame."""
        points = self.paths(self._pixels(outlines) - self._corner, origin)
        y, x = ((points + self._corner) * self._spacing).swapaxes(0, 1)
        return outlines + curves.smoothed((x + 1j * y).reshape(-1, *outlines.shape) - outlines)


def _trace_again(
    view: View, outlines: np.ndarray, chosen: np.ndarray, profiles: list[np.ndarray], priors: HeartPriors
) -> None:
    """Moves one frame's carried outlines towards its image, on the `chosen` [ventricle, k]."""
    if (planes := np.flatnonzero(chosen[LEFT])).size:
        carried, doubt = outlines[planes, PARTS[LEFT]], np.array(LEFT_DOUBT)
        outlines[planes, PARTS[LEFT]] = left.from_expected(view, planes, carried, profiles[LEFT][planes], doubt, priors)
    if (planes := np.flatnonzero(chosen[RIGHT])).size:
        carried, wall, doubt = outlines[planes, RIGHT_CAVITY], outlines[planes, WALL], np.array(RIGHT_DOUBT)
        found = right.from_expected(
            view, planes, carried, profiles[RIGHT][planes], doubt, wall if wall.any() else None, priors
        )
        outlines[planes, RIGHT_CAVITY] = found
