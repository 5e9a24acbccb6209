"""Accuracy, corrections and speed."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Sequence

import numpy as np

import clsm
from clsm.measures import myocardial_mass_g

from .. import data, painters, peers
from ..corrector import HARM, corrections, mean_dice
from ..data import Case
from ..metrics import dice, hausdorff_95, volume_error_ml
from ..page import table
from ..timing import in_turn
from .cases import (
    COLLECTIONS,
    GROW_FROM_SEEDS,
    Method,
    found,
    painted,
    peer,
    repainted,
    scores,
    segmented,
    unseen,
    without_solver,
)

STRUCTURES = (clsm.RIGHT_VENTRICLE, clsm.MYOCARDIUM, clsm.LEFT_VENTRICLE)


def peers_table() -> str:
    bare = repainted(painters.no_strokes)
    methods: dict[str, tuple[Method, Sequence[Case]]] = {
        "No strokes: found": (found, bare),
        "No strokes: without the solver": (without_solver(found), bare),
        "Found": (found, unseen()),
        "Strokes alone": (painted, unseen()),
        "Strokes alone, without the solver": (without_solver(painted), unseen()),
        "Grow from seeds, slice by slice": (peer(peers.grow_from_seeds_by_slice), unseen()),
        "Random walker": (peer(peers.random_walker), unseen()),
        "The edge model": (functools.partial(painted, parameters=clsm.Parameters(model="edge")), unseen()),
    }
    rows = []
    for name, (method, cases) in methods.items():
        overlaps, distances, masses = [], [], []
        for case in cases:
            labels = method(case)
            pairs = [(labels == label, case.truth == label) for label in STRUCTURES]
            overlaps.append([dice(*pair) for pair in pairs])
            distances += [hausdorff_95(*pair, case.spacing) for pair in pairs]
            masses.append(myocardial_mass_g(volume_error_ml(*pairs[1], case.spacing)))
        means = (f"{value:.3f}" for value in np.mean(overlaps, axis=0))
        both = _with_worst(np.mean(overlaps, axis=1))
        rows.append([name, *means, both, f"{np.mean(distances):.1f}", f"{np.mean(masses):+.1f}"])
    return table(["Method", "RV", "Wall", "LV", "Mean (worst)", "HD95, mm", "Mass error, g"], rows)


def painters_table() -> str:
    rows = [[name, *_compared(repainted(painter))] for name, painter in painters.HARDEST.items()]
    return table(["Strokes", "Found", "Strokes alone", "Grow from seeds"], rows)


def scanners_table() -> str:
    """The third column has strokes on three slices, or on the one view of an ultrasound image."""
    rows = []
    for name, title in COLLECTIONS.items():
        cases = data.collection(f"hearts/{name}", "strokes_three") or data.collection(f"hearts/{name}", "strokes")
        bare = scores(found, repainted(painters.no_strokes, cases))
        cell = _with_worst(bare[bare > 0]) if bare.any() else ""
        rows.append([title, f"{np.count_nonzero(bare)} of {len(bare)}", cell, *_compared(cases)])
    return table(["Images", "Recognised", "No strokes", "Found", "Strokes alone", "Grow from seeds"], rows)


def _compared(cases: Sequence[Case]) -> list[str]:
    best = max(scores(method, cases).mean() for method in GROW_FROM_SEEDS)
    return [*(_with_worst(scores(method, cases)) for method in (found, painted)), f"{best:.3f}"]


def _with_worst(values: np.ndarray) -> str:
    return f"{values.mean():.3f} ({values.min():.2f})"


def corrected(method: Method, case: Case) -> list[float]:
    """The Dice score at first and after each of the simulated user's corrections."""
    results = corrections(
        lambda strokes: method(dataclasses.replace(case, strokes=strokes)), case.strokes, case.truth, clsm.OUTSIDE
    )
    return [mean_dice(labels, case.truth) for labels in results]


def corrections_table() -> str:
    bare, three = repainted(painters.no_strokes), repainted(painters.three_computed)
    methods: dict[str, tuple[Method, Sequence[Case]]] = {
        "Found, from no strokes": (functools.partial(found, cache=clsm.Cache()), bare),
        "Without the solver": (without_solver(functools.partial(found, cache=clsm.Cache())), bare),
        "Strokes alone, from three slices": (functools.partial(painted, cache=clsm.Cache()), three),
        "Grow from seeds, from three slices": (GROW_FROM_SEEDS[1], three),
    }
    rows = []
    for name, (method, cases) in methods.items():
        series = np.array([corrected(method, case) for case in cases])
        changes = np.diff(series)
        means = (f"{value:.3f}" for value in series[:, [0, 5]].mean(axis=0))
        rows.append(
            [name, *means, _with_worst(series[:, -1]), f"{np.mean(changes < -HARM):.1%}", f"{-changes.min():.3f}"]
        )
    return table(["Method", "At first", "After 5", "After 20", "Harmful", "Worst drop"], rows)


def worst_slice(labels: np.ndarray, truth: np.ndarray) -> int:
    """The slice with the most wrong voxels."""
    return int((labels != truth).sum(axis=(1, 2)).argmax())


def order_table() -> str:
    ways = {
        "Found, no strokes": (painters.no_strokes, True),
        "Strokes alone, three slices": (painters.three_tidy, False),
        "Strokes alone, three slices and crosses": (painters.three_computed, False),
    }
    rows = []
    for name, (painter, find) in ways.items():
        results = [(segmented(case, find=find), case.truth) for case in repainted(painter)]
        hits = [worst_slice(result.labels, truth) in result.least_sure_slices[:2] for result, truth in results]
        rows.append([name, f"{np.mean(hits):.0%}"])
    return table(["Result", "Worst slice among the first two"], rows)


def speed_table() -> str:
    three, rows = repainted(painters.three_computed), []
    ways = {
        "Found, three slices": (found, three),
        "Strokes alone, three slices": (painted, three),
        "Strokes alone, every slice": (painted, unseen()),
    }
    for name, (method, cases) in ways.items():
        times = np.array([in_turn([functools.partial(run, c) for run in (method, GROW_FROM_SEEDS[0])]) for c in cases])
        ratio = np.median(times[:, 1] / times[:, 0])
        rows.append([name, *(f"{1000 * value:.0f}" for value in np.median(times, axis=0)), f"{ratio:.1f} ×"])
    return table(["Result", "Ours, ms", "Grow from seeds, ms", "Our speed"], rows)
