"""What every reader returns and every writer takes: voxels, their place in the patient, and their segments."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..solver.errors import InputError
from ..structures import Structure
from ..validation import check_size

RAS_TO_LPS = np.diag([-1.0, -1.0, 1.0, 1.0])
"""Its own inverse."""
REMARK_KEY, TIMES_KEY, MARK_KEY = "CLSM_Remark", "CLSM_Times_ms", "CLSM_Grid"
_AREA_ONLY, _IN_PIXELS = "clsm: area only", "clsm: in pixels"
WHOLE_FIT = 3
"""The best value of `StackHints.fit`: the labels have the very grid."""
_MS_PER_UNIT = {"s": 1e3, "sec": 1e3, "ms": 1.0, "msec": 1.0, "us": 1e-3}
_FRAME_STEP_MS = (5, 500)
"""A header's time step outside this range is a writer's default, such as 1 s, or a repetition time."""


@dataclass(frozen=True, eq=False)
class Grid:
    """Where the voxels of a [k, j, i] array lie.

    Attributes:
        matrix: 4 × 4, from (i, j, k) to LPS in mm.
        placed: False for a PNG or TIFF, which says neither where it lies nor how large its pixels are.
        rival: The other matrix of a NIfTI file whose qform and sform disagree. `matrix` is the one that Slicer uses.
        readings: What else the header may mean, such as its numbers in a unit that Slicer ignores.
        voxel_size: The true spacing along [k, j, i], where that of `matrix` is known to be wrong.
        has_thickness: False for one slice whose file does not say how thick it is. It has areas, but no volumes.
    """

    shape: tuple[int, ...]
    matrix: np.ndarray
    placed: bool = True
    rival: np.ndarray | None = None
    rival_is_sform: bool = False
    readings: tuple[np.ndarray, ...] = ()
    voxel_size: tuple[float, ...] | None = None
    has_thickness: bool = True

    def __post_init__(self) -> None:
        if not is_usable(self.matrix):
            raise InputError("Its spacing or orientation is zero or not a number. Correct the header.")

    @property
    def spacing(self) -> tuple[float, ...]:
        return self.voxel_size or spacing_of(self.matrix)

    @property
    def mark(self) -> str:
        """A header must state a thickness and a pixel size. This text in it says that they are made up."""
        is_unsized = not self.placed and np.array_equal(self.matrix, np.eye(4))
        return "" if self.has_thickness else _IN_PIXELS if is_unsized else _AREA_ONLY

    def marked(self, text: str) -> Grid:
        """The grid of a file whose header has this text in the place of a `mark`."""
        is_flat = self.shape[0] == 1 and text.endswith((_AREA_ONLY, _IN_PIXELS))
        is_unsized = text.endswith(_IN_PIXELS) and np.allclose(self.matrix, np.eye(4))
        return replace(self, has_thickness=False, placed=not is_unsized) if is_flat else self


@dataclass(frozen=True)
class Segment:
    """The voxels of one value in one layer. A value of None stands for all that are not 0.

    `role` is the one that the Slicer module saved with the segment, and `frame` the one of a cine that the file
    puts it on, if any. `elements` are those of its description in a DICOM SEG, such as its codes and what made it.
    """

    structure: Structure
    value: int | None
    layer: int = 0
    identifier: str = ""
    role: str = ""
    frame: int | None = None
    elements: tuple[Any, ...] = field(default=(), compare=False)

    def described_as(self, start: Segment, *, is_changed: bool) -> Segment:
        """With the DICOM description of the segment that it corrects. Once changed, it is no longer that maker's."""
        kept = (each for each in start.elements if not (is_changed and "Algorithm" in each.keyword))
        return replace(self, elements=tuple(kept))


@dataclass(frozen=True)
class Timeline:
    """A cine's fourth axis. Slicer plays two sequences together only if their index has one name, unit and type.

    Attributes:
        values: The index of each frame as the file spells it. Without them, the frames count from 0.
        step: The spacing along that axis in a NIfTI or MetaImage file.
    """

    name: str = "frame"
    unit: str = ""
    kind: str = "numeric"
    values: tuple[str, ...] = ()
    step: float = 1.0

    @property
    def times_ms(self) -> tuple[float, ...]:
        """Empty unless the index is a time, with steps that suit a cine."""
        try:
            times = np.array(self.values, float) * _MS_PER_UNIT[self.unit.lower()]
        except (KeyError, ValueError):
            return ()
        is_plausible = is_rising(times) and _FRAME_STEP_MS[0] <= np.diff(times).mean() <= _FRAME_STEP_MS[1]
        return tuple(times.tolist()) if is_plausible else ()


@dataclass(frozen=True, eq=False)
class Instance:
    """The DICOM image that one slice was read from. `frame` counts from 0 within its file."""

    path: Path
    uid: str
    frame: int
    time_ms: float | None


@dataclass(frozen=True, eq=False)
class Volume:
    """The content of an image file or a DICOM folder.

    Attributes:
        voxels: Always [n, k, j, i]. n counts the layers of a file that has segments, and else the frames.
        segments: Empty unless the file names them.
        sources: The files that were read.
        notes: What the user should know about how they were read.
        instances: [n][k], if it was read from DICOM.
        remark: A sentence in the file's header, such as the convention that a heart's labels follow.
        times_ms: The time of each frame. It is empty if the file does not say.
        heart_rate: In beats a minute. Like the patient's height and weight, it is None if the file does not say.
    """

    voxels: np.ndarray
    grid: Grid
    segments: tuple[Segment, ...] = ()
    sources: tuple[Path, ...] = ()
    notes: tuple[str, ...] = ()
    timeline: Timeline = Timeline()
    instances: tuple[tuple[Instance, ...], ...] = ()
    remark: str = ""
    times_ms: tuple[float, ...] = ()
    heart_rate: float | None = None
    height_m: float | None = None
    weight_kg: float | None = None

    @property
    def keys(self) -> dict[str, str]:
        """What a NRRD or MetaImage header has no field of its own for."""
        keys = {REMARK_KEY: self.remark, TIMES_KEY: " ".join(f"{time:.7g}" for time in self.times_ms)}
        return {key: text for key, text in (keys | {MARK_KEY: self.grid.mark}).items() if text}

    def with_keys(self, keys: Mapping[str, str]) -> Volume:
        times = tuple(map(float, keys.get(TIMES_KEY, "").split()))
        grid = self.grid.marked(keys.get(MARK_KEY, ""))
        return replace(self, grid=grid, remark=keys.get(REMARK_KEY, ""), times_ms=times)


@dataclass(frozen=True)
class StackHints:
    """What is known of the image that the user means, where a DICOM study holds several.

    Attributes:
        cine: Whether it is known to have several frames.
        fit: How well the strokes fit a grid. 0 is not at all, and more is better.
        sized: Whether the user gives the pixel size, so that the file need not settle it.
    """

    cine: bool = False
    fit: Callable[[Grid], int] | None = None
    sized: bool = False


def spacing_of(matrix: np.ndarray) -> tuple[float, ...]:
    """In mm along [k, j, i]. Slices of a sheared stack count by the distance between their planes."""
    i, j, k = np.linalg.norm(matrix[:3, :3], axis=0).tolist()
    area = float(np.linalg.norm(np.cross(matrix[:3, 0], matrix[:3, 1])))
    across = abs(float(np.linalg.det(matrix[:3, :3]))) / area if area else 0.0
    return (k if math.isclose(k, across, rel_tol=1e-5) else across), j, i


def series_numbers(text: str) -> list[int]:
    """The numbers of DICOM series in a list with ranges, such as "3, 5-14"."""
    numbers: list[int] = []
    for part in re.split("[,;]", text):
        match = re.fullmatch(r"\s*(\d+)(?:[.]0+)?\s*(?:[-–]\s*(\d+)\s*)?", part)
        span = range(int(match[1]), int(match[2] or match[1]) + 1) if match else range(0)
        if not span or span.stop - span.start > 1_000_000:
            raise InputError(f"{text!r} is not a series number, a range like 5-14 or a list like 5,7")
        numbers.extend(span)
    return numbers


def is_rising(times: np.ndarray) -> bool:
    return len(times) > 1 and bool(np.isfinite(times).all() and (np.diff(times) > 0).all())


def is_usable(matrix: np.ndarray) -> bool:
    if not np.isfinite(matrix).all():
        return False
    axes = matrix[:3, :3]
    return bool(abs(np.linalg.det(axes)) > 1e-6 * np.linalg.norm(axes, axis=0).prod())


def coincide(a: np.ndarray, b: np.ndarray, shape: Sequence[int]) -> bool:
    """Whether two matrices put every voxel of a [k, j, i] grid in the same place, to a twentieth of a voxel."""
    corners = np.array([[i, j, k, 1] for k in (0, shape[0]) for j in (0, shape[1]) for i in (0, shape[2])]).T
    return bool(np.abs(np.linalg.solve(a, b @ corners) - corners).max() < 0.05)


def affine(axes: Sequence[Sequence[float]] | np.ndarray, origin: Sequence[float] | np.ndarray) -> np.ndarray:
    """The matrix for the steps along i, j and k. A 2D grid becomes one slice, 1 mm thick."""
    matrix = np.eye(4)
    for column, axis in enumerate(axes):
        matrix[: len(axis), column] = axis
    if len(axes) == 2:
        normal = np.cross(matrix[:3, 0], matrix[:3, 1])
        matrix[:3, 2] = normal / (np.linalg.norm(normal) or 1)
    matrix[: len(origin), 3] = origin
    return matrix


def shape_of(sizes: Sequence[int] | np.ndarray) -> tuple[int, ...]:
    """The shape [n, k, j, i] for a header's sizes (i, j, k, n). Call it before the voxels are read."""
    counts = [int(size) for size in sizes]
    if len(counts) < 2 or min(counts) < 1 or math.prod(counts[4:]) > 1:
        raise InputError(f"Its header gives the sizes {counts}. Give a 2D image, a volume or a sequence of volumes.")
    check_size(counts)
    return tuple([*counts, 1, 1][3::-1])


def colour_error() -> InputError:
    return InputError("It is a colour image, or has several values a voxel. Convert it to grey levels.")
