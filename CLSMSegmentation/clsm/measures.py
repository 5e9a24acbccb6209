"""Volumes, myocardial mass and ejection fraction from label maps."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .solver.errors import InputError
from .structures import LEFT_VENTRICLE, MYOCARDIUM, RIGHT_VENTRICLE
from .validation import as_spacing, as_strokes

MYOCARDIAL_DENSITY = 1.05
"""In g/mL."""


@dataclass(frozen=True)
class Cycle:
    """One chamber's beat. End-diastole is the frame of its largest volume, and end-systole that of its smallest."""

    end_diastolic_frame: int
    end_systolic_frame: int
    end_diastolic_ml: float
    end_systolic_ml: float

    @classmethod
    def of(cls, curve: np.ndarray) -> Cycle:
        """From a volume in mL for each frame, not all of them 0."""
        return cls(int(curve.argmax()), int(curve.argmin()), float(curve.max()), float(curve.min()))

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
    """The volume curves, both ventricles' cycles and the mass, from the labels of `track_heart`."""
    curves = volume_curves(labels, spacing)
    left, right = (Cycle.of(curves[label]) if label in curves else None for label in (LEFT_VENTRICLE, RIGHT_VENTRICLE))
    mass = None
    if MYOCARDIUM in curves:
        wall = curves[MYOCARDIUM]
        mass = myocardial_mass_g(float(wall[left.end_diastolic_frame] if left else wall.mean()))
    return CardiacFunction(curves, left, right, mass)
