"""Times us and Grow from seeds in turn in one process, and rewrites the tables in docs/performance.md."""

from __future__ import annotations

import functools
import multiprocessing
import os
import subprocess
import sys
import tempfile
from dataclasses import replace
from unittest import mock

import numpy as np
from scipy import ndimage

import clsm

from . import peers
from .corrector import next_line
from .data import Case, brain, collection
from .metrics import dice
from .objects import DRAWN, SETS, call_of, figures, outcome
from .page import asked_for, publish, table
from .refine import OUTSIDE, STROKES, refiner, with_starts
from .timing import Call, in_turn, peak_bytes, seconds

LARGE_SETS = ("atrium", "glioma", "ventricles")
"""Their volumes have a million voxels or more."""


def grow(case: Case) -> Call:
    return functools.partial(peers.grow_from_seeds, case.image, case.strokes, case.spacing, case.outside)


def objects_table() -> str:
    """Medians over the cases of each set. A peer that takes seconds runs once."""
    sets = {name.capitalize(): figures()[name, "planes"][::2] + figures()[name, "stack"][1::2] for name in SETS}
    sets |= {name: collection(f"drawn/{name}", "strokes_0") for name in DRAWN} | {"Brain": [brain()]}
    rows, ratios = [], []
    for name, cases in sets.items():
        times = []
        for case in cases:
            theirs = in_turn([grow(case)], 1 if case.image.size > 1e6 else 3)
            times.append(in_turn([call_of(case)]) + theirs)
        with mock.patch.dict(os.environ, CLSM_BACKEND="numpy"):
            plain = [seconds(call_of(case)) for case in cases]
        own, peer = np.transpose(times)
        ratios.append([np.median(peer / own), np.median(peer / plain)])
        rows.append([name, f"{1000 * np.median(own):.0f}", *(f"{ratio:.1f}×" for ratio in ratios[-1])])
    rows.append(["**Median**", "", *(f"{ratio:.1f}×" for ratio in np.median(ratios, axis=0))])
    return table(["Set", "`segment`, ms", "Speed against Grow from seeds", "Without numba"], rows)


def dab(mask: np.ndarray, case: Case, random: np.random.Generator) -> tuple[np.ndarray, int]:
    """A small stroke where the result is wrong, with its true label."""
    centre = np.zeros_like(mask)
    centre.flat[random.choice(np.flatnonzero(mask != case.truth))] = True
    label = int(case.truth[centre][0])
    return ndimage.maximum_filter(centre, (1, 3, 3)) & (case.truth == label), label


def line(mask: np.ndarray, case: Case, _: np.random.Generator) -> tuple[np.ndarray, int]:
    return next_line(mask.view(np.uint8), case.truth) or (mask & False, 0)


def update_table() -> str:
    sets = {name.capitalize(): figures()[name, "planes"][:3] for name in LARGE_SETS}
    sets |= {f"Ellipsoid, {n}³": [ellipsoid((n, n, n))] for n in (128, 256)}
    rows = []
    for name, cases in sets.items():
        ratios: dict[object, list[float]] = {dab: [], line: []}
        overlaps, random = [], np.random.default_rng(0)
        for case in (replace(case, strokes=case.strokes.copy()) for case in cases):
            cache = clsm.Cache()
            mask = outcome(case, cache=cache).mask
            for painter in (dab, line) * 3:
                stroke, label = painter(mask, case, random)
                case.strokes[stroke] = label or 2
                took = seconds(call_of(case, cache=cache))
                ratios[painter].append(seconds(call_of(case)) / took)
                mask = outcome(case, cache=cache).mask
                overlaps.append(dice(mask, outcome(case).mask))
        rows.append([name, *(f"{np.median(each):.1f}×" for each in ratios.values()), f"{min(overlaps):.4f}"])
    return table(["Set", "After a dab", "After a line", "Lowest Dice against a whole run"], rows)


def refine_table() -> str:
    rows = []
    for name in LARGE_SETS:
        times = []
        for case, start in with_starts(f"objects/{name}")[:2]:
            strokes, labels, cached, took = np.zeros_like(start), start, refiner(case, start, clsm.Cache()), []
            for _ in range(STROKES):
                stroke, label = next_line(labels, case.truth) or (strokes > OUTSIDE, 0)
                strokes[stroke] = label or OUTSIDE
                took.append(seconds(functools.partial(cached, strokes)))
                labels = cached(strokes)
            times.append(
                [
                    sum(took) / STROKES,
                    seconds(functools.partial(refiner(case, start, None), strokes)),
                    seconds(grow(case)),
                ]
            )
        rows.append([name.capitalize(), *(f"{1000 * took:.0f}" for took in np.mean(times, axis=0))])
    return table(["Set", "One more stroke, ms", "All ten without a cache, ms", "Grow from seeds, ms"], rows)


def ellipsoid(shape: tuple[int, ...]) -> Case:
    """A noisy ellipsoid that nearly fills the grid, with strokes on its three middle planes."""
    axes = np.ix_(*(np.linspace(-1.25, 1.25, n, dtype=np.float32) for n in shape))
    radius = np.sqrt(sum(axis**2 for axis in axes))
    noise = np.random.default_rng(0).standard_normal(shape, np.float32)
    image = (400 * np.clip((1 - radius) * min(shape) / 4 + 0.5, 0, 1) + 30 * noise).astype(np.int16)
    painted = functools.reduce(np.logical_or, np.ix_(*(np.arange(n) == n // 2 for n in shape)))
    inside, outside = (painted & (np.abs(radius - at) < 2 / max(shape)) for at in (0.5, 1.2))
    return Case("ellipsoid", image, inside + 2 * outside.view(np.uint8), (radius < 1).view(np.uint8), (1, 1, 1), (2,))


def many_labels_run(shape: tuple[int, ...]) -> Call:
    """A hundred blocks, one of which has taken a ball with a radius of 10 voxels from its neighbour."""
    k, j, i = np.ix_(*(np.arange(n) * count // n for n, count in zip(shape, (4, 5, 5), strict=True)))
    start = (25 * k + 5 * j + i + 1).astype(np.uint8)
    image = 100 * (start % 2).astype(np.int16) + np.random.default_rng(0).integers(0, 20, shape, np.int16)
    at = shape[0] // 8, shape[1] // 2, int(np.searchsorted(i.ravel(), 2))
    strokes = np.zeros_like(start)
    strokes[at[0], at[1] - 4 : at[1] + 4, at[2] + 4] = start[at]
    ball = np.linalg.norm(np.indices((21, 21, 21)) - 10, axis=0) < 10
    start[tuple(slice(middle - 10, middle + 11) for middle in at)][ball] = start[at] - 1
    return functools.partial(clsm.refine, image, start, strokes)


def _measured(shape: tuple[int, ...]) -> list[float]:
    found = []
    for call in (call_of(ellipsoid(shape)), many_labels_run(shape)):
        found += [*in_turn([call]), peak_bytes(call)]
    return found


def growth_table() -> str:
    rows = []
    for shape in (128, 128, 128), (256, 256, 256), (300, 512, 512):
        with multiprocessing.get_context("spawn").Pool(1) as pool:
            took, peak, mending, mending_peak = pool.apply(_measured, (shape,))
        size = np.prod(shape)
        cells = f"{1e9 * took / size:.0f}", f"{peak / size:.1f}", f"{1000 * mending:.0f}", f"{mending_peak / 2**20:.0f}"
        rows.append([" × ".join(map(str, shape[::-1])), *cells])
    return table(["Grid", "`segment`, ns a voxel", "Bytes a voxel", "`refine`, ms", "MiB"], rows)


def start_table() -> str:
    """Fresh interpreters, timed from before `import clsm`."""
    script = (
        "import time; began = time.process_time(); import clsm; imported = time.process_time(); clsm.warm_up();"
        "print(imported - began, time.process_time() - began)"
    )
    with tempfile.TemporaryDirectory() as folder:
        command, environment = [sys.executable, "-c", script], {**os.environ, "NUMBA_CACHE_DIR": folder}
        cold, *warm = (np.array(subprocess.check_output(command, env=environment).split(), float) for _ in range(4))
    header = ["`import clsm`, s", "With `warm_up()`, s", "When compiling, s"]
    return table(header, [[f"{took:.1f}" for took in (*np.median(warm, axis=0), cold[1])]])


TABLES = {
    "objects": objects_table,
    "update": update_table,
    "refine": refine_table,
    "growth": growth_table,
    "start": start_table,
}


def main() -> None:
    names = asked_for(TABLES, __doc__)
    clsm.warm_up()
    for name in names:
        publish("performance.md", name, TABLES[name]())


if __name__ == "__main__":
    main()
