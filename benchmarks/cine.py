"""Tracking a heart with the network and without it: accuracy, time and memory. Updates docs/cine.md."""

from __future__ import annotations

import functools
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

import clsm
from clsm.measures import Cycle
from clsm.phantom import cine_phantom
from clsm.structures import contrast_colour

from . import data
from .corrector import mean_dice
from .metrics import dice
from .page import publish, table
from .timing import in_turn, peak_bytes


def ejected(labels: np.ndarray, ventricle: int = clsm.LEFT_VENTRICLE) -> float:
    """A ventricle's ejection fraction in percent, from its largest and smallest volume."""
    return 100 * Cycle.of((labels == ventricle).sum(axis=(1, 2, 3))).ejection_fraction


def phantom(ejection_fraction: float, seed: int) -> data.Cine:
    beat = cine_phantom(ejection_fraction=ejection_fraction, seed=seed)
    systole = int((beat.truth == clsm.LEFT_VENTRICLE).sum(axis=(1, 2, 3)).argmin())
    truth = {0: beat.truth[0], systole: beat.truth[systole]}
    return data.Cine(f"Phantom, seed {seed}", beat.frames, beat.strokes, truth, beat.spacing, 0, systole)


def track(frames: ArrayLike, spacing: ArrayLike, **options: Any) -> np.ndarray:
    return clsm.track_heart(frames, spacing=spacing, on_warning=lambda _: None, **options).labels


def cine_row(cine: data.Cine) -> list[str]:
    calls = [
        functools.partial(track, cine.frames, cine.spacing, key_frames=keys)
        for keys in (None, {cine.end_diastole: cine.strokes})
    ]
    results, truth = [call() for call in calls], cine.truth[cine.end_systole] == clsm.LEFT_VENTRICLE
    walls = [(labels == clsm.MYOCARDIUM).sum(axis=(1, 2, 3)) for labels in results]
    pairs = (
        [f"{dice(labels[cine.end_systole] == clsm.LEFT_VENTRICLE, truth):.2f}" for labels in results],
        [f"{ejected(labels):.0f}" for labels in results],
        [f"{ejected(np.array(list(cine.truth.values()))):.0f}"],
        [f"{100 * np.ptp(wall) / wall.mean():.0f}" for wall in walls if wall.any()],
        [f"{seconds:.1f}" for seconds in in_turn(calls, rounds=2)],
    )
    return [cine.name, *map("; ".join, pairs)]


def two_frames_table() -> str:
    """Each patient as a cine of just end-diastole and end-systole, which is harder than a full one."""
    ways: dict[str, Callable[[data.Case], dict[str, Any]]] = {
        "Found, no strokes": lambda case: {},
        "Found, one painted frame": lambda case: {"key_frames": {0: case.strokes}, "find": True},
        "Found, one mask": lambda case: {"start": {0: case.truth}, "find": True},
        "One painted frame alone": lambda case: {"key_frames": {0: case.strokes}},
        "One mask alone": lambda case: {"start": {0: case.truth}},
    }
    cases, rows = data.acdc(name="acdc_test"), []
    for name, options in ways.items():
        overlaps, errors = [], []
        for first, last in zip(cases[::2], cases[1::2], strict=True):
            labels = track([first.image, last.image], first.spacing, **options(first))
            overlaps.append(mean_dice(labels[1], last.truth))
            errors.append(
                [ejected(labels, label) - ejected(np.array([first.truth, last.truth]), label) for label in (3, 1)]
            )
        cells = (f"{np.abs(e).mean():.1f} ({e.mean():+.1f}, {np.abs(e).max():.0f})" for e in np.transpose(errors))
        rows.append([name, f"{np.mean(overlaps):.3f} ({min(overlaps):.2f})", *cells])
    return table(["Given", "End-systolic Dice (worst)", "LV EF error (bias, worst)", "RV"], rows)


def memory_table() -> str:
    cine, cells = data.cine()[0], []
    for frames in (cine.frames, cine.frames.repeat(3, axis=0)):
        call = functools.partial(track, frames, cine.spacing)
        cells.append([len(frames), f"{peak_bytes(call) / 1e6:.0f}", f"{frames.size / 1e6:.0f}"])
    return table(["Frames", "Peak memory, MB", "Of that, the labels"], cells)


def draw(path: Path) -> None:
    """The found borders on a basal and an apical slice of the phantom."""
    beat = cine_phantom()
    labels = clsm.track_heart(beat.frames, spacing=beat.spacing).labels
    figure = Figure(figsize=(10, 3.15), layout="constrained")
    for row, k in zip(figure.subplots(2, 7), (2, 9), strict=True):
        for axes, t in zip(row, (0, 3, 5, 8, 12, 15, 18), strict=True):
            crop = (t, k, slice(15, 110), slice(25, 120))
            axes.imshow(beat.frames[crop], cmap="gray", vmin=0, vmax=np.percentile(beat.frames[0], 99.5))
            for label in set(np.unique(labels[crop]).tolist()) - {0}:
                axes.contour(labels[crop] == label, [0.5], colors=[contrast_colour(label)], linewidths=0.9)
            axes.set_axis_off()
            if k == 2:
                axes.set_title(f"frame {t}", fontsize=10)
    figure.savefig(path, dpi=90)


def main() -> None:
    draw(Path(__file__).resolve().parents[1] / "docs" / "images" / "cine.png")
    cines = [*data.cine(), phantom(0.7, 0), phantom(0.3, 1)]
    header = ["Cine", "End-systolic LV Dice", "LV EF, %", "Reference", "Mass swing, %", "Seconds"]
    publish("cine.md", "cines", table(header, map(cine_row, cines)))
    publish("cine.md", "two frames", two_frames_table())
    publish("cine.md", "memory", memory_table())


if __name__ == "__main__":
    main()
