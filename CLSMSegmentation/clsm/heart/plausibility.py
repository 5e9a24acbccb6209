"""Warnings about a heart that is unlikely to be right. Stacks are [k, j, i], and cines [t, k, j, i]."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from ..flags import Flag
from ..model.boxes import bounding_box
from ..structures import LEFT_VENTRICLE, MYOCARDIUM, RIGHT_VENTRICLE
from .priors import HeartPriors
from .strokes import Strokes

WIDTHS = (20.0, 250.0)
"""In mm, the least and the greatest width of a human heart, from a newborn's to a dilated adult's."""

LENGTH = 250.0
"""In mm, the greatest length."""

SURROUNDED = 0.7
"""A wall's stroke that runs this share of a turn around a cavity makes it the left ventricle."""

EJECTION = 0.9
"""Hardly any ventricle ejects more than this share of its blood."""

SWING = 0.3
"""The wall keeps its mass. Its smallest measured one is rarely more than this share below its largest."""


def stack_warnings(
    labels: np.ndarray, strokes: np.ndarray, spacing: Sequence[float], priors: HeartPriors
) -> Iterator[Flag]:
    """What is doubtful in one stack."""
    found, painted = bounding_box(labels != 0), bounding_box(strokes != 0)
    if found is None or painted is None:
        return
    if found[0].start < painted[0].start or found[0].stop > painted[0].stop:
        yield Flag(
            "guessed-end",
            "The heart's base or apex is a guess, which can spoil the volumes. "
            "Paint near each end, and scribble Outside across the first slice past it.",
        )
    marked = np.flatnonzero(strokes.any(axis=(1, 2)))
    for past, way in ((found[0].start - 1, -1), (found[0].stop, 1)):
        if past not in marked and ((marked - past) * way > 0).any():
            yield Flag(
                "missing-slice",
                f"Slice {past} came out empty, though you crossed out one farther on. "
                "If the heart is on it, paint it there. If not, cross it out too.",
            )
    strokes = strokes[painted]
    (length, *sides), (_, *spans) = (np.multiply([s.stop - s.start for s in box], spacing) for box in (found, painted))
    width = min(max(sides), max(spans)) if MYOCARDIUM in strokes else max(sides)
    if not WIDTHS[0] <= width / priors.size <= WIDTHS[1] or (len(labels) > 1 and length / priors.size > LENGTH):
        extent = f"{width:.3g} mm wide" + (f" and {length:.3g} mm long" if len(labels) > 1 else "")
        yield Flag(
            "size",
            f"The heart is {extent}, which is not plausible. Check the image's spacing and its units. "
            "For an animal, set the heart's size in the priors.",
        )
    points = Strokes(strokes, spacing[1:], main_only=False)
    right, left = (points.enclosure(label, [MYOCARDIUM]) for label in (RIGHT_VENTRICLE, LEFT_VENTRICLE))
    swapped = np.flatnonzero((right > SURROUNDED) & (right > left)) + painted[0].start
    if 2 * len(swapped) > np.count_nonzero(right > 0):
        yield Flag(
            "swapped",
            f"The myocardium surrounds the right ventricle's stroke, as on slice {swapped[len(swapped) // 2]}, so the "
            "ventricles may be swapped. Here 1 is the right ventricle and 3 the left; M&Ms numbers them the other way.",
        )


def cycle_warnings(labels: np.ndarray) -> Iterator[Flag]:
    """What is doubtful over a beat."""
    volumes = {n: np.array([np.count_nonzero(frame == n) for frame in labels]) for n in (1, 2, 3)}
    for label, name in ((LEFT_VENTRICLE, "left"), (RIGHT_VENTRICLE, "right")):
        curve = volumes[label]
        if curve.min() < (1 - EJECTION) * curve.max():
            yield Flag(
                "ejection",
                f"The {name} ventricle's ejection fraction is {1 - curve.min() / curve.max():.0%}, which is not "
                f"plausible. Look at frame {curve.argmin()}, and paint the cavity where it is missing.",
            )
    wall = volumes[MYOCARDIUM]
    if wall.min() < (1 - SWING) * wall.max():
        yield Flag(
            "mass",
            f"The myocardium's mass is {1 - wall.min() / wall.max():.0%} lower in frame {wall.argmin()} than in frame "
            f"{wall.argmax()}, though it should stay the same. Check the wall and the basal slices in both frames.",
        )
