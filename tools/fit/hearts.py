"""The hearts that the network is fitted on: ACDC's patients and our phantom."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import torch
from scipy import ndimage

from benchmarks import data
from clsm.network.pose import SURVEY_PIXEL, Pose
from clsm.phantom import cine_phantom

HELD_OUT = 5
"""Every fifth patient is kept out of the first part of the fit, so that a design can be judged on them."""


@dataclass
class Heart:
    """One frame, base first. `layers` is [k, channel, j, i]: the image, three structures and four kinds of stroke."""

    layers: torch.Tensor
    survey: torch.Tensor
    steps: np.ndarray
    pose: Pose
    present: np.ndarray
    other_phase: Heart | None = None


def heart(image: np.ndarray, truth: np.ndarray, strokes: np.ndarray, spacing: tuple[float, ...]) -> Heart:
    steps = np.array(spacing[1:])
    image = (image / np.percentile(image, 99)).astype(np.float32)
    shares = np.array([truth == label for label in (1, 2, 3)], np.float32)
    pose = Pose.of(shares, steps.tolist())
    marks = np.array([strokes == label for label in (1, 2, 3, 4)], np.float32)
    sharp, blurred = (
        ndimage.gaussian_filter(image, (0, *np.sqrt(np.maximum((pixel / steps) ** 2 - 1, 0)) * 0.4))
        for pixel in (1.4, SURVEY_PIXEL)
    )
    layers, survey = (np.stack(each, axis=1) for each in ([sharp, *shares, *marks], [blurred, *shares]))
    return Heart(torch.from_numpy(layers), torch.from_numpy(survey), steps, pose, truth.max(axis=(1, 2)) > 0)


def paired(first: Heart, second: Heart) -> list[Heart]:
    first.other_phase, second.other_phase = second, first
    return [first, second]


def patients() -> tuple[list[Heart], list[Heart]]:
    """ACDC's hearts: those that are always fitted on, and those that are held out at first."""
    hearts = [heart(case.image, case.truth, case.strokes, case.spacing) for case in data.acdc()]
    always: list[Heart] = []
    held_out: list[Heart] = []
    for n, pair in enumerate(zip(hearts[::2], hearts[1::2], strict=True)):
        (held_out if n % HELD_OUT == 2 else always).extend(paired(*pair))
    return always, held_out


def phantoms() -> list[Heart]:
    """Seeds from 100 on, so that the sample and the tests see other noise and shifts."""
    hearts = []
    for seed, fraction in enumerate(np.linspace(0.15, 0.85, 8), 100):
        beat = cine_phantom(frames=2, ejection_fraction=fraction, seed=seed, noise=0.02 * (1 + seed % 3))
        strokes = beat.strokes, beat.strokes * (beat.strokes % 4 == beat.truth[1])
        hearts += paired(*(heart(beat.frames[t], beat.truth[t], strokes[t], beat.spacing) for t in (0, 1)))
    return hearts
