"""The hearts that are measured, and the methods that segment them."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import Any
from unittest import mock

import numpy as np

import clsm
from clsm.solver import Settled

from .. import data, peers
from ..corrector import mean_dice
from ..data import Case
from ..painters import Painter

Method = Callable[[Case], np.ndarray]

COLLECTIONS = {
    "vendors": "Cine MRI of other centres",
    "children": "Children",
    "scar": "Late enhancement",
    "echo": "Long-axis ultrasound",
}


@functools.cache
def unseen() -> list[Case]:
    """The ACDC patients that nothing was fitted or tuned on."""
    return data.acdc(name="acdc_test")


def repainted(painter: Painter, cases: Sequence[Case] = ()) -> list[Case]:
    return [dataclasses.replace(case, strokes=painter(case.strokes, case.truth)) for case in cases or unseen()]


def scores(method: Method, cases: Sequence[Case]) -> np.ndarray:
    """Each case's mean Dice."""
    return np.array([mean_dice(method(case), case.truth) for case in cases])


def segmented(case: Case, **options: Any) -> clsm.Labelling:
    return clsm.segment_heart(case.image, case.strokes, spacing=case.spacing, on_warning=lambda _: None, **options)


def painted(case: Case, **options: Any) -> np.ndarray:
    """From the strokes alone."""
    return segmented(case, find=False, **options).labels


def found(case: Case, **options: Any) -> np.ndarray:
    """With the network. A heart that is refused scores 0."""
    try:
        return segmented(case, find=True, **options).labels
    except clsm.InputError:
        return np.zeros_like(case.truth)


def peer(method: Callable[..., np.ndarray], **options: Any) -> Method:
    return lambda case: method(case.image, case.strokes, case.spacing, case.outside, **options)


GROW_FROM_SEEDS = [peer(peers.grow_from_seeds, locality=locality) for locality in (0.0, 2.0)]


def without_solver(method: Method) -> Method:
    """The same force, clipped to the barriers."""

    def clipped(_: object, *, force: np.ndarray, lower: np.ndarray, upper: np.ndarray, **__: object) -> Settled:
        return mock.Mock(level_set=np.clip(-force, lower, upper), converged=True)

    def run(case: Case) -> np.ndarray:
        with mock.patch("clsm.model.flow.settle", clipped):
            return method(case)

    return run
