"""Anyone's labels, to correct or to measure, as one label map a frame on the image's grid."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from scipy import ndimage

from ..files.alignment import index_map, lie_within, share_lattice, size_notes
from ..files.placement import MANY_VALUES, grey_levels, rounded
from ..files.reading import ReadOptions, read_start, with_given_spacing
from ..files.volume import Grid, Segment, Volume
from ..solver.errors import InputError
from ..strokes import Stroke, find
from ..strokes.resampling import HALF
from ..strokes.roles import matching
from ..validation import as_strokes
from .inputs import attach, in_time, read_inputs

_WHOLES = (1, 100, 255, 65535)
"""What probabilities sum to, as fractions, in percent and in whole numbers of 8 or 16 bits."""
_SUM_TOLERANCE, _CONFIDENT = 0.02, 0.95

UNMATCHED = "--leave has no effect, as there is no segment "


@dataclass(frozen=True, eq=False)
class Start:
    """The labels of a file.

    Attributes:
        image: What they lie on. Without an image it is the file of labels, which then gives the grid and the timing.
        labels: [n, k, j, i], with one frame or all of the image's.
        segments: One for each label, without voxels.
        left: The segments that are left as they are, each with its mask.
    """

    image: Volume
    labels: np.ndarray
    segments: list[Stroke]
    left: list[tuple[Segment, np.ndarray]]
    notes: list[str]
    remark: str

    @property
    def frames(self) -> list[int]:
        """Those that are labelled. Many cines are labelled at end-diastole and end-systole only."""
        return [frame for frame, labels in enumerate(self.labels) if labels.any()]

    @property
    def volume(self) -> Volume:
        """The labels with the image's grid and timing, and with the notes on all files."""
        segments = tuple(Segment(each.structure, each.value, 0, each.identifier * each.named) for each in self.segments)
        notes = (*self.image.notes, *self.notes)
        times = self.image.times_ms if len(self.image.times_ms) == len(self.labels) else ()
        return replace(
            self.image, voxels=self.labels, segments=segments, notes=notes, remark=self.remark, times_ms=times
        )


def read_labels(
    path: Path, options: ReadOptions, image: Path | Volume | None = None, leave: Sequence[str] = ()
) -> Start:
    """`image` is a file, or a volume that is already read, such as other labels to compare with."""
    if isinstance(image, Path):
        inputs = read_inputs(image, [], [], options, False, path)
        return load_start(inputs.files[0], inputs.image, leave, in_cine=True)
    file = read_start(path, options, image)
    file = file if file.segments else in_time(file, options)
    if image is not None:
        image, file = attach(replace(image, notes=()), file, "the start", options)
    else:
        file = with_given_spacing(file, path, options)
        count = max((each.frame or 0 for each in file.segments), default=len(file.voxels) - 1) + 1
        blank = np.broadcast_to(np.uint8(0), (count, *file.grid.shape))
        notes = size_notes(file.grid) if options.spacing is None else []
        image = replace(file, voxels=blank, segments=(), notes=(*file.notes, *notes))
    return load_start(file, image, leave, in_cine=True)


def load_start(file: Volume, image: Volume, leave: Sequence[str] = (), *, in_cine: bool = False) -> Start:
    """With `in_cine`, a file that names its one frame gives all of the image's frames, the others being empty."""
    notes: list[str] = []
    own = {
        Stroke(each.structure, each.value or each.layer + 1, each.identifier, frame=each.frame or 0): each
        for each in file.segments
    }
    if in_cine:  # It may be one of several files, of which another has the segment.
        unmatched = [name for name in leave if not matching([*own], name)]
        notes += [f"{UNMATCHED}{name!r}. Check its spelling." for name in unmatched]
        leave = [name for name in leave if name not in unmatched]
    named_frames = {each.frame for each in file.segments if each.frame is not None}
    frames = max(len(image.voxels), max(named_frames) + 1) if len(named_frames) > (0 if in_cine else 1) else 1
    if own and (
        leave or frames > 1 or len(file.voxels) > 1 or len({each.value for each in own.values()} - {None}) < len(own)
    ):
        layers = _on_grid(_whole(rounded(file.voxels)), file.grid, image.grid, notes)
        return Start(image, *_flattened(own, layers, frames, leave, notes), notes, file.remark)
    if leave:
        raise InputError("--leave names segments of a file that has names, and the start is a plain label map.")
    labels = _on_grid(_as_labels(file.voxels, len(image.voxels), notes, bool(own)), file.grid, image.grid, notes)
    values = set().union(*(np.unique(plane[plane > 0]).tolist() for frame in labels for plane in frame))
    values -= {stroke.value for stroke in own}
    segments = [replace(stroke, frame=0) for stroke in own] + [Stroke.of_value(value) for value in sorted(values)]
    return Start(image, labels, segments, [], notes, file.remark)


def _whole(voxels: np.ndarray) -> np.ndarray:
    return as_strokes(voxels, voxels.shape, "the start")


def _as_labels(voxels: np.ndarray, frames: int, notes: list[str], is_named: bool) -> np.ndarray:
    """A probability map is cut at a half. Of one for each class, the background first, the likeliest class counts."""
    voxels = rounded(voxels)
    is_share = bool(voxels.min() >= -_SUM_TOLERANCE and voxels.max() <= 1 + _SUM_TOLERANCE)
    if len(voxels) > 1 and (classes := _classes(voxels)) is not None:
        notes.append("The start holds a probability for each class. The likeliest counts, and class 0 is background.")
        return classes
    # The masks of a cine overlap from frame to frame, and those of several organs do not.
    if is_share and len(voxels) > 1 and (len(voxels) != frames or _are_apart(voxels > 0.5)):
        raise InputError(
            f"The start has {len(voxels)} channels that do not sum to 1, and are not the image's frames. "
            "Save it as one label map."
        )
    if is_share and voxels.dtype.kind == "f" and (voxels != np.rint(voxels)).any():
        notes.append("The start is a probability map. Voxels from 0.5 up count as label 1.")
        return np.asarray(voxels >= 0.5).view(np.uint8)
    if not is_named and _is_graded(voxels):
        raise InputError(
            "The start's values change from voxel to voxel, like those of an image or a probability map. Give the "
            "image first and labels of whole numbers second. If it is a map, threshold it or scale it from 0 to 1."
        )
    return _whole(voxels)


def _is_graded(voxels: np.ndarray) -> bool:
    """A confident network's map in whole numbers has few values, but they reach far higher than those of labels."""
    levels, top = grey_levels(voxels), float(voxels.max())
    if whole := next((each for each in _WHOLES[1:] if abs(top - each) <= _SUM_TOLERANCE * each), None):
        shares = np.unique(voxels) / whole
        is_confident = (abs(shares - 0.5) > _CONFIDENT - 0.5).all()
        if is_confident and ((shares > 0.5).sum() > 1 or 0 < shares[0] < 0.5):
            return True
    return levels > MANY_VALUES or (levels > 1 and top > 0.9 * _WHOLES[1])


def _are_apart(masks: np.ndarray) -> bool:
    return bool(masks.any(axis=(1, 2, 3)).all() and masks.any(axis=0).sum() == masks.sum())


def _classes(shares: np.ndarray) -> np.ndarray | None:
    """The likeliest class of each voxel, if the channels sum to 1 within a box and are padded with 0 around it."""
    total = shares.sum(axis=0, dtype=np.float32)
    whole = next((each for each in _WHOLES if abs(total.max() - each) < _SUM_TOLERANCE * each), None)
    if whole is None or shares.min() < -_SUM_TOLERANCE:
        return None
    (box,) = ndimage.find_objects((total > _SUM_TOLERANCE * whole).view(np.uint8))
    if total[box].min() < (1 - _SUM_TOLERANCE) * whole:
        return None
    likeliest = shares.argmax(axis=0).astype(np.min_scalar_type(len(shares)))
    corners = likeliest[box][:, [0, 0, -1, -1], [0, -1, 0, -1]]
    if total[box].size < total.size and not np.ptp(likeliest[box]):  # A cine with a box on one frame.
        return None
    if corners.all():
        raise InputError("The start has a channel for each class, but the first is not the background. Put that first.")
    return np.asarray(likeliest[None])


def _on_grid(layers: np.ndarray, own: Grid, image: Grid, notes: list[str]) -> np.ndarray:
    to_image = index_map(own, image)
    if own.shape == image.shape and np.array_equal(to_image, np.eye(4)):
        return layers
    back = np.linalg.inv(to_image)
    matrix, offset = back[2::-1, 2::-1], back[2::-1, 3] + (HALF - 0.5)
    moved = np.stack(
        [
            ndimage.affine_transform(layer, matrix, offset, image.shape, order=0, mode="grid-constant")
            for layer in layers
        ]
    )
    labelled = np.flatnonzero(layers.any(axis=0))
    if labelled.size and not moved.any():
        raise InputError(
            "The start misses the image. It is matched by position, not by index: check that it belongs to this image."
        )
    if not share_lattice(image, own):
        notes.append("The start is on another grid. It was resampled to the image's, which the result has.")
    sample = np.array(np.unravel_index(labelled[:: labelled.size // 1_000_000 + 1], own.shape))
    if labelled.size and (missed := 1 - lie_within(image, own, sample).mean()):
        notes.append(f"{max(missed, 0.01):.0%} of the start lies off the image, and is not in the result.")
    return moved


def _flattened(
    own: Mapping[Stroke, Segment], layers: np.ndarray, frames: int, leave: Sequence[str], notes: list[str]
) -> tuple[np.ndarray, list[Stroke], list[tuple[Segment, np.ndarray]]]:
    """Segments keep their values, unless layers share one."""
    left = [stroke for name in leave for stroke in find([*own], name, "start's segments")]
    is_cine = frames > 1
    kept = [stroke for stroke in own if stroke not in left]
    taken = {stroke.value for stroke in own}
    spare = (value for value in range(1, 2 * len(own) + 1) if value not in taken)
    dtype = np.min_scalar_type(max(*taken, 2 * len(own)))
    labels = np.zeros((frames, *layers.shape[1:]), dtype)
    listed: dict[int, Stroke] = {}
    for number, layer in enumerate(layers):
        strokes = [stroke for stroke in kept if own[stroke].layer == number]
        target = labels[strokes[0].frame if strokes and is_cine else 0]
        painted = np.flatnonzero(layer)
        values = layer.flat[painted]
        described = [each.value for each in own.values() if each.layer == number]
        if None not in described and (strays := np.setdiff1d(values, np.array(described))).size:
            notes.append(f"The start's value {strays[0]} belongs to none of its segments, and is not in the result.")
        for stroke in strokes:
            voxels = painted if own[stroke].value is None else painted[values == stroke.value]
            if target.flat[voxels].any():
                beside = [each for each in kept if each.frame == stroke.frame]
                raise _overlap_error(beside, lambda each: _mask(own[each], layers))
            value = next(spare) if stroke.value in listed and not is_cine else stroke.value
            if value != stroke.value:
                notes.append(f"{stroke.name!r} shares its value with another segment, so it gets the label {value}.")
            target.flat[voxels] = value
            listed[value] = replace(stroke, value=value, frame=0)
    return labels, list(listed.values()), [(own[stroke], _mask(own[stroke], layers)) for stroke in left]


def _mask(segment: Segment, layers: np.ndarray) -> np.ndarray:
    return np.asarray(layers[segment.layer] == segment.value if segment.value else layers[segment.layer] > 0)


def _overlap_error(strokes: Sequence[Stroke], mask_of: Callable[[Stroke], np.ndarray]) -> InputError:
    """A radiotherapy plan has many overlaps, so this names all the segments to leave. The smaller ones stay."""
    taken, larger = np.zeros_like(mask_of(strokes[0])), []
    for stroke in sorted(strokes, key=lambda each: np.count_nonzero(mask_of(each))):
        if taken[mask := mask_of(stroke)].any():
            larger.append(f"--leave {stroke.name!r}")
        else:
            taken |= mask
    return InputError(
        "Segments overlap in the start, and a voxel can have one label only. Set some aside, such as the larger ones: "
        f"{' '.join(larger)}. A correction keeps them as they are, in a .seg.nrrd."
    )
