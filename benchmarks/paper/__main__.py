"""Runs the paper's experiments, prints their tables, and rewrites those in docs/paper.md and the page's pictures."""

from __future__ import annotations

import argparse
import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.ndimage import gaussian_filter

import clsm
from clsm.model.barriers import smooth_barrier

from ..data import acdc
from ..metrics import dice
from ..page import replace_table, table
from . import hearts, pictures, rectangles
from .convergence import ARCTAN, CIRCLE, HEIGHT, SMOOTHED, SMOOTHING, SPHERE, STEP, Run, orders, run
from .topology import holes, joins, parts

Tables = Iterator[tuple[str, str]]

DOCS = Path(__file__).resolve().parents[2] / "docs"
GRIDS = (32, 64, 128, 256)

# The errors that the paper prints in its Tables 1 and 2, from N = 32 on.
PAPER_ARCTAN = {
    "L1": (0.004232, 0.001777, 0.000732, 0.000328, 0.000152),
    "L2²": (0.000752, 0.000174, 0.000044, 0.000012, 0.000003),
    "L∞": (0.087758, 0.046046, 0.0249, 0.015742, 0.01068),
}
PAPER_STEP = {"L1": (0.003713, 0.002179, 0.001287, 0.000823), "L2²": (0.000777, 0.000256, 0.000096, 0.00004)}


def convergence_tables(images: Path) -> Tables:
    yield "circle", _norms([run(CIRCLE, n) for n in GRIDS])
    yield "sphere", _norms([run(SPHERE, n) for n in (16, 32, 64, 128)])
    arctan = [run(ARCTAN, n) for n in (*GRIDS, 512)]
    yield "arctan", _norms(arctan, PAPER_ARCTAN)
    step = [run(STEP, n) for n in GRIDS]
    yield "step", _norms(step, PAPER_STEP)
    smoothed = [run(SMOOTHED, n) for n in GRIDS]
    yield "smoothed", _norms(smoothed)
    shown = {"Arctan": (ARCTAN, arctan[3]), "Step": (STEP, step[3]), "Smoothed step": (SMOOTHED, smoothed[3])}
    pictures.draw_profiles(images / "paper-profiles.png", shown)

    later = [run(replace(STEP, stop_time=0.225), n) for n in GRIDS]
    later_smoothed = [run(replace(SMOOTHED, stop_time=0.225), n) for n in GRIDS]
    causes = {
        "Where r ≤ R": [result.l1_within for result in step],
        "Where r > R": [result.l1 - result.l1_within for result in step],
        "T = 0.225": [result.l1 for result in later],
        "T = 0.225, smoothed step": [result.l1 for result in later_smoothed],
        "τ = 0.06 h": [run(STEP, n, steps=n // 16).l1 for n in GRIDS],
        "ε = 1e-4": [run(STEP, n, epsilon=1e-4).l1 for n in GRIDS],
    }
    yield "causes", _error_table("L1 error", GRIDS, causes)
    yield "strokes", _smoothed_strokes()


def rectangle_tables(images: Path) -> Tables:
    def describe(mask: np.ndarray, experiment: rectangles.Experiment) -> str:
        return f"{parts(mask)}, {holes(mask)}, {dice(mask, experiment.expected):.3f}"

    late = replace(rectangles.JOINED, stop_time=145)
    experiments = (*rectangles.EXPERIMENTS, late, replace(late, sensitivity=0.005))
    results = [(experiment, rectangles.by_evolve(experiment)) for experiment in experiments]
    pictures.draw_rectangles(images / "paper-rectangles.png", results[:4])
    rows = [
        (
            *(each.name, f"{each.epsilon:g}", f"{each.sensitivity:g}", each.stop_time, describe(level_set < 0, each)),
            describe(rectangles.by_segment(each).mask, each) if each in rectangles.EXPERIMENTS else "",
        )
        for each, level_set in results
    ]
    yield "rectangles", table(("Experiment", "ε", "λ", "t", "`evolve`: parts, holes, Dice", "`segment`"), rows)


def heart_tables(images: Path) -> Tables:
    heart = hearts.phantom_slice()
    trials, nested = hearts.two_ventricles(heart), hearts.nested_borders(heart)
    pictures.draw_hearts(images / "paper-ventricles.png", heart, trials)
    pictures.draw_hearts(images / "paper-nested.png", heart, nested)
    rows = [
        (trial.name, parts(trial.mask) + holes(trial.mask), *(f"{x:.3f}" for x in hearts.nested_overlaps(heart, trial)))
        for trial in nested
    ]
    yield "nested", table(("Method", "Closed borders", "Cavity's Dice", "Wall's Dice"), rows)

    try:
        slices = [hearts.middle_slice(case) for case in acdc()]
    except SystemExit as missing:
        print(f"The table of the two ventricles stays as it is. {missing}")
        return
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", clsm.SegmentationWarning)
        real = np.array([[_separation(each, trial) for trial in hearts.two_ventricles(each)] for each in slices])
    print(f"{len(caught)} of the runs on real slices gave a warning.")
    summary = []
    for trial, (merged, overlaps) in zip(trials, real.transpose(1, 2, 0), strict=True):
        joined, overlap = _separation(heart, trial)
        on_real = (f"{merged.sum():.0f} of {merged.size}", f"{overlaps.mean():.3f}")
        summary.append((trial.name, "yes" if joined else "no", f"{overlap:.3f}", *on_real))
    yield "ventricles", table(("Set-up", "Phantom: merged", "Dice", "Real slices: merged", "Mean Dice"), summary)


def _separation(heart: hearts.Slice, trial: hearts.Trial) -> tuple[bool, float]:
    right, left = heart.ventricles
    return joins(trial.mask, right, left), dice(trial.mask, right | left)


def _norms(runs: Sequence[Run], paper: Mapping[str, Sequence[float]] | None = None) -> str:
    ours = {
        "L1": [result.l1 for result in runs],
        "L2": [result.l2 for result in runs],
        "L2²": [result.l2**2 for result in runs],
        "L∞": [result.largest for result in runs],
    }
    rows: dict[str, Sequence[float]] = {}
    for name, errors in ours.items():
        if name != "L2²" or paper:
            rows[name] = errors
        if paper and name in paper:
            rows[f"*Paper's {name.rstrip('²')}*"] = paper[name]
    return _error_table("Error (order)", [result.n for result in runs], rows)


def _error_table(title: str, grids: Sequence[int], rows: Mapping[str, Sequence[float]]) -> str:
    def cells(errors: Sequence[float]) -> list[str]:
        return [f"{errors[0]:.2e}", *(f"{e:.2e} ({p:.2f})" for e, p in zip(errors[1:], orders(errors), strict=True))]

    return table((title, *(f"N = {n}" for n in grids)), [(name, *cells(errors)) for name, errors in rows.items()])


def _smoothed_strokes() -> str:
    """The highest value of the upper barrier on a straight stroke. Above 0, the stroke no longer binds."""
    h, rows = 2 / 128, []
    for width in (1, 3, 20):
        barrier = np.full((1, 128), HEIGHT)
        stroke = np.s_[:, 50 : 50 + width]
        barrier[stroke] = -HEIGHT
        both = (gaussian_filter(barrier, SMOOTHING / h), smooth_barrier(barrier, SMOOTHING, (h, h), side="upper"))
        rows.append((width, *(f"{smooth[stroke].max():+.3f}" for smooth in both)))
    return table(("Stroke's width in pixels", "Plain Gaussian", "`barrier_smoothing`"), rows)


PARTS = {"convergence": convergence_tables, "rectangles": rectangle_tables, "hearts": heart_tables}


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.paper", description=__doc__)
    parser.add_argument("--only", choices=PARTS, help="run one part")
    parser.add_argument("--docs", type=Path, default=DOCS, help="the folder of paper.md (default: the project's docs)")
    options = parser.parse_args(arguments)
    page = options.docs / "paper.md"
    if not page.is_file():
        parser.error(f"{page} does not exist.")
    for part in [options.only] if options.only else PARTS:
        for name, text in PARTS[part](options.docs / "images"):
            print(f"{name}\n{text}\n", flush=True)
            replace_table(page, name, text)


if __name__ == "__main__":
    main()
