"""A DICOM folder as one volume or cine. File names play no part: slices go by position, and phases by time."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection
from itertools import pairwise
from pathlib import Path

import numpy as np

from ..solver.errors import InputError
from .dicom_planes import Plane, find_planes, read_pixels
from .volume import Grid, Volume, affine, shape_of

_SAME_PLACE = 0.05  # In mm.
_EVEN = 0.05  # How far a gap between slices may differ from the usual one, as a share of it.


def read(path: Path, series: Collection[int] = ()) -> Volume:
    """`series` holds the numbers of the series to read, where the folder has more than one stack."""
    planes = find_planes(path)
    if not planes:
        raise InputError(
            "It holds no DICOM image with a position and a pixel size. Give the folder of an MR or CT scan."
        )
    stack, notes = _choose(planes, series)
    slices = [_phases(index, images) for index, images in enumerate(_slices(stack))]
    _check_phase_counts(slices)
    shape = shape_of([*stack[0].shape[::-1], len(slices), len(slices[0])])
    grid = Grid(shape[1:], _matrix([images[0] for images in slices]))
    voxels = read_pixels([image for frame in zip(*slices, strict=True) for image in frame]).reshape(shape)
    return Volume(voxels, grid, sources=tuple({plane.path: None for plane in planes}), notes=notes)


def _choose(planes: list[Plane], series: Collection[int]) -> tuple[list[Plane], tuple[str, ...]]:
    if missing := set(series) - {plane.series_number for plane in planes}:
        raise InputError(f"It has no series {min(missing)}. Give --series one of its numbers.{_menu(_stacks(planes))}")
    stacks = _stacks([plane for plane in planes if not series or plane.series_number in series])
    if len(stacks) == 1:
        return stacks[0], ()
    main, *others = sorted(stacks, key=len, reverse=True)
    if len(others[0]) == 1 < len(main):
        return main, (f"Read series {_numbers(main)} and passed over {len(others)} unrelated single DICOM image(s).",)
    raise InputError(
        f"It holds {len(stacks)} stacks of images. Pick one with --series, or give its own folder.{_menu(stacks)}"
    )


def _stacks(planes: list[Plane]) -> list[list[Plane]]:
    """Group parallel images of one size. Series join where each holds one slice, or each one phase."""
    groups: list[list[Plane]] = []
    for plane in planes:
        for group in groups:
            first = group[0]
            if (first.study, first.shape) == (plane.study, plane.shape) and np.abs(
                first.axes - plane.axes
            ).max() < 2e-3:
                group.append(plane)
                break
        else:
            groups.append([plane])

    stacks = []
    for group in groups:
        by_series: dict[str, list[Plane]] = {}
        for plane in group:
            by_series.setdefault(plane.series_uid, []).append(plane)
        flat = [images for images in by_series.values() if len(_slices(images)) == 1]
        deep = [images for images in by_series.values() if len(_slices(images)) > 1]
        triggers = [{plane.times[0] for plane in images} for images in deep]
        one_phase_each = all(len(times) == 1 for times in triggers) and len(set().union(*triggers) - {None}) == len(
            deep
        )
        for parts in [flat, *([deep] if one_phase_each else [[images] for images in deep])]:
            if parts:
                stacks.append([plane for images in parts for plane in images])
    return stacks


def _numbers(planes: list[Plane]) -> str:
    numbers = sorted({plane.series_number for plane in planes if plane.series_number is not None})
    if len(numbers) > 2 and numbers[-1] - numbers[0] == len(numbers) - 1:
        return f"{numbers[0]}-{numbers[-1]}"
    return ",".join(map(str, numbers)) or "without a number"


def _menu(stacks: list[list[Plane]]) -> str:
    return "".join(
        f"\n  series {_numbers(stack)}: {len(stack)} images on {len(_slices(stack))} slices {stack[0].description}"
        for stack in stacks
    )


def _normal(plane: Plane) -> np.ndarray:
    return affine(plane.axes, plane.position)[:3, 2]


def _slices(planes: list[Plane]) -> list[list[Plane]]:
    """The images at each position, in order along the normal."""
    heights = np.array([plane.position for plane in planes]) @ _normal(planes[0])
    order = np.argsort(heights, kind="stable")
    parts = np.split(order, np.flatnonzero(np.diff(heights[order]) > _SAME_PLACE) + 1)
    return [[planes[index] for index in part] for part in parts]


def _phases(index: int, images: list[Plane]) -> list[Plane]:
    """The images of one slice in order of time, by the first kind of time that varies among them."""
    if len(images) == 1:
        return images
    if max(Counter(image.series_uid for image in images).values()) not in (1, len(images)):
        raise InputError(
            f"Slice {index} was acquired more than once, in series {_numbers(images)}. "
            "Name the series to use with --series, or remove the repeat."
        )
    one_series = len({image.series_uid for image in images}) == 1
    for times in list(zip(*(image.times for image in images), strict=True))[: None if one_series else 1]:
        if None in times or len(set(times)) == 1:
            continue
        if len(set(times)) == len(images):
            return [images[place] for place in np.argsort(times)]
        break
    raise InputError(
        f"Slice {index} has several images for the same time (series {_numbers(images)}), so their order is unknown. "
        "Keep one image for each slice and phase, or pick series with --series."
    )


def _check_phase_counts(slices: list[list[Plane]]) -> None:
    most = max(map(len, slices))
    for index, images in enumerate(slices):
        if len(images) < most:
            raise InputError(
                f"Slice {index} (series {_numbers(images)}) has {len(images)} phases where others have {most}. "
                "Add the missing files, or pick the series of one cine with --series."
            )


def _matrix(slices: list[Plane]) -> np.ndarray:
    first, normal = slices[0], _normal(slices[0])
    if len(slices) == 1:
        return affine([*first.axes, normal * first.thickness], first.position)
    gaps = np.array([(above.position - below.position) @ normal for below, above in pairwise(slices)])
    usual = np.sort(gaps)[(len(gaps) - 1) // 2]
    worst = int(np.abs(gaps - usual).argmax())
    if abs(gaps[worst] - usual) > _EVEN * usual:
        raise InputError(
            f"Its slices are unevenly spaced: slices {worst} and {worst + 1} lie {gaps[worst]:.2f} mm apart and others "
            f"{usual:.2f} mm, so volumes would be wrong. Add the missing slice, or resample the stack in Slicer."
        )
    step = (slices[-1].position - first.position) / len(gaps)
    if np.linalg.norm(step - (step @ normal) * normal) * len(gaps) < _SAME_PLACE:  # Rounding, and no gantry tilt.
        step = (step @ normal) * normal
    matrix = affine([*first.axes, step], first.position)
    for index, plane in enumerate(slices):
        if np.abs(np.linalg.lstsq(first.axes.T, plane.position - first.position - index * step)[0]).max() > 0.5:
            raise InputError(
                f"Slice {index} is shifted sideways against the others, so they do not form one grid. "
                "Resample the stack in Slicer, or leave the slice's series out with --series."
            )
    return matrix
