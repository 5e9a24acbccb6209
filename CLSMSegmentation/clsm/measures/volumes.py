"""Volumes, myocardial mass, ejection fraction and peak rates from label maps."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..solver.errors import InputError
from ..structures import LEFT_VENTRICLE, MYOCARDIUM, RIGHT_VENTRICLE
from ..validation import as_spacing, as_strokes

MYOCARDIAL_DENSITY = 1.05
"""In g/mL."""

SMOOTH_FRAMES = 8
"""A curve of fewer frames shows neither a rate nor a jump."""

_HARMONICS = 8
"""The most that a volume curve's Fourier series has."""


@dataclass(frozen=True)
class Cycle:
    """One chamber's beat. End-diastole is the frame of its largest volume, and end-systole that of its smallest."""

    end_diastolic_frame: int
    end_systolic_frame: int
    end_diastolic_ml: float
    end_systolic_ml: float

    @classmethod
    def of(cls, curve: np.ndarray) -> Cycle:
        """From a volume in mL for each frame, not all of them 0. Frames with NaN are left out."""
        full, empty = int(np.nanargmax(curve)), int(np.nanargmin(curve))
        return cls(full, empty, float(curve[full]), float(curve[empty]))

    @property
    def stroke_volume_ml(self) -> float:
        return self.end_diastolic_ml - self.end_systolic_ml

    @property
    def ejection_fraction(self) -> float:
        """From 0 to 1."""
        return self.stroke_volume_ml / self.end_diastolic_ml


@dataclass(frozen=True)
class CardiacFunction:
    """The measures of a heart's cycle. What was not segmented is None.

    Attributes:
        curves: For each label that occurs, its volume in mL on each frame.
        mass_g: The myocardial mass at the left ventricle's end-diastole, or its mean if there is no left ventricle.
    """

    curves: dict[int, np.ndarray]
    left_ventricle: Cycle | None
    right_ventricle: Cycle | None
    mass_g: float | None


def volumes_ml(labels: ArrayLike, spacing: ArrayLike | None) -> dict[int, float]:
    """The volume of each label above 0 that occurs in a label map or mask. A 2D map counts as 1 mm thick."""
    array = np.asarray(labels)
    if array.ndim not in (2, 3) or array.size == 0:
        raise InputError(
            f"The labels have shape {array.shape}. Give [k, j, i] or [j, i]; for a cine use volume_curves."
        )
    sizes = as_spacing(spacing, array.ndim)  # Rounded for the solver, while a volume takes every digit.
    voxel_ml = float(np.broadcast_to(sizes if spacing is None else spacing, len(sizes)).astype(float).prod()) / 1000
    array = as_strokes(array, array.shape, "labels")
    values, counts = np.unique(array[array != 0], return_counts=True)
    return {int(value): int(count) * voxel_ml for value, count in zip(values, counts, strict=True)}


def myocardial_mass_g(volume_ml: float) -> float:
    return volume_ml * MYOCARDIAL_DENSITY


def volume_curves(labels: ArrayLike, spacing: ArrayLike | None) -> dict[int, np.ndarray]:
    """For each label in [t, k, j, i] or [t, j, i], its volume in mL on each frame. `spacing` is that of one frame."""
    array = np.asarray(labels)
    if array.ndim not in (3, 4) or array.size == 0:
        raise InputError(f"The labels have shape {array.shape}. Give a cine, as [t, k, j, i] or [t, j, i].")
    frames = [volumes_ml(frame, spacing) for frame in array]
    return {label: np.array([frame.get(label, 0.0) for frame in frames]) for label in sorted(set().union(*frames))}


def cardiac_function(labels: ArrayLike, spacing: ArrayLike | None) -> CardiacFunction:
    """The volume curves, both ventricles' cycles and the mass. Frames that are not labelled count in no measure."""
    curves, shape = volume_curves(labels, spacing), np.shape(labels)
    known = where_labelled(curves, stack=len(shape) == 4 and 1 not in shape[1:])
    left, right = (Cycle.of(known[label]) if label in known else None for label in (LEFT_VENTRICLE, RIGHT_VENTRICLE))
    return CardiacFunction(curves, left, right, mass_of(known[MYOCARDIUM], left) if MYOCARDIUM in known else None)


def where_labelled(curves: Mapping[int, np.ndarray], *, stack: bool) -> dict[int, np.ndarray]:
    """The curves with NaN on the frames that are not labelled.

    A structure may vanish from a single slice, but never from a whole `stack`. If it does, nobody labelled it there.
    """
    total = sum(curves.values())
    return {label: np.where((curve if stack else total) > 0, curve, np.nan) for label, curve in curves.items()}


def mass_of(wall: np.ndarray, left: Cycle | None) -> float:
    """The mass in g at the left ventricle's end-diastole, or the mean if the wall's volume there is not known."""
    volume = wall[left.end_diastolic_frame] if left else np.nan
    return myocardial_mass_g(float(np.nanmean(wall) if np.isnan(volume) else volume))


def surprises(curve: np.ndarray) -> np.ndarray:
    """How far each frame of a beat lies above the cubic through the two frames before it and the two after it."""
    near, far = (np.roll(curve, step) + np.roll(curve, -step) for step in (1, 2))
    return curve - (4 * near - far) / 6


def peak_rates_ml_s(curve: ArrayLike, times_ms: ArrayLike) -> tuple[float, float]:
    """The peak ejection rate and the peak filling rate of one whole beat, both positive.

    They are the steepest slopes of the curve's Fourier series. Two steps keep a ragged curve from inflating them: up
    to two stray frames are put back in line, and each harmonic counts only as far as it stands out from the noise.
    """
    times = np.asarray(times_ms, float)
    count, period = len(times), period_ms(times)
    volumes = np.interp(np.linspace(times[0], times[-1], count), times, np.asarray(curve, float))
    for _ in range(2):
        offsets = surprises(volumes)
        worst = np.abs(offsets).argmax()
        if abs(offsets[worst]) > max(0.06 * np.ptp(volumes), 5 * np.median(np.abs(offsets))):
            volumes[worst] -= offsets[worst]
    series = np.fft.rfft(volumes)
    order, power = np.arange(len(series)), np.abs(series) ** 2 + np.finfo(float).tiny
    shares = np.clip(power - 3 * np.median(power[order > count / 4]), 0, None) / power
    # Once two harmonics in a row are lost in the noise, so are all higher ones.
    shares = np.minimum.accumulate(np.maximum(shares, np.roll(shares, -1))) * (order <= min(count / 3, _HARMONICS))
    slopes = np.fft.irfft(series * shares * 2j * np.pi * order, 20 * count) * 20 * 1000 / period
    return float(-slopes.min()), float(slopes.max())


def period_ms(times_ms: np.ndarray) -> float:
    """The length of a beat, whose last frame is followed by the first."""
    return float(np.ptp(times_ms)) * len(times_ms) / (len(times_ms) - 1)


def body_surface_area_m2(height_m: float, weight_kg: float) -> float:
    """By Mosteller's formula."""
    return (height_m * weight_kg / 36) ** 0.5
