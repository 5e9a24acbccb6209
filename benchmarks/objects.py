"""Scores `segment` and the peers on objects other than hearts, and rewrites their tables in docs/accuracy.md."""

from __future__ import annotations

import contextlib
import dataclasses
import functools
from collections.abc import Callable, Mapping, Sequence
from unittest import mock

import numpy as np

import clsm
from clsm.solver import Settled
from clsm.structures import MYOCARDIUM

from . import peers
from .data import Case, brain, collection
from .metrics import dice
from .object_painters import PAINTERS
from .page import asked_for, publish, table

Method = Callable[[Case], np.ndarray]
SETS = ("atrium", "brainstem", "glioma", "hippocampus", "mandible", "ventricles")
DRAWN = ("BTCV", "CAMUS", "HipXRay", "WBC")

TUNED = (
    *(f"objects/{name}" for name in SETS),
    *(f"organs/{name}" for name in ("abdomen_mr", "model_labelled_ct", "sarcoma_mr", "sarcoma_pet", "thorax_ct")),
)
HELD_OUT = "organs/spinal_cord", "hearts/vendors", "hearts/scar", "hearts/children"
"""No constant of the general model was chosen on these. A heart's cavities count as plain objects."""

PUSHES = -0.6, -0.3, 0.3, 0.6

TERMS: dict[str, dict[str, float]] = {
    "Appearance": {"coarse.WEIGHT": 0},
    "Edges in the geodesic position": {"terms.position.EDGE_COST": 0},
    "Prior": {"terms.prior.LEAN": 0, "terms.prior.CAUTION": 0, "terms.prior.PLAIN": 0},
    "Local contrast": {"terms.local_contrast.FAINT": 1e3},
}


@functools.cache
def figures() -> dict[tuple[str, str], list[Case]]:
    """The cases of each set of objects, for each way of painting."""
    return {
        (name, way): collection(f"objects/{name}", f"strokes_{way}") for name in SETS for way in ("planes", "stack")
    }


def call_of(
    case: Case, cache: clsm.Cache | None = None, parameters: clsm.Parameters | None = None
) -> Callable[[], clsm.Segmentation]:
    masks = case.strokes == 1, case.strokes == 2
    return lambda: clsm.segment(
        case.image, *masks, spacing=case.spacing, cache=cache, parameters=parameters, on_warning=lambda _: None
    )


def outcome(case: Case, cache: clsm.Cache | None = None) -> clsm.Segmentation:
    result = call_of(case, cache)()
    if (case.strokes == 1 + result.mask).any():
        raise SystemExit(f"A stroke was violated on {case.name}.")
    return result


def ours(case: Case) -> np.ndarray:
    return outcome(case).mask


def without_solver(case: Case) -> np.ndarray:
    """The sign of the same force, clipped to the barriers, on cells and on voxels."""

    def clipped(_: object, *, force: np.ndarray, lower: np.ndarray, upper: np.ndarray, **__: object) -> Settled:
        return Settled(np.where(force > 0, lower, upper).astype(np.float32), 0, True)

    with mock.patch("clsm.model.flow.settle", clipped):
        return ours(case)


def scores(method: Method, cases: Sequence[Case]) -> np.ndarray:
    return np.array([dice(method(case) == 1, case.truth > 0) for case in cases])


def best_of(peer: Callable[..., np.ndarray], name: str, values: Sequence[float], cases: Sequence[Case]) -> float:
    """A peer's mean at the better of its settings."""

    def run(value: float, case: Case) -> np.ndarray:
        return peer(case.image, case.strokes, case.spacing, case.outside, **{name: value})

    return max(float(scores(functools.partial(run, value), cases).mean()) for value in values)


def means_with(constants: Mapping[str, float]) -> np.ndarray:
    """The mean of each set of objects, with some of the model's constants replaced."""
    with contextlib.ExitStack() as stack:
        for name, value in constants.items():
            stack.enter_context(mock.patch(f"clsm.model.{name}", value))
        return np.reshape([scores(ours, cases).mean() for cases in figures().values()], (len(SETS), -1)).mean(axis=1)


def objects_table() -> str:
    def row(cases: Sequence[Case]) -> list[float]:
        own = scores(ours, cases)
        grown = best_of(peers.grow_from_seeds, "locality", (0, 2), cases)
        walked = best_of(peers.random_walker_3d, "beta", (130, 1500), cases)
        return [own.mean(), own.min(), scores(without_solver, cases).mean(), grown, walked]

    rows = {f"{name.capitalize()}, {way}": row(cases) for (name, way), cases in figures().items()}
    means = np.mean(list(rows.values()), axis=0).tolist()
    rows["**Mean of these**"] = [means[0], min(each[1] for each in rows.values()), *means[2:]]
    rows |= {name: row(collection(f"drawn/{name}", "strokes_*")) for name in DRAWN} | {"Brain": row([brain()])}
    header = ["Set", "`segment`", "Worst case", "Without the solver", "Grow from seeds", "Random walker"]
    return table(header, [[name, *(f"{value:.3f}" for value in values)] for name, values in rows.items()])


def terms_table() -> str:
    whole = means_with({}).mean()
    return table(list(TERMS), [[f"{whole - means_with(constants).mean():.3f}" for constants in TERMS.values()]])


@functools.cache
def _objects(name: str) -> list[Case]:
    """Up to six objects, spread over a set's first three cases."""
    cases = [
        dataclasses.replace(case, truth=(case.truth == label).view(np.uint8), outside=(2,))
        for case in collection(name, "truth")[:3]
        for label in np.unique(case.truth)[1:]
        if not (name.startswith("hearts") and label == MYOCARDIUM)
    ]
    return [cases[n] for n in np.unique(np.linspace(0, len(cases) - 1, 6).round().astype(int))]


@functools.cache
def painted(name: str, way: str) -> list[tuple[Case, float, bool]]:
    """A set's objects with the strokes of one painter, and each one's Dice and whether it was flagged."""
    cases = [
        dataclasses.replace(case, strokes=PAINTERS[way](case.truth > 0, case.spacing, np.random.default_rng(n)))
        for n, case in enumerate(_objects(name))
    ]
    return [(case, *_judged(case)) for case in cases]


def _judged(case: Case) -> tuple[float, bool]:
    try:
        result = outcome(case)
    except clsm.InputError:  # A lasso that the image's border cuts open.
        return 0.0, True
    return dice(result.mask, case.truth > 0), any(flag.code == "guess" for flag in result.flags)


def _best_push(case: Case, score: float) -> float:
    masks = (call_of(case, parameters=clsm.Parameters(push=push))().mask for push in PUSHES if score)
    return max([score, *(dice(mask, case.truth > 0) for mask in masks)])


def ways_table() -> str:
    rows = []
    for way in PAINTERS:
        tuned, held = ([painted(name, way) for name in names] for names in (TUNED, HELD_OUT))
        means = [np.mean([np.mean([score for _, score, _ in each]) for each in sets]) for sets in (tuned, held)]
        worst = min(score for each in held for _, score, _ in each)
        pushed = np.mean([np.mean([_best_push(case, score) for case, score, _ in each]) for each in held])
        cells = [f"{value:.2f}" for value in (*means, worst, pushed)]
        if {1, 2} <= set(np.unique(held[0][0][0].strokes)):
            grown = [best_of(peers.grow_from_seeds, "locality", (0, 2), [case for case, *_ in each]) for each in held]
            cells.append(f"{np.mean(grown):.2f}")
        rows.append([way, *cells, "–"][:6])
    return table(["Strokes", "Tuned sets", "Held-out sets", "Worst", "Best push", "Grow from seeds"], rows)


def flags_table() -> str:
    rows = []
    for title, names in (("Tuned", TUNED), ("Held-out", HELD_OUT)):
        score, flagged = np.transpose([each[1:] for name in names for way in PAINTERS for each in painted(name, way)])
        rows.append([title, *(f"{flagged[kind].mean():.0%} of {kind.sum()}" for kind in (score < 0.5, score > 0.75))])
    return table(["Sets", "Flagged under Dice 0.5", "Flagged over Dice 0.75"], rows)


TABLES = {"ways": ways_table, "flags": flags_table, "objects": objects_table, "terms": terms_table}


def main() -> None:
    for name in asked_for(TABLES, __doc__):
        publish("accuracy.md", name, TABLES[name]())


if __name__ == "__main__":
    main()
