"""The paper's two rectangles: frames on (0, 1)² that face each other with a slit."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_gradient_magnitude

import clsm

N = 128
Y, X = (np.indices((N, N)) + 0.5) / N
SIGMA, BAR_HEIGHT = 0.7, 0.1
"""The edge detector's σ in pixels, and the lower barrier w on a bar."""


def _box(centre: float, width: float, height: float) -> np.ndarray:
    return (abs(X - centre) < width / 2) & (abs(Y - 0.5) < height / 2)


# The paper's 0.1 × 0.4 is the centre line of an edge 0.04 thick: then the corners just fit into its initial circle.
FILLED = _box(0.4, 0.14, 0.44) | _box(0.6, 0.14, 0.44)
FRAMES = FILLED & ~(_box(0.4, 0.06, 0.36) | _box(0.6, 0.06, 0.36) | _box(0.5, 0.2, 0.04))
START = np.hypot(X - 0.5, Y - 0.5) - 0.08**0.5
HULL = _box(0.5, 0.34, 0.44)
MIDDLE_BAR, LEFT_BAR = _box(0.5, 0.04, 0.6), _box(0.4, 0.04, 0.3)


@dataclass(frozen=True, eq=False)
class Experiment:
    """`bars` are the outside strokes, and `expected` is the region that the paper describes."""

    name: str
    epsilon: float
    stop_time: float
    bars: np.ndarray
    expected: np.ndarray
    sensitivity: float = 1.0


OUTLINES = Experiment("Outlines", 1, 1.2, np.zeros_like(HULL), FRAMES)
JOINED = Experiment("Joined", 1e-4, 1.2, np.zeros_like(HULL), HULL)
SEPARATED = Experiment("One bar", 1e-4, 67, MIDDLE_BAR, FILLED)
LEFT_OPENED = Experiment("Two bars", 1e-4, 67, MIDDLE_BAR | LEFT_BAR, np.where(X < 0.5, FRAMES, FILLED))
EXPERIMENTS = (OUTLINES, JOINED, SEPARATED, LEFT_OPENED)


def by_evolve(experiment: Experiment) -> np.ndarray:
    """The level set at the stop time. Steps grow with t: a long first step would smooth as ε = 1 does."""
    slope = N * gaussian_gradient_magnitude(FRAMES.astype(float), SIGMA)
    u = START
    for span in np.diff(np.geomspace(1e-3, experiment.stop_time, 12), prepend=0):
        u = clsm.evolve(
            u,
            edge=1 / (1 + experiment.sensitivity * slope**2),
            lower=np.where(experiment.bars, BAR_HEIGHT, -np.inf),
            spacing=1 / N,
            epsilon=experiment.epsilon,
            time_step=span / 5,
            stop_time=span,
            tolerance=1e-3,
        )
    return u


def by_segment(experiment: Experiment) -> clsm.Segmentation:
    """The same through `clsm.segment`, which runs until the contour settles. Lengths are in pixels."""
    parameters = clsm.Parameters(model="edge", epsilon=experiment.epsilon)
    if experiment.epsilon >= 1:
        parameters = clsm.Parameters(
            model="edge",
            epsilon=experiment.epsilon,
            edge_scale=SIGMA,
            edge_sensitivity=experiment.sensitivity * N**2,
            time_step=200,
        )
    return clsm.segment(FRAMES.astype(float), None, experiment.bars, initial=START < 0, parameters=parameters)
