"""Flags that a heart's labels alone can raise. A sick heart can raise them too, so each asks for a look."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import ndimage

from ..flags import Flag
from ..model.boxes import bounding_box
from ..structures import HEART, LEFT_VENTRICLE, MYOCARDIUM, RIGHT_VENTRICLE
from .volumes import SMOOTH_FRAMES, Cycle, surprises, where_labelled

_SPAN = (20.0, 250.0)
"""In mm, the least width and the greatest width or length of a human heart, from a newborn's to a dilated adult's."""
_LARGEST = 500.0
"""In mL, the most that a ventricle holds, and the most that its wall takes up."""
_SURROUNDED = 0.7
"""A structure surrounds another if it lies along this share of the other's border."""
_AS_WELL = 0.85
"""The wall surrounds the left cavity at least this well, relative to how any structure surrounds another."""
_OPEN = 0.12
"""The share of the left cavity's border on a slice that may lack a wall."""
_VALVES = 25.0
"""In mm, how far below the left ventricle's base the right one may start, and the wall be open for the aorta."""
_GAP, _MISFIT = 0.15, 0.4
"""As shares of a structure's largest slice: how much an empty slice, and any other, may differ from its neighbours."""
_STRAY = 0.08
"""The share of a structure that may lie apart from the rest of it, or past the heart's base."""
_FILLING = 1.25
"""A basal slice that grows by this factor in systole may show an atrium."""
_EJECTION = (0.03, 0.9)
"""The least share of its blood that a left ventricle ejects, and the most that any does."""
_SWING = 0.25
"""The share of its mass that the wall may seem to lose within a beat."""
_JUMP = 0.12
"""As a share of a ventricle's largest volume, how far one frame may lie off its curve."""
_UNEQUAL = (0.25, 0.19)
"""The stroke volumes disagree if they differ by these shares of the larger one, and of the right ventricle's volume."""

_NAMES = {label: part.name.lower() for label, part in HEART.items()}
_VENTRICLES = (LEFT_VENTRICLE, RIGHT_VENTRICLE)


def heart_flags(labels: np.ndarray, spacing: Sequence[float], *, size: float = 1.0) -> list[Flag]:
    """What is doubtful in a heart, the gravest first. Frames without any label are passed over.

    Args:
        labels: [k, j, i] or [t, k, j, i], with 1 for the right ventricle, 2 for the wall and 3 for the left ventricle.
        spacing: In mm along k, j and i. The slices lie across k.
        size: The heart's width relative to an adult human's.
    """
    cine = labels if labels.ndim == 4 else labels[None]
    if (box := bounding_box(cine.max(axis=0) > 0)) is None:
        return []
    heart = _Heart(np.pad(cine[..., box[1], box[2]], [(0, 0), (0, 0), (1, 1), (1, 1)]), spacing, size)
    if wrong := [*_numbering(heart), *_size(heart)]:
        return wrong  # All else would follow from these.
    checks = (_missing_frames, _ejection, _slices, _broken_wall, _base, _jumps, _stroke_volumes, _mass)
    return [flag for check in checks for flag in check(heart)]


class _Heart:
    """What the checks share.

    Attributes:
        volumes: For each structure that occurs, the mL on [frame, slice].
        curves: The same on each frame, with NaN where it is not labelled.
        borders: On [frame, slice, a, b], how many pixel sides lie between the labels a and b.
        downwards: The slices in their order from the base to the apex.
    """

    def __init__(self, labels: np.ndarray, spacing: Sequence[float], size: float) -> None:
        self.labels, self.spacing, self.size = np.where(labels <= len(HEART), labels, 0).astype(np.uint8), spacing, size
        counts = {label: np.count_nonzero(self.labels == label, axis=(2, 3)) for label in HEART}
        self.volumes = {label: each * np.prod(spacing) / 1000 for label, each in counts.items() if each.any()}
        areas = np.sum([*counts.values()], axis=0).max(axis=0)
        self.slices = np.flatnonzero(areas)
        curves = {label: each.sum(axis=1) for label, each in self.volumes.items()}
        self.curves = where_labelled(curves, stack=len(self.slices) > 1)
        self.cycles = {label: Cycle.of(self.curves[label]) for label in _VENTRICLES if self.frames_of(label) > 1}
        self.borders = np.array([[_borders(plane) for plane in frame] for frame in self.labels])
        narrows = (self.slices - self.slices.mean()) @ areas[self.slices] <= 0
        self.downwards = np.arange(len(areas))[:: 1 if narrows else -1]

    def frames_of(self, label: int) -> int:
        return int(np.isfinite(self.curves.get(label, ())).sum())

    def depth(self, label: int, frame: int) -> int:
        """The place in `downwards` of a structure's most basal slice."""
        return int(np.argmax(self.volumes[label][frame, self.downwards] > 0))

    def flag(self, code: str, wording: str, frame: int, k: int | None, label: int | None = None) -> Flag:
        """In `wording`, "{place}" stands for the slice and the frame, and "{part}" for the structure."""
        t, k = int(frame) if len(self.labels) > 1 else None, None if k is None else int(k)
        place = ", ".join(f"{word} {index}" for word, index in (("frame", t), ("slice", k)) if index is not None)
        text = wording.format(place=place, part=_NAMES.get(label or 0))
        return Flag(code, text, t, k, label, None if k is None else 0)


def _borders(plane: np.ndarray) -> np.ndarray:
    pairs = (4 * plane[1:] + plane[:-1], 4 * plane[:, 1:] + plane[:, :-1])
    counts = np.bincount(np.concatenate([each.ravel() for each in pairs]), minlength=16).reshape(4, 4)
    return (counts + counts.T) * (1 - np.eye(4))


def _peak(values: np.ndarray) -> tuple[int, int]:
    """The frame and the slice of the largest value."""
    return divmod(int(values.argmax()), values.shape[1])


def _numbering(heart: _Heart) -> Iterator[Flag]:
    borders = heart.borders.sum(axis=(0, 1))[1:]
    shares = borders[:, 1:] / np.maximum(borders.sum(axis=1, keepdims=True), 1)
    inner, ring = (index + 1 for index in _peak(shares))
    left = shares[LEFT_VENTRICLE - 1, MYOCARDIUM - 1]  # A run draws some wall around whatever is painted as that.
    if shares.max() > _SURROUNDED and left < max(_SURROUNDED, _AS_WELL * shares.max()):
        what = "the ventricles" if ring == MYOCARDIUM else "the cavity and the wall"
        wording = (
            f"The {_NAMES[ring]} surrounds the {{part}}, as on {{place}}, so {what} may be swapped. Here 1 is the "
            "right ventricle, 2 the myocardium and 3 the left ventricle; M&Ms numbers the ventricles the other way."
        )
        yield heart.flag("swapped", wording, *_peak(heart.borders[:, :, inner, ring]), inner)


def _size(heart: _Heart) -> Iterator[Flag]:
    width = max((np.array(heart.labels.shape[2:]) - 2) * heart.spacing[1:])
    length = (np.ptp(heart.slices) + 1) * heart.spacing[0] * (len(heart.downwards) > 1)
    advice = (
        "which is not plausible. Check the image's spacing and its units, and paint Outside where an outline has "
        "leaked. For an animal, set the heart's size in the priors."
    )
    label = max(heart.curves, key=lambda each: np.nanmax(heart.curves[each]))
    if width < _SPAN[0] * heart.size or max(width, length) > _SPAN[1] * heart.size:
        yield Flag("size", f"The heart is {width:.3g} mm wide{f' and {length:.3g} mm long' * bool(length)}, {advice}")
    elif (volume := np.nanmax(heart.curves[label])) > _LARGEST * heart.size**3:
        wording = f"The {{part}} takes up {volume:.4g} mL, most of all on {{place}}, {advice}"
        yield heart.flag("size", wording, *_peak(heart.volumes[label]), label)


def _missing_frames(heart: _Heart) -> Iterator[Flag]:
    """A structure that is on few frames only was labelled so on purpose."""
    labelled = heart.labels.any(axis=(1, 2, 3))
    for label, curve in heart.curves.items():
        lacking = np.flatnonzero(labelled & np.isnan(curve))
        if 0 < len(lacking) <= heart.frames_of(label):
            wording = "The {part} is missing in {place}, which its measures leave out. Paint it there."
            yield heart.flag("missing-frame", wording, lacking[0], None, label)


def _ejection(heart: _Heart) -> Iterator[Flag]:
    for label, cycle in heart.cycles.items():
        share, frame = cycle.ejection_fraction, cycle.end_systolic_frame
        wording = f"The {{part}}'s ejection fraction is {share:.0%}, which is not plausible. Look at {{place}}, and "
        if share > _EJECTION[1]:
            k = (heart.volumes[label][cycle.end_diastolic_frame] - heart.volumes[label][frame]).argmax()
            yield heart.flag("ejection", wording + "paint the cavity where it is missing.", frame, k, label)
        elif share < _EJECTION[0] and label == LEFT_VENTRICLE:
            yield heart.flag("ejection", wording + "check that it shows end-systole.", frame, None, label)


def _slices(heart: _Heart) -> Iterator[Flag]:
    """For each structure, the worst of an empty slice, a slice that does not fit in, and a piece that lies apart."""
    for label, volumes in heart.volumes.items():
        shares = volumes / np.maximum(volumes.max(axis=1, keepdims=True), np.finfo(float).tiny)
        before, after = np.maximum.accumulate(shares, axis=1), np.maximum.accumulate(shares[:, ::-1], axis=1)[:, ::-1]
        dips = np.minimum(before, after) - shares
        beside = np.pad(shares, [(0, 0), (1, 1)])
        lower, higher = np.sort([beside[:, :-2], beside[:, 2:]], axis=0)
        misfits = np.maximum(dips, (shares - higher) * (lower > 0))
        if (gaps := dips * (shares == 0)).max() > _GAP:
            wording = "The {part} is missing on {place}, though it lies on both sides of it. Paint it there."
            yield heart.flag("missing-slice", wording, *_peak(gaps), label)
        elif misfits.max() > _MISFIT:
            wording = (
                "The {part} on {place} differs much in size from the slices beside it. Check these slices. Paint it "
                "where it falls short, or Outside where it has leaked."
            )
            yield heart.flag("odd-slice", wording, *_peak(misfits), label)
        elif label != MYOCARDIUM and (strays := np.array([_apart(each == label) for each in heart.labels])).any():
            wording = "A piece of the {part} lies apart from the rest on {place}. If it is none, paint Outside on it."
            yield heart.flag("stray", wording, *_peak(strays), label)


def _apart(mask: np.ndarray) -> np.ndarray:
    """How many voxels of each slice are not joined to the largest piece, if there are many of them."""
    pieces = ndimage.label(mask, np.ones((3, 3, 3)))[0]
    sizes = np.bincount(pieces[mask], minlength=1)
    return (mask & (pieces != sizes.argmax())).sum(axis=(1, 2)) * (sizes.max() < (1 - _STRAY) * sizes.sum())


def _broken_wall(heart: _Heart) -> Iterator[Flag]:
    """The wall is open at the base of every heart, and on every slice of a long-axis view."""
    if not {LEFT_VENTRICLE, MYOCARDIUM} <= heart.volumes.keys():
        return
    borders = heart.borders[:, heart.downwards, LEFT_VENTRICLE]
    whole = borders.sum(axis=2)
    bare = (whole - borders[..., MYOCARDIUM]) / np.maximum(whole, 1)
    bare *= np.isfinite(heart.curves[MYOCARDIUM])[:, None]
    below = np.cumsum(whole > 0, axis=1) - 1
    inner = bare * (below * heart.spacing[0] > _VALVES / 2 * heart.size) * (whole > whole.max() / 3)
    if inner.max() > _OPEN >= np.median(bare[whole > 0]):
        frame, depth = _peak(inner)
        wording = (
            f"The wall is open along {inner.max():.0%} of the left ventricle on {{place}}. Paint it in the gap. If "
            "that is the outflow tract, check instead that the slices above it show no atrium."
        )
        yield heart.flag("broken-wall", wording, frame, heart.downwards[depth], MYOCARDIUM)


def _base(heart: _Heart) -> Iterator[Flag]:
    """Both ventricles start at about one level, and that level moves towards the apex in systole."""
    advice = " Check the basal slices. Paint Outside across an atrium, or paint the ventricle where it is missing."
    left = heart.cycles.get(LEFT_VENTRICLE)
    fullest = _peak(np.sum([*heart.volumes.values()], axis=0))[0]
    frames = (left.end_diastolic_frame, left.end_systolic_frame) if left else (fullest,)
    for label in _VENTRICLES if len(heart.slices) > 3 else ():
        if label not in heart.curves or np.isnan(heart.curves[label][list(frames)]).any():
            continue
        limits = {frames[-1]: (heart.depth(label, frames[0]), "in diastole")}
        for frame in frames if label == RIGHT_VENTRICLE and LEFT_VENTRICLE in heart.volumes else ():
            own, other = heart.depth(label, frame), heart.depth(LEFT_VENTRICLE, frame)
            if (own - other) * heart.spacing[0] > _VALVES * heart.size:
                wording = "The {part} starts far below the left one, and is not on {place}." + advice
                yield heart.flag("base", wording, frame, heart.downwards[own - 1], label)
                return
            limits[frame] = max(limits.get(frame, (0, "")), (other, "the left one"))
        for frame, (limit, rival) in limits.items():
            if heart.volumes[label][frame, heart.downwards[:limit]].sum() > _STRAY * heart.curves[label][frame]:
                wording = f"On {{place}}, the {{part}} reaches farther towards the atria than {rival}.{advice}"
                yield heart.flag("base", wording, frame, heart.downwards[heart.depth(label, frame)], label)
                return
        k = heart.downwards[heart.depth(label, frames[-1])]
        rest, squeezed = heart.volumes[label][[frames[0], frames[-1]], k]
        if squeezed > _FILLING * rest > 0 and squeezed > _STRAY / 2 * heart.curves[label][frames[-1]]:
            wording = "On {place}, the {part} grows in systole, as an atrium does." + advice
            yield heart.flag("base", wording, frames[-1], k, label)
            return


def _jumps(heart: _Heart) -> Iterator[Flag]:
    for label in heart.cycles:
        curve = heart.curves[label]
        offsets = np.nan_to_num(surprises(curve)) * (len(curve) >= SMOOTH_FRAMES)
        frame = int(np.abs(offsets).argmax())
        if (share := abs(offsets[frame]) / np.nanmax(curve)) > _JUMP:
            k = np.argmax([surprises(each)[frame] * offsets[frame] for each in heart.volumes[label].T])
            wording = (
                f"The {{part}}'s curve jumps by {share:.0%} of its peak. Compare {{place}} with the frames beside "
                "it. Paint the cavity where it is missing, or Outside where it has leaked."
            )
            yield heart.flag("jump", wording, frame, int(k), label)


def _stroke_volumes(heart: _Heart) -> Iterator[Flag]:
    """Both ventricles pump the same blood, unless a valve leaks or there is a shunt. A few slices do not show it."""
    if len(heart.cycles) < 2 or len(heart.slices) <= 3:
        return
    left, right = (heart.cycles[label].stroke_volume_ml for label in _VENTRICLES)
    beat, curve = heart.cycles[LEFT_VENTRICLE], heart.curves[RIGHT_VENTRICLE]
    frame = heart.cycles[RIGHT_VENTRICLE].end_systolic_frame
    if curve[beat.end_systolic_frame] > curve[beat.end_diastolic_frame]:  # It seems to fill while the left one ejects.
        right, frame = -right, beat.end_systolic_frame
    if abs(left - right) > max(_UNEQUAL[0] * max(left, right), _UNEQUAL[1] * np.nanmax(curve)):
        depth = max(heart.depth(RIGHT_VENTRICLE, frame) - (right > left), 0)
        wording = (
            f"The stroke volumes differ: {left:.3g} mL on the left and {right:.3g} mL on the right. Unless a valve "
            "leaks or there is a shunt, check the basal slices, starting with {place}. "
            "Paint a ventricle where it is missing, or Outside across an atrium."
        )
        yield heart.flag("stroke-volumes", wording, frame, heart.downwards[depth], RIGHT_VENTRICLE)


def _mass(heart: _Heart) -> Iterator[Flag]:
    if heart.frames_of(MYOCARDIUM) < 2:
        return
    wall, cavity = Cycle.of(heart.curves[MYOCARDIUM]), heart.curves.get(LEFT_VENTRICLE)
    heavy, light = wall.end_diastolic_frame, wall.end_systolic_frame
    # The heart shortens as it contracts, which pushes muscle into a single slice.
    is_pushed = len(heart.slices) == 1 and cavity is not None and cavity[heavy] < cavity[light]
    if wall.ejection_fraction > _SWING * (1 + is_pushed):
        k = (heart.volumes[MYOCARDIUM][heavy] - heart.volumes[MYOCARDIUM][light]).argmax()
        wording = (
            f"The myocardium's mass is {wall.ejection_fraction:.0%} lower in frame {light} than in frame {heavy}, "
            f"though it should stay the same. Compare the two on slice {k}, and paint the wall or Outside along it."
        )
        yield heart.flag("mass", wording, light, k, MYOCARDIUM)
