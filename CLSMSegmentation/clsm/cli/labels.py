"""Anyone's labels from one or several files: named as a heart's where they are one, and placed on a cine's frames."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..files.volume import Segment, Volume, coincide
from ..solver.errors import InputError
from ..strokes import HEART_LABELS, Role, assign_roles
from ..strokes.roles import words_of
from ..structures import HEART, RIGHT_VENTRICLE
from .choices import Choices
from .inputs import read_inputs
from .remarks import remark, stated_in
from .settings import Settings
from .start import UNMATCHED, Start, read_labels

_NUMBERED = re.compile(r"Label \d+")


def read_series(
    paths: Sequence[Path], settings: Settings, image: Path | Volume | None, subject: str
) -> tuple[Volume, Volume]:
    """The files' frames one after another, and the image that they lie on. Messages call a file `subject`."""
    volumes = []
    for path in paths:
        try:
            start = read_labels(path, settings.reading, image, settings.leave)
        except InputError as error:
            if str(error).startswith("Cannot read"):  # It names files, whose paths must stay as they are.
                raise
            raise InputError(str(error).replace("he start", f"he {subject}")) from error
        volumes.append(_named(start, settings.choices, subject))
        image = start.image
    labels = volumes[0]
    for other in volumes[1:]:
        labels, voxels = numbered_alike(labels, other)
        labels = replace(labels, voxels=np.concatenate([labels.voxels, voxels]), times_ms=())
    notes = dict.fromkeys(note.replace("he start", f"he {subject}") for note in notes_of(*volumes))
    if not labels.voxels.any():
        raise InputError(f"The {subject} holds no labels. Check that it is the right file.")
    header = remark(**stated_in(*(volume.remark for volume in volumes)))
    return replace(labels, notes=tuple(notes), sources=start.image.sources, remark=header), start.image


def notes_of(*volumes: Volume) -> list[str]:
    """The notes of files that are read together. A name after --leave needs a segment in only one of them."""
    notes = dict.fromkeys(note for volume in volumes for note in volume.notes)
    return [note for note in notes if not note.startswith(UNMATCHED) or all(note in each.notes for each in volumes)]


def _named(start: Start, choices: Choices, subject: str) -> Volume:
    """Without a flag, plain labels up to 3 are a heart's, except a mask of 0 and 1."""
    values, heart = {each.value for each in start.segments}, choices.asks_for_heart
    if heart is None and values <= set(HEART) and values != {RIGHT_VENTRICLE}:
        heart = True
    named = {Role.LEFT_VENTRICLE: choices.lv, Role.MYOCARDIUM: choices.myocardium, Role.RIGHT_VENTRICLE: choices.rv}
    segments = assign_roles(start.segments, {role: names for role, names in named.items() if names}, heart=heart)
    parts = [HEART_LABELS[each.role] for each in segments if each.role in HEART_LABELS]
    if len(set(parts)) < len(parts) or (choices.asks_for_heart and segments and not parts):
        raise InputError(f"It is not clear which label of the {subject} is which. Use --lv, --myocardium and --rv.")
    structures = (HEART[HEART_LABELS[each.role]] if each.role in HEART_LABELS else each.structure for each in segments)
    return replace(start.volume, segments=tuple(map(Segment, structures, (each.value for each in segments))))


def numbered_alike(first: Volume, second: Volume) -> tuple[Volume, np.ndarray]:
    """`first` with the segments of both, and the voxels of `second` with its values.

    Segments pair by name. Several of one name pair off by value, else in order. One that has only a number
    pairs by that, or with the other file's only segment.
    """
    known, values = list(first.segments), dict[int | None, int]()
    for segment in second.segments:
        name, paired = segment.structure.name, set(values.values())
        same = [each for each in known if words_of(each.structure.name) == words_of(name)] or [
            each
            for each in first.segments
            if (_NUMBERED.fullmatch(name) or _NUMBERED.fullmatch(each.structure.name))
            and (each.value == segment.value or len(first.segments) == len(second.segments) == 1)
        ]
        same.sort(key=lambda each: (each.structure.name != name, each.value in paired, each.value != segment.value))
        if not same:
            taken = [each.value or 0 for each in known]
            known.append(replace(segment, value=max(taken) + 1) if segment.value in taken else segment)
        values[segment.value] = (same or known[-1:])[0].value or 0
    voxels = np.zeros(second.voxels.shape, np.min_scalar_type(max(values.values(), default=0)))
    for old, new in values.items():
        voxels[second.voxels == old] = new
    return replace(first, segments=tuple(known)), voxels


def on_frames(voxels: np.ndarray, frames: Sequence[int], count: int, subject: str, flag: str) -> np.ndarray:
    """Labels on the given ones of a cine's `count` frames. The user gives them with `flag`."""
    if len(voxels) == count and not frames:
        return voxels
    if len(voxels) == count > len(frames):  # A file with all frames, of which the user picks some.
        voxels = voxels[[frame % count for frame in frames]]
    if not len(voxels) == len(frames) == len(set(frames) & set(range(count))):
        advice = f"Give {flag} for each of them, each another from 0 to {count - 1}."
        raise InputError(
            f"The {subject} has {len(voxels)} frame(s), and what it belongs to has {count}. "
            + (advice if len(voxels) <= count else "Give files that belong together.")
        )
    placed = np.zeros((count, *voxels.shape[1:]), voxels.dtype)
    placed[list(frames)] = voxels
    return placed


def with_later_frames(image: Volume, paths: Sequence[Path], settings: Settings) -> Volume:
    """End-diastole followed by the other phases, where each has a file of its own."""
    for path in paths:
        later = read_inputs(path, [], [], settings.reading, False).image
        if later.grid.shape != image.grid.shape or not coincide(image.grid.matrix, later.grid.matrix, later.grid.shape):
            raise InputError(f"{path} does not lie on the first image's grid. Give frames of one scan.")
        image = replace(
            image,
            voxels=np.concatenate([image.voxels, later.voxels]),
            sources=(*image.sources, *later.sources),
            notes=tuple(dict.fromkeys([*image.notes, *later.notes])),
            instances=(*image.instances, *later.instances) if image.instances and later.instances else (),
            times_ms=(),
        )
    return image
