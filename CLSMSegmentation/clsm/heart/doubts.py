"""Where to look in a heart, going by its image, its strokes and the network. Arrays are stacks [k, j, i].

`clsm.measures.checks` has the flags that the labels alone can raise.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence

import numpy as np
from scipy import ndimage

from ..flags import Flag
from ..measures.checks import heart_flags
from ..model.boxes import bounding_box
from ..structures import HEART, LEFT_VENTRICLE, RIGHT_VENTRICLE
from .borders import SHAPE, Expected
from .contrast import FAINT
from .priors import HeartPriors

UNDECIDED = 0.05
"""A slice gets a flag if the network cannot decide on this share of a ventricle there, beyond the usual rim."""


def with_those_of_labels(
    flags: Iterable[Flag], labels: np.ndarray, spacing: Sequence[float], priors: HeartPriors
) -> list[Flag]:
    """The `flags`, and those from checking the labels whose code is not yet among them."""
    own = list(flags)
    codes = {flag.code for flag in own}
    return own + [flag for flag in heart_flags(labels, spacing, size=priors.size) if flag.code not in codes]


def of_ends(labels: np.ndarray, strokes: np.ndarray) -> Iterator[Flag]:
    """Flags for a heart whose ends the strokes alone had to tell."""
    if (found := bounding_box(labels != 0)) is None or not strokes.any():
        return
    first, last, marked = found[0].start, found[0].stop - 1, np.flatnonzero(strokes.any(axis=(1, 2)))
    if guessed := [k for k in (first, last) if not marked[0] <= k <= marked[-1]]:
        wording = (
            "The heart's base or apex is a guess, which can spoil the volumes. "
            "Paint near each end, and scribble Outside across the first slice past it."
        )
        yield Flag("guessed-end", wording, slice=guessed[0])
    for past, way in ((first - 1, -1), (last + 1, 1)):
        if past not in marked and ((marked - past) * way > 0).any():
            wording = (
                f"Slice {past} came out empty, though you crossed out one farther on. "
                "If the heart is on it, paint it there. If not, cross it out too."
            )
            yield Flag("missing-slice", wording, slice=past)


def of_image(image: np.ndarray, labels: np.ndarray) -> Iterator[Flag]:
    """A flag if the cavities look just like what is around them, as in a constant image or in noise."""
    if (box := bounding_box(labels != 0)) is None:
        return
    box = (box[0], *(slice(max(side.start - 2, 0), side.stop + 2) for side in box[1:]))
    cavities = np.isin(labels[box], (LEFT_VENTRICLE, RIGHT_VENTRICLE))
    rim = ndimage.maximum_filter(cavities, (1, 5, 5)) & ~cavities
    inside, beside = (image[box][mask].astype(float) for mask in (cavities, rim))
    if beside.size and abs(inside.mean() - beside.mean()) <= FAINT / 2 * np.hstack([inside, beside]).std():
        wording = (
            "The image shows no contrast between the cavities and their walls, so the volumes come from the strokes "
            "alone. Check that this is the right image, and that the strokes lie on it."
        )
        yield Flag("no-contrast", wording)


def undecided(expected: Expected) -> np.ndarray:
    """[border, k]: how many pixels the network does not put clearly on one side of a border."""
    return np.count_nonzero(np.abs(expected.depths) < SHAPE / 2, axis=(2, 3))


def of_base(unsure: np.ndarray, labels: np.ndarray, rest: np.ndarray, frame: int | None = None) -> Iterator[Flag]:
    """Flags for the slices that are `undecided`. `rest` holds the labels at end-diastole."""
    for label, counts in ((LEFT_VENTRICLE, unsure[0]), (RIGHT_VENTRICLE, unsure[2])):
        held = (labels == label).any(axis=(1, 2))
        if held.any() and counts.max() - np.median(counts[held]) > UNDECIDED * np.count_nonzero(rest == label):
            k = int(counts.argmax())
            wording = (
                f"The network is unsure whether {'' if frame is None else f'frame {frame}, '}slice {k} shows the "
                f"{HEART[label].name.lower()}. Paint the ventricle there if it does, or Outside across it if not."
            )
            yield Flag("undecided-base", wording, frame, k, label)
