"""The thickness of the left ventricle's wall in the 16 segments of the American Heart Association (AHA)."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import ndimage

from ..model.slices import COARSE, plain_axis
from ..solver.errors import InputError
from ..structures import LEFT_VENTRICLE, MYOCARDIUM, RIGHT_VENTRICLE

_ANGLES = np.radians(np.arange(0.75, 360, 1.5))
"""The rays' directions within a slice, from its last axis towards its first."""

_APEX, _ANTERIOR = np.array([0.65, -0.6, -0.45]), np.array([0.25, -0.38, 0.88])
"""Where a typical heart's apex and its anterior wall point, in the patient's axes: left, posterior and superior."""

_CLOSED = 0.9
"""A slice counts if the wall meets this share of its rays."""

_TILT = 0.7
"""The most that the cavity's centre moves sideways in a short-axis stack, in mm for each mm across the slices."""

_OUTFLOW = 0.5
"""The basal slice shows the outflow tract if its septum is in part thinner than this share of the slice's wall."""

_TOUCH = 3.0
"""In mm. The right ventricle lies on the wall where the gap between them is within this of the smallest gap."""


def wall_thickness(
    stacks: Sequence[np.ndarray], spacing: Sequence[float], directions: np.ndarray
) -> tuple[list[np.ndarray], np.ndarray, bool]:
    """Each stack's mean thickness in mm in segments 1 to 16, the heart's axes, and whether its orientation is known.

    The axes are three rows along k, j and i, which point to the apex, the inferior wall and the lateral wall. The first
    stack, at end-diastole, fixes them. If it cannot be measured, an InputError says why. A later one gets NaN if its
    wall closes on too few slices.

    Args:
        stacks: Heart labels [k, j, i], with the short-axis slices across k.
        directions: A row for each array axis, with its direction in the patient's axes (LPS).
    """
    rings = [_rings(stack, spacing) for stack in stacks]
    slices, centres, outer, _, gaps = rings[0]
    if len(slices) < max(3, (stacks[0] == LEFT_VENTRICLE).any(axis=(1, 2)).sum() / 2):
        raise InputError("the wall closes around the left ventricle on too few slices")
    if np.hypot(*np.polyfit(slices * spacing[0], centres, 1)[0]) > _TILT:
        raise InputError("the slices do not lie across the left ventricle's long axis")
    if np.isinf(gaps).all():
        raise InputError("there is no right ventricle to show where the septum lies")
    touching = (gaps <= gaps.min() + _TOUCH).sum(axis=0)
    septum = np.angle(touching @ np.exp(1j * _ANGLES))

    axes = directions / np.linalg.norm(directions, axis=1, keepdims=True)
    widths = outer.mean(axis=1)
    widening = np.polyfit(slices, widths, 1)[0] * np.ptp(slices) / widths.mean()
    to_apex = int(np.copysign(1, -widening if abs(widening) > 0.05 else axes[0] @ _APEX))
    septal, across = np.array([[0, np.sin(septum), np.cos(septum)], [0, np.cos(septum), -np.sin(septum)]])
    anterior = across @ axes @ _ANTERIOR
    degrees = np.degrees(_ANGLES - septum) * np.copysign(1, anterior)  # From the septum towards the anterior wall.
    heart_axes = np.array([[to_apex, 0, 0], -across * np.copysign(1, anterior), -septal])
    # A real short axis is oblique. Slices that lie exactly along the patient's axes have lost their orientation.
    is_known = bool(np.abs(axes[0]).max() < 0.999 and abs(anterior) > 0.5)
    return [_segments(each[3][::to_apex], degrees) for each in rings], heart_axes, is_known


def _segments(thickness: np.ndarray, degrees: np.ndarray) -> np.ndarray:
    """The means of `thickness` [slice, ray], whose slices run from the base to the apex."""
    if len(thickness) < 3:
        return np.full(16, np.nan)
    septum = thickness[0, np.cos(np.radians(degrees)) > 0]
    if len(thickness) > 3 and np.percentile(septum, 15) < _OUTFLOW * np.percentile(thickness[0], 75):
        thickness = thickness[1:]  # That part is no muscle, and would seem to thin in systole.
    sixth, quarter = (1 - degrees // 60) % 6, (1 - (degrees + 45) // 90) % 4
    levels = (3 * np.arange(len(thickness)) + 1) // len(thickness)
    segments = np.array([sixth, 6 + sixth, 12 + quarter], int)[np.minimum(levels, 2)]
    return np.asarray(ndimage.mean(thickness, np.where(thickness > 0, segments, -1), range(16)))


def _rings(stack: np.ndarray, spacing: Sequence[float]) -> tuple[np.ndarray, ...]:
    """The slices with a closed wall, followed by what `_rays` finds on them."""
    found: list[tuple[Any, ...]]
    found = [(k, *_rays(plane, np.array(spacing[1:]))) for k, plane in enumerate(stack) if LEFT_VENTRICLE in plane]
    closed = [each for each in found if np.mean(each[3] > 0) >= _CLOSED]
    return tuple(np.array([each[n] for each in closed]) for n in range(5))


def _rays(plane: np.ndarray, pixel: np.ndarray) -> tuple[np.ndarray, ...]:
    """The cavity's centre. Then for each ray from it: the wall's outer radius, its thickness, and the gap to the RV."""
    cavity = plane == LEFT_VENTRICLE
    centre = np.argwhere(cavity).mean(axis=0) * pixel
    step = pixel.min() / 3
    reach = np.linalg.norm(np.argwhere(plane) * pixel - centre, axis=1).max() + 2 * pixel.max()
    radii = np.arange(step / 2, reach, step)
    points = centre[:, None, None] + np.array([np.sin(_ANGLES), np.cos(_ANGLES)])[:, :, None] * radii

    def along(mask: np.ndarray) -> np.ndarray:
        return ndimage.map_coordinates(mask, points / pixel[:, None, None], float, 1, "grid-constant") > 0.5

    within = np.logical_and.accumulate(along(ndimage.binary_fill_holes(cavity | (plane == MYOCARDIUM))), axis=1)
    outer = within.sum(axis=1) * step
    # The wall starts past the last blood on a ray, so free papillary muscles do not thicken it.
    inner = (along(cavity) * within * (radii + step / 2)).max(axis=1)
    # A ray that meets both borders at a slant is longer than the wall is thick.
    turn = _ANGLES[1] - _ANGLES[0]
    slopes = ndimage.gaussian_filter1d(np.log(np.maximum([inner, outer], step)), 0.14 / turn, order=1, mode="wrap")
    thickness = np.where(outer - inner > step, outer - inner, 0) / np.hypot(1, np.abs(slopes).min(axis=0) / turn)
    return centre, outer, thickness, np.where(along(plane == RIGHT_VENTRICLE), radii, np.inf).min(axis=1) - outer


def slice_axis(labels: np.ndarray, spacing: Sequence[float]) -> int:
    """The axis across the slices: one of length 1, else a coarse one, else that along which the left cavity is open."""
    if (plain := plain_axis(labels.shape, spacing, COARSE)) is not None:
        return plain
    kinds = np.pad((labels == LEFT_VENTRICLE) * np.int8(2) + (labels == MYOCARDIUM), 1)
    return int(np.argmax([np.count_nonzero(np.abs(np.diff(kinds, axis=axis)) == 2) for axis in range(3)]))
