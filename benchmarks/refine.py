"""Scores `refine` with a simulated user, and rewrites its table in docs/correcting.md."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import SimpleITK as sitk
from scipy import ndimage

import clsm

from .corrector import HARM, corrections, mean_dice, next_line
from .data import Case, collection, data_folder, start_of
from .objects import SETS
from .page import asked_for, publish, table

STROKES = 10
OUTSIDE = 9
UNSEEN = ("abdomen_mr", "sarcoma_mr", "sarcoma_pet", "spinal_cord")
"""No constant of `refine` was chosen on these sets."""


def with_starts(name: str) -> list[tuple[Case, np.ndarray]]:
    cases = collection(name, "strokes_three" if name.startswith("hearts") else "strokes_planes")
    return [(case, start_of(name, case)) for case in cases]


def with_bent_starts(name: str) -> list[tuple[Case, np.ndarray]]:
    """Each case of a set of organs, with its reference labels moved by a smooth random field of about two pixels."""
    pairs, random = [], np.random.default_rng(0)
    for folder in sorted((data_folder() / "organs" / name).iterdir()):
        image, truth = (sitk.ReadImage(str(folder / f"{part}.nii.gz")) for part in ("image", "truth"))
        labels = sitk.GetArrayFromImage(truth).astype(np.uint8)
        case = Case(folder.name, sitk.GetArrayFromImage(image), 0 * labels, labels, image.GetSpacing()[::-1], ())
        places, voxel = np.indices(case.truth.shape, np.float32), np.divide(case.spacing, min(case.spacing))
        knots = random.normal(0, 3, (3, *(np.ceil(voxel / 12 * case.truth.shape).astype(int) + 1)))
        between = places * (voxel / 12).reshape(3, 1, 1, 1)
        moves = [ndimage.map_coordinates(field / h, between, order=1) for field, h in zip(knots, voxel, strict=True)]
        pairs.append((case, ndimage.map_coordinates(case.truth, places + moves, order=0, mode="nearest")))
    return pairs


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


def scores(pairs: list[tuple[Case, np.ndarray]]) -> list[float]:
    curves, hands = [], []
    for case, start in pairs:
        results = corrections(refiner(case, start, clsm.Cache()), np.zeros_like(start), case.truth, OUTSIDE, STROKES)
        curves.append([mean_dice(labels, case.truth) for labels in results])
        hands.append(mean_dice(by_hand(start, case.truth), case.truth))
    (first, *_, last), steps = np.transpose(curves), np.diff(curves)
    return [
        first.mean(),
        last.mean(),
        float(np.mean(hands)),
        last.min(),
        100 * np.mean(steps < -HARM),
        max(-steps.min(), 0),
    ]


def refine_table() -> str:
    objects = np.array([scores(with_starts(f"objects/{name}")) for name in SETS])
    means = objects.mean(axis=0)
    rows = {
        "Vendors' hearts, tuned on": scores(with_starts("hearts/vendors")),
        "Six object sets, tuned on": [*means[:3], objects[:, 3].min(), means[4], objects[:, 5].max()],
    }
    rows["`thorax_ct`, tuned on"] = scores(with_bent_starts("thorax_ct"))
    rows |= {f"`{name}`": scores(with_bent_starts(name)) for name in UNSEEN}
    formats = ".3f", ".3f", ".3f", ".3f", ".1f", ".3f"
    header = ["Set", "Start", "`refine`", "By hand", "Worst case", "Harmful strokes, %", "Worst drop"]
    return table(header, [[name, *map(format, values, formats)] for name, values in rows.items()])


def main() -> None:
    for name in asked_for(["refine"], __doc__):
        publish("correcting.md", name, refine_table())


if __name__ == "__main__":
    main()
