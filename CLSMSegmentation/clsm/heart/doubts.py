"""Flags about a heart that only its strokes can show. `clsm.measures.checks` has those that its labels show."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from ..flags import Flag
from ..measures.checks import heart_flags
from ..model.boxes import bounding_box
from ..structures import LEFT_VENTRICLE, MYOCARDIUM, RIGHT_VENTRICLE
from .priors import HeartPriors
from .strokes import Strokes

SURROUNDED = 0.7
"""A wall's stroke that runs this share of a turn around a cavity makes it the left ventricle."""


def with_those_of_labels(
    flags: Iterable[Flag], labels: np.ndarray, spacing: Sequence[float], priors: HeartPriors
) -> list[Flag]:
    """The `flags`, and those of the labels that do not say the same."""
    own = list(flags)
    codes = {flag.code for flag in own}
    return own + [flag for flag in heart_flags(labels, spacing, size=priors.size) if flag.code not in codes]


def of_strokes(labels: np.ndarray, strokes: np.ndarray, spacing: Sequence[float], *, ends: bool) -> Iterator[Flag]:
    """For stacks [k, j, i]. `ends` says whether the strokes alone had to tell where the heart ends."""
    found, painted = bounding_box(labels != 0), bounding_box(strokes != 0)
    if found is None or painted is None:
        return
    first, last, marked = found[0].start, found[0].stop - 1, np.flatnonzero(strokes.any(axis=(1, 2)))
    if ends and (guessed := [k for k in (first, last) if not marked[0] <= k <= marked[-1]]):
        wording = (
            "The heart's base or apex is a guess, which can spoil the volumes. "
            "Paint near each end, and scribble Outside across the first slice past it."
        )
        yield Flag("guessed-end", wording, slice=guessed[0])
    for past, way in ((first - 1, -1), (last + 1, 1)):
        if ends and past not in marked and ((marked - past) * way > 0).any():
            wording = (
                f"Slice {past} came out empty, though you crossed out one farther on. "
                "If the heart is on it, paint it there. If not, cross it out too."
            )
            yield Flag("missing-slice", wording, slice=past)
    points = Strokes(strokes[painted], spacing[1:], main_only=False)
    right, left = (points.enclosure(label, [MYOCARDIUM]) for label in (RIGHT_VENTRICLE, LEFT_VENTRICLE))
    swapped = np.flatnonzero((right > SURROUNDED) & (right > left)) + painted[0].start
    if 2 * len(swapped) > np.count_nonzero(right > 0):
        k = int(swapped[len(swapped) // 2])
        wording = (
            f"The myocardium surrounds the right ventricle's stroke, as on slice {k}, so the ventricles may be "
            "swapped. Here 1 is the right ventricle and 3 the left; M&Ms numbers them the other way."
        )
        yield Flag("swapped", wording, slice=k)
