"""Scores `refine` with a simulated user, and rewrites its table in docs/correcting.md."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import ndimage

import clsm

from .corrector import HARM, corrections, mean_dice, next_line
from .data import Case, collection, start_of
from .objects import SETS
from .page import asked_for, publish, table

STROKES = 10
OUTSIDE = 9


def with_starts(name: str) -> list[tuple[Case, np.ndarray]]:
    cases = collection(name, "strokes_three" if name.startswith("hearts") else "strokes_planes")
    return [(case, start_of(name, case)) for case in cases]


def refiner(case: Case, start: np.ndarray, cache: clsm.Cache | None) -> Callable[[np.ndarray], np.ndarray]:
    """Labels from all strokes so far."""
    return lambda strokes: (
        clsm.refine(
            case.image, start, strokes, outside=OUTSIDE, spacing=case.spacing, cache=cache, on_warning=lambda _: None
        ).labels
    )


def by_hand(start: np.ndarray, truth: np.ndarray) -> np.ndarray:
    """The start with its largest wrong patches repainted without a fault, each on its slice."""
    labels = start.copy()
    for _ in range(STROKES):
        if correction := next_line(labels, truth):
            line, label = correction
            k = line.any(axis=(1, 2)).argmax()
            labels[k][ndimage.binary_propagation(line[k], mask=(labels[k] != label) & (truth[k] == label))] = label
    return labels


def refine_table() -> str:
    rows = {}
    for name in ["hearts/vendors", *(f"objects/{each}" for each in SETS)]:
        curves, hands = [], []
        for case, start in with_starts(name):
            results = corrections(
                refiner(case, start, clsm.Cache()), np.zeros_like(start), case.truth, OUTSIDE, STROKES
            )
            curves.append([mean_dice(labels, case.truth) for labels in results])
            hands.append(mean_dice(by_hand(start, case.truth), case.truth))
        (first, *_, last), steps = np.transpose(curves), np.diff(curves)
        gain = np.mean((last - first) / (hands - first))
        rows[name.split("/")[1].capitalize()] = [
            first.mean(),
            last.mean(),
            np.mean(hands),
            gain,
            100 * np.mean(steps < -HARM),
            max(-steps.min(), 0),
        ]
    objects = np.array(list(rows.values())[1:])
    rows["**All objects**"] = [*objects.mean(axis=0)[:-1], objects[:, -1].max()]
    formats = ".3f", ".3f", ".3f", ".2f", ".1f", ".3f"
    header = ["Set", "Start", "`refine`", "By hand", "Relative gain", "Harmful strokes, %", "Worst drop"]
    return table(header, [[name, *map(format, values, formats)] for name, values in rows.items()])


def main() -> None:
    for name in asked_for(["refine"], __doc__):
        publish("correcting.md", name, refine_table())


if __name__ == "__main__":
    main()
