"""An image and its strokes files, read and brought to one grid."""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ..files.alignment import align, size_notes
from ..files.placement import MANY_VALUES, fit, footprints, grey_levels
from ..files.reading import ReadOptions, read_image, read_start, read_strokes
from ..files.volume import StackHints, Volume
from ..solver.errors import InputError
from ..strokes import Footprint, Stroke

_UNRELATED = 0.3
"""Neighbouring frames of a cine correlate above 0.9, and a magnitude image with a phase image near 0."""


@dataclass(frozen=True, eq=False)
class InputFiles:
    """`image` holds the notes and the sources of all files."""

    image: Volume
    files: list[Volume]

    def strokes(self, files: Sequence[Volume], frames: Sequence[int]) -> dict[Stroke, Footprint]:
        """Those of some of the files, each on its frame of the image. `frames` are the user's --frame flags."""
        if not files:
            return {}
        count, grid = len(self.image.voxels), self.image.grid
        lengths = [1 if file.segments else len(file.voxels) for file in files]
        if max(lengths, default=1) > 1 and lengths != [count]:
            raise InputError(
                f"A strokes file has {max(lengths)} frames and the image has {count}. "
                "Give one file with as many frames as the image, or a file of one frame for each --frame."
            )
        known = [{segment.frame for segment in file.segments} or {None} for file in files]
        if max(lengths, default=1) > 1 or all(None not in each and (len(each) > 1 or not frames) for each in known):
            found = {stroke: place for file in files for stroke, place in footprints(file, grid).items()}
            return {stroke: place for stroke, place in found.items() if not frames or stroke.frame in frames}
        frames = frames or [0] * (count == 1)
        if len(set(frames)) != len(files) or len(frames) != len(files):
            raise InputError(
                "Say which frame the strokes are on: give one --frame for each strokes file, in the same order and "
                f"each another, from 0 to {count - 1}."
            )
        for frame, own in zip(frames, known, strict=True):
            if own not in ({None}, {frame}):
                raise InputError(
                    f"--frame is {frame}, but the DICOM SEG refers to frame {min(map(str, own))}. Leave it out."
                )
        return {
            replace(stroke, frame=frame): place
            for file, frame in zip(files, frames, strict=True)
            for stroke, place in footprints(file, grid).items()
        }


def read_inputs(
    image_path: Path,
    strokes: Sequence[Path],
    frames: Sequence[int],
    options: ReadOptions,
    cine: bool,
    start: Path | None = None,
) -> InputFiles:
    """The files of labels are the `start`, if any, and the `strokes`. The first helps to choose a DICOM stack."""
    readers = [(functools.partial(read_strokes, path, options), "the strokes file") for path in strokes]
    if start is not None:
        readers.insert(0, (functools.partial(read_start, start, options), "the start"))

    @functools.cache
    def first() -> Volume | None:
        with contextlib.suppress(InputError):  # Some files cannot be read without their image.
            return readers[0][0]() if readers else None
        return None

    hints = StackHints(cine, lambda grid: fit(labels, grid) if (labels := first()) else 0)
    image = in_time(read_image(image_path, options, hints), options)
    count = len(image.voxels)
    if wrong := [frame for frame in frames if not 0 <= frame < count and (count > 1 or not cine)]:
        raise InputError(f"There is no frame {wrong[0]}. Frames count from 0, and the last one is {count - 1}.")
    known, aligned = image.notes, []
    image = replace(image, notes=tuple(f"The image: {note}" for note in known))
    for read, subject in readers:
        file = read(image)
        if subject != "the start" and not file.segments and grey_levels(file.voxels) > MANY_VALUES:
            raise InputError(
                "The strokes file looks like an image, so the two may be swapped. Give the image first and the strokes "
                "second. Strokes are whole numbers: resample them with nearest-neighbour interpolation."
            )
        file = in_time(file, options) if count > 1 and not file.segments else file
        file = replace(file, notes=tuple(note for note in file.notes if note not in known))
        image, file = attach(image, file, subject, options)
        aligned.append(file)
    notes = [*image.notes]
    if image.grid.rival is not None:
        notes.append("The qform and the sform disagree, but alike in all the files. The labels are not affected.")
    notes += size_notes(image.grid) if options.spacing is None else []
    return InputFiles(replace(image, notes=tuple(dict.fromkeys(notes))), aligned)


def attach(image: Volume, file: Volume, subject: str, options: ReadOptions) -> tuple[Volume, Volume]:
    """Both with the grids on which they fit each other. The image takes on the file's notes and sources."""
    grid, own, remarks = align(image.grid, file.grid, subject, by_index=options.by_index)
    notes = (*image.notes, *(f"{subject.capitalize()}: {note}" for note in file.notes), *remarks)
    return replace(image, grid=grid, notes=notes, sources=(*image.sources, *file.sources)), replace(file, grid=own)


def one_frame(image: Volume, frame: int) -> Volume:
    own = slice(frame, frame + 1)
    return replace(image, voxels=image.voxels[own], instances=image.instances[own], times_ms=image.times_ms[own])


def cine_notes(frames: np.ndarray) -> list[str]:
    """Converters put phase images or a second series behind the magnitudes, and nothing in the header says so."""
    samples = frames.reshape(len(frames), -1)[:, :: max(frames[0].size // 50_000, 1)].astype(np.float32)
    with np.errstate(all="ignore"):
        likeness = np.nan_to_num(np.diagonal(np.corrcoef(samples), 1))
    if likeness.min() > _UNRELATED:
        return []
    first = int(np.argmax(likeness <= _UNRELATED))
    return [
        f"Frames {first} and {first + 1} do not look alike. If phase images or another series are mixed into the cine, "
        "its volumes and ejection fraction are wrong: keep the magnitude images of one cycle only."
    ]


def in_time(volume: Volume, options: ReadOptions) -> Volume:
    """Turn a 3D file's slices into the frames of one slice, if the user says that they are."""
    if not options.slices_are_frames or len(volume.voxels) > 1:
        return volume
    grid = replace(volume.grid, shape=(1, *volume.grid.shape[1:]))
    notes = tuple(note for note in volume.notes if "--slices-are-frames" not in note)
    return replace(volume, voxels=volume.voxels.swapaxes(0, 1), grid=grid, notes=notes, instances=())
