"""Joins DICOM images into stacks, however their slices and phases are split over series."""

from __future__ import annotations

import functools
from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from statistics import median_low
from typing import Any, TypeVar

import numpy as np

from ...solver.errors import InputError
from ..volume import affine
from .planes import Plane

Item = TypeVar("Item")

SAME_PLACE = 0.05
"""In mm."""
_EVEN = 0.05
"""How far a gap between slices may differ from the usual one, as a share of it."""
_EVEN_IN_TIME = 0.2


@dataclass(frozen=True, eq=False)
class ImageStack:
    """Parallel images of one size. `notes` say what was left out of it."""

    planes: tuple[Plane, ...]
    notes: tuple[str, ...] = ()

    def __add__(self, other: ImageStack) -> ImageStack:
        return ImageStack(self.planes + other.planes, self.notes + other.notes)

    @property
    def first(self) -> Plane:
        return self.planes[0]

    @functools.cached_property
    def slices(self) -> list[list[Plane]]:
        """The images at each position, in order along the normal."""
        heights = np.array([plane.position for plane in self.planes]) @ self.first.normal
        order = np.argsort(heights, kind="stable")
        parts = np.split(order, np.flatnonzero(np.diff(heights[order]) > SAME_PLACE) + 1)
        return [[self.planes[index] for index in part] for part in parts]

    @functools.cached_property
    def heights(self) -> np.ndarray:
        return np.array([images[0].position for images in self.slices]) @ self.first.normal

    @property
    def phases(self) -> int:
        return max(map(len, self.slices))

    @property
    def is_cine(self) -> bool:
        """The images of a T1 map or a diffusion scan differ in their contrast, not in their phase."""
        return self.phases > 1 and len({plane.weighting for plane in self.slices[0]}) == 1

    @property
    def is_complete(self) -> bool:
        return len(self.planes) == self.phases * len(self.slices)

    @property
    def is_even(self) -> bool:
        return _is_even(self.heights, _EVEN)

    @property
    def numbers(self) -> set[int]:
        return {plane.series_number for plane in self.planes if plane.series_number is not None}

    def shared_slices(self, other: ImageStack) -> list[tuple[int, int]]:
        """The index in each stack of the slices that both have. They must be parallel."""
        theirs = np.array([images[0].position for images in other.slices]) @ self.first.normal
        return [(a, b) for a, b in np.argwhere(abs(self.heights[:, None] - theirs) <= SAME_PLACE).tolist()]

    def in_order(self, notes: list[str]) -> list[list[Plane]]:
        """[slice][phase]. It adds to `notes` what the user should know."""
        notes += self.notes
        slices = [_in_time(index, images, notes) for index, images in enumerate(self.slices)]
        for index, images in enumerate(slices):
            if len(images) < self.phases:
                raise InputError(
                    f"Slice {index} (series {numbers_of(images)}) has {len(images)} phases where others have "
                    f"{self.phases}. Add the missing files, or pick the series of one cine with --series."
                )
        if (gap := _gap_in_time(slices[0])) is not None:
            notes.append(
                f"Frames {gap} and {gap + 1} lie far apart in time. If a phase is missing there, the ejection fraction "
                "may be too low."
            )
        if min(self.phases, self.first.stated_phases) > 1 and self.phases != self.first.stated_phases:
            notes.append(
                f"The scanner states {self.first.stated_phases} phases, but there are {self.phases}. If phases are "
                "missing or other images are mixed in, the ejection fraction is wrong."
            )
        series = [images[0].series for images in slices]
        is_interleaved = any(a == c != b for a, b, c in zip(series, series[1:], series[2:], strict=False))
        step, stated = float(min(np.diff(self.heights), default=np.inf)), self.first.thickness or np.inf
        is_halved = stated != self.first.slab and abs(step / stated - 0.5) < _EVEN  # Thick CT slices may overlap.
        if is_halved or (is_interleaved and step < (1 - _EVEN) * stated):
            notes.append(
                f"Two stacks seem to interleave in series {numbers_of(self.planes)}, with slices {step:.2f} mm apart. "
                "If they are separate scans, pick one with --series, or give a folder with its files only."
            )
        if not self.first.is_magnitude:
            notes.append(f"Series {numbers_of(self.planes)} holds phase, real or imaginary images, not magnitudes.")
        return slices

    def rough_matrix(self) -> np.ndarray:
        """It spans the stack, even one with gaps."""
        first, last = self.slices[0][0], self.slices[-1][0]
        if first is last:
            return affine([*first.axes, first.normal * (first.thickness or 1)], first.position)
        step = (last.position - first.position) / (len(self.slices) - 1)
        across = (step @ first.normal) * first.normal
        is_tilted = np.linalg.norm(step - across) * (len(self.slices) - 1) >= SAME_PLACE
        return affine([*first.axes, step if is_tilted else across], first.position)

    def matrix(self) -> np.ndarray:
        if not self.is_even:
            gaps = np.diff(self.heights)
            usual = median_low(gaps)
            worst = int(np.abs(gaps - usual).argmax())
            raise InputError(
                f"Its slices are unevenly spaced: slices {worst} and {worst + 1} lie {gaps[worst]:.2f} mm apart and "
                f"others {usual:.2f} mm, so volumes would be wrong. Add the missing slice, pick series with --series, "
                "or resample the stack in Slicer."
            )
        matrix = self.rough_matrix()
        for index, images in enumerate(self.slices):
            shifts = np.array([plane.position for plane in images]) - matrix[:3, 3] - index * matrix[:3, 2]
            if np.abs(np.linalg.lstsq(self.first.axes.T, shifts.T)[0]).max() > 0.5:
                raise InputError(
                    f"Slice {index} is shifted sideways against the others, so they do not form one grid. "
                    "Resample the stack in Slicer, or leave the slice's series out with --series."
                )
        return matrix


def numbers_of(planes: Iterable[Plane]) -> str:
    """As --series takes them."""
    numbers = sorted({plane.series_number for plane in planes if plane.series_number is not None})
    if len(numbers) > 2 and numbers[-1] - numbers[0] == len(numbers) - 1:
        return f"{numbers[0]}-{numbers[-1]}"
    return ",".join(map(str, numbers)) or "without a number"


def are_alike(a: Plane, b: Plane) -> bool:
    """Whether two images could be slices of one volume."""
    return (a.patient, a.study, a.is_magnitude) == (b.patient, b.study, b.is_magnitude) and _are_parallel(a, b)


def _are_parallel(a: Plane, b: Plane) -> bool:
    return a.shape == b.shape and bool(np.abs(a.axes - b.axes).max() < 2e-3)


def find_stacks(planes: Sequence[Plane], *, named: bool) -> list[ImageStack]:
    """With `named`, the user has picked the series, so their descriptions need not agree."""
    parts = []
    for series in grouped(_with_sound_identifiers(planes, named), lambda p: (p.patient, p.study, p.series)):
        views = _gathered(series, lambda view, plane: _are_parallel(view[0], plane))
        parts += [_one_contrast(ImageStack(tuple(view))) for view in views]
    stacks = []
    for group in _gathered(parts, lambda group, part: are_alike(group[0].first, part.first)):
        group.sort(key=lambda part: part.first.series_number or 0)
        alike = grouped(group, lambda part: (part.first.protocol, part.first.is_derived))
        joined = [stack for members in alike for stack in _join(members)]
        if named or all(stack.phases == 1 for stack in joined):
            joined = _join(joined, by_number=named)
        stacks += _extended(joined)
    return stacks


def grouped(items: Iterable[Item], key: Callable[[Item], Hashable]) -> list[list[Item]]:
    groups: dict[Hashable, list[Item]] = {}
    for item in items:
        groups.setdefault(key(item), []).append(item)
    return list(groups.values())


def _gathered(items: Iterable[Item], fits: Callable[[list[Item], Item], bool]) -> list[list[Item]]:
    """Each item joins the first group that it fits."""
    groups: list[list[Item]] = []
    for item in items:
        group = next((group for group in groups if fits(group, item)), [])
        groups += [] if group else [group]
        group.append(item)
    return groups


def _with_sound_identifiers(planes: Sequence[Plane], named: bool) -> list[Plane]:
    """Anonymisers make up an identifier for each file or series, or one for all. Those are ignored.

    A patient for each series may be true, so that is ignored only if the user has `named` the series.
    """
    series = Counter(plane.series for plane in planes)
    units = {(plane.patient, plane.series_number if named else plane.path) for plane in planes}
    patients = Counter(patient for patient, _ in units)
    planes = [
        replace(
            plane,
            patient=plane.patient if patients[plane.patient] > 1 else "",
            series=f"{plane.series if series[plane.series] > 1 else ''} number {plane.series_number}",
        )
        for plane in planes
    ]
    studies = Counter(study for study, _ in {(plane.study, plane.series) for plane in planes})
    return [plane if studies[plane.study] > 1 else replace(plane, study=plane.date) for plane in planes]


def _one_contrast(series: ImageStack) -> ImageStack:
    """Phase images and further echoes share their series with the magnitudes, and must not pass for frames."""

    def kind_of(plane: Plane) -> tuple[Any, ...]:
        """The usual choice sorts first."""
        is_fat = bool({"F", "FAT"} & set(plane.image_type))
        return not plane.is_magnitude, plane.is_derived, plane.weighting, is_fat, plane.image_type

    kept = []
    for images in series.slices:
        kinds = grouped(images, kind_of)
        varies_with_time = len(kinds) == len(images) > 2 and _times(images) is not None
        kept += images if varies_with_time else min(kinds, key=lambda kind: kind_of(kind[0]))
    if any(plane.is_magnitude for plane in kept):
        kept = [plane for plane in kept if plane.is_magnitude]
    if len(kept) == len(series.planes):
        return series
    has_phase = any(not plane.is_magnitude for plane in series.planes)
    read, passed = ("magnitude images", "phase or other") if has_phase else ("first echo or contrast", "other")
    return ImageStack(tuple(kept), (f"Read the {read}, and passed over the {passed} images in the same series.",))


def _join(parts: list[ImageStack], *, by_number: bool = False) -> list[ImageStack]:
    """Series join unless they hold the same slice at the same time, or show different parts of the body."""
    stacks = _gathered(parts, lambda members, part: not any(_collide(part, other) for other in members))
    if by_number and len(stacks) > 2 and all(_is_unmarked_phase(part, parts[0]) for part in parts):
        stacks = [parts]
    return [stack for members in stacks for stack in _split_unrelated(members)]


def _collide(a: ImageStack, b: ImageStack) -> bool:
    return _lie_side_by_side(a, b) or any(_times(a.slices[i] + b.slices[j]) is None for i, j in a.shared_slices(b))


def _lie_side_by_side(a: ImageStack, b: ImageStack) -> bool:
    """Whether they are shifted sideways by more than half an image, and more than a gantry tilt explains."""
    offset = b.first.position - a.first.position
    pixels = np.linalg.lstsq(a.first.axes.T, offset)[0]
    is_steep = np.linalg.norm(pixels @ a.first.axes) > abs(offset @ a.first.normal)
    return bool(is_steep and (2 * abs(pixels) > a.first.shape[::-1]).any())


def _is_unmarked_phase(part: ImageStack, first: ImageStack) -> bool:
    is_same_volume = len(part.shared_slices(first)) == len(part.planes) == len(first.planes)
    return is_same_volume and part.first.protocol == first.first.protocol


def _split_unrelated(parts: list[ImageStack]) -> list[ImageStack]:
    """Take apart again what does not make one cycle on one grid, such as two cines at different heart rates."""
    whole = _merged(parts)
    for images in whole.slices:
        counts = Counter(plane.series for plane in images)
        times = _times(images)
        if len(counts) > 1 and max(counts.values()) > 1 and times and not _is_even(np.sort(times), _EVEN_IN_TIME):
            apart = _gathered(parts, lambda members, part: not any(map(part.shared_slices, members)))
            return [_merged(members) for members in apart]
    if len(parts) == 1 or (whole.is_even and not _overlap_in_thickness(whole)):
        return [whole]
    for cut in range(1, len(parts)):  # A stack that was planned anew follows the first, and shares its range.
        a, b = _merged(parts[:cut]), _merged(parts[cut:])
        if _are_staggered(a, b) and all(len(each.slices) > 2 and each.is_even and each.is_complete for each in (a, b)):
            return [a, b]
    if whole.is_even:
        return [whole]
    for part in parts:
        rest = _merged([other for other in parts if other is not part])
        is_between = rest.heights[0] < part.heights[0] and part.heights[-1] < rest.heights[-1]
        is_far = abs(rest.heights[:, None] - part.heights).min() > np.ptp(rest.heights)
        if rest.is_even and (is_between or is_far) and len(rest.slices) > 2:
            return [rest, part]
    return [whole]


def _are_staggered(a: ImageStack, b: ImageStack) -> bool:
    """Whether they share a range along the normal, and are no phases or continuations of the same slices."""
    is_overlapping = a.heights[0] < b.heights[-1] and b.heights[0] < a.heights[-1]
    return bool(is_overlapping and not (a.shared_slices(b) and (a + b).is_even))


def _overlap_in_thickness(stack: ImageStack) -> bool:
    """Slices that were acquired in turns do not, but two stacks that lie half a slice apart do."""
    return len(stack.slices) > 1 and bool(np.diff(stack.heights).min() < (1 - _EVEN) * stack.first.slab)


def _merged(parts: Sequence[ImageStack]) -> ImageStack:
    return sum(parts[1:], parts[0])


def _extended(stacks: list[ImageStack]) -> list[ImageStack]:
    """Slices that were added later, under another description, join the stack that they continue."""
    stacks = sorted(stacks, key=lambda stack: -len(stack.planes))
    for a in stacks:
        for b in stacks:
            may_join = a.phases == b.phases and not (a.shared_slices(b) or _lie_side_by_side(a, b))
            if may_join and (a + b).is_even and not (_are_staggered(a, b) and _overlap_in_thickness(a + b)):
                return _extended([a + b, *(stack for stack in stacks if stack not in (a, b))])
    return stacks


def _is_even(places: np.ndarray, tolerance: float) -> bool:
    gaps = [b - a for a, b in pairwise(places.tolist())]
    usual = median_low(gaps or [0])
    return all(abs(gap - usual) <= tolerance * usual for gap in gaps)


def _times(images: Sequence[Plane], *, within_series: bool = False) -> list[Any] | None:
    """The first mark of time that varies among the images, if it tells them all apart."""
    for marks in zip(*(plane.phases + (plane.order if within_series else ()) for plane in images), strict=True):
        if None not in marks and len(set(marks)) > 1:
            return list(marks) if len(set(marks)) == len(images) else None
    return None


def _gap_in_time(images: Sequence[Plane]) -> int | None:
    """The frame after which there is room for another. The images are in order."""
    gaps = np.diff(_times(images) or [0])
    return int(gaps.argmax()) if len(gaps) > 2 and gaps.max() > 1.75 * np.median(gaps) else None


def _in_time(index: int, images: list[Plane], notes: list[str]) -> list[Plane]:
    if len(images) == 1:
        return images
    series = {plane.series for plane in images}
    times = _times(images, within_series=len(series) == 1)
    if times is None and len(series) == len(images) == len({plane.series_number for plane in images} - {None}):
        notes.append("The series do not mark their phases, so they are taken in the order of their numbers.")
        times = [plane.series_number for plane in images]
    if times is None:
        raise InputError(
            f"Slice {index} has several images for the same time (series {numbers_of(images)}), so their order is "
            "unknown. Keep one image for each slice and phase, or pick series with --series."
        )
    return [images[place] for place in sorted(range(len(images)), key=times.__getitem__)]
