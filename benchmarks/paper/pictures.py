"""Draws the pictures of docs/paper.md."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from PIL import Image

from . import convergence, rectangles
from .convergence import Run, Study
from .hearts import Slice, Trial

INSIDE, OUTSIDE, INITIAL, RESULT = "#2f6bff", "#ff2a2a", "#19c837", "#ffb000"


def draw_profiles(path: Path, studies: Mapping[str, tuple[Study, Run]]) -> None:
    """A row for each barrier: the solution along an axis at three times, and the last one in detail."""
    figure = Figure(figsize=(11, 2.4 * len(studies)), layout="constrained")
    radii = np.linspace(0, 1, 1001)
    for row, (name, (study, run)) in zip(figure.subplots(len(studies), 4), studies.items(), strict=True):
        assert study.barrier is not None
        for axes, time in zip(row, (0, 0.105, 0.15, 0.15), strict=True):
            sample, detail = round(time / convergence.INTERVAL), axes is row[-1]
            axes.plot(radii, study.barrier(radii), color=INSIDE, linewidth=1, label="barrier v")
            axes.plot(run.radii, run.reference[sample], color="black", linewidth=1, label="radial f")
            axes.plot(run.radii, run.computed[sample], "--", color="#e07000", label=f"u, N = {run.n}")
            axes.set_title(f"t = {time}{', detail' * detail}", fontsize=10)
            axes.set(xlim=(0.28, 0.62) if detail else (0, 1), ylim=(-0.18, 0.02) if detail else (-0.57, 0.18))
        row[0].set_ylabel(name)
    for axes in row:
        axes.set_xlabel("r")
    figure.axes[0].legend(loc="lower right", fontsize=8)
    _save(figure, path)


def draw_rectangles(path: Path, results: Sequence[tuple[rectangles.Experiment, np.ndarray]]) -> None:
    """A column for each experiment: the contour on the image, and the level set below it."""
    figure = Figure(figsize=(11, 5.4), layout="constrained")
    grid = figure.subplots(2, len(results))
    for (top, bottom), (experiment, level_set) in zip(grid.T, results, strict=True):
        _overlay(top, 0.75 * rectangles.FRAMES, level_set, rectangles.START < 0, None, experiment.bars, white=1)
        top.set_title(f"{experiment.name}: ε = {experiment.epsilon:g}, t = {experiment.stop_time:g}", fontsize=10)
        shown = bottom.imshow(level_set, cmap="PuOr_r", vmin=-0.25, vmax=0.25)
        for axes in (top, bottom):
            axes.set(xlim=(18, 109), ylim=(109, 18), xticks=[], yticks=[])
    figure.colorbar(shown, ax=grid[1], label="level set u", pad=0.01)
    _save(figure, path)


def draw_hearts(path: Path, heart: Slice, trials: Sequence[Trial]) -> None:
    figure = Figure(figsize=(max(2.75 * len(trials), 9), 2.9 if len(trials) > 2 else 4.5), layout="constrained")
    points = np.argwhere(heart.truth > 0)
    (top, left), (bottom, right) = points.min(axis=0) - 16, points.max(axis=0) + 16
    for axes, trial in zip(figure.subplots(1, len(trials)), trials, strict=True):
        _overlay(axes, heart.image, trial.level_set, trial.initial, trial.inside, trial.outside, heart.image.max())
        axes.set_title(trial.name, fontsize=10)
        axes.set(xlim=(left, right), ylim=(bottom, top), xticks=[], yticks=[])
    _save(figure, path)


def _overlay(
    axes: Axes,
    image: np.ndarray,
    level_set: np.ndarray,
    initial: np.ndarray,
    inside: np.ndarray | None,
    outside: np.ndarray,
    white: float,
) -> None:
    axes.imshow(image, cmap="gray", vmin=0, vmax=white, interpolation="nearest")
    for strokes, colour in ((inside, INSIDE), (outside, OUTSIDE)):
        if strokes is not None:
            axes.imshow(np.ma.masked_where(~strokes, strokes), cmap=ListedColormap([colour]), interpolation="nearest")
    if initial.any():
        axes.contour(initial, [0.5], colors=INITIAL, linewidths=0.9)
    axes.contour(level_set, [0], colors=RESULT, linewidths=1.3)


def _save(figure: Figure, path: Path) -> None:
    """With a palette, which keeps the file small."""
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    path.parent.mkdir(parents=True, exist_ok=True)
    picture = Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")
    picture.quantize(256, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE).save(path, optimize=True)
