"""Random ways to paint a heart in the network's view. Strokes are label maps: 1 to 3 for the structures, 4 outside."""

from __future__ import annotations

import numpy as np
from scipy import ndimage
from skimage.morphology import skeletonize

from clsm import MYOCARDIUM, OUTSIDE

from .views import Random, waves

_IN_PLANE = np.pad(ndimage.generate_binary_structure(2, 1)[None], ((1, 1), (0, 0), (0, 0)))


def painted(truth: np.ndarray, people: np.ndarray, random: Random) -> np.ndarray:
    """Dabs, people's strokes, or tidy or sloppy lines, on one slice, a few or all."""
    strokes, held = np.zeros_like(truth), np.flatnonzero(truth.any(axis=(1, 2)))
    if not len(held):
        return strokes
    way = random.choice(["dabs", "people", "lines"], p=[0.15, 0.4, 0.45])
    three = held[np.rint(np.array([0.15, 0.5, 0.85]) * (len(held) - 1)).astype(int)]
    slices = [random.choice(held, 1), three, random.choice(held, random.integers(2, 6)), np.arange(len(truth))]
    chosen = np.unique(slices[random.choice(4, p=[0.1, 0.3, 0.2, 0.4] if way == "people" else [0.25, 0.4, 0.25, 0.1])])
    kinds = [kind for kind in (1, 2, 3, OUTSIDE) if random.random() < (0.6 if kind == OUTSIDE else 0.92)]
    wobble = random.uniform(0.3, 1.8)
    for k in chosen:
        if way == "people":
            strokes[k] = people[k] * np.isin(people[k], kinds if random.random() < 0.3 else (1, 2, 3, OUTSIDE))
        elif truth[k].any():
            for kind in kinds:
                region = truth[k] == kind % OUTSIDE
                mark = _dab(region, random) if way == "dabs" else _line(region, kind, wobble, random)
                strokes[k][mark & (region | (wobble > 1.6))] = kind
    if random.random() < 0.5:
        for k in {held[0] - 1, held[-1] + 1} & set(range(len(truth))):
            j, i = random.normal(len(truth[k]) / 2, 5, 2).astype(int)
            arm = random.integers(6, 25)
            strokes[k, j, max(i - arm, 0) : i + arm] = strokes[k, max(j - arm, 0) : j + arm, i] = OUTSIDE
    return _widened(strokes, truth) if random.random() < 0.3 else strokes


def corrected(strokes: np.ndarray, found: np.ndarray, truth: np.ndarray, random: Random) -> np.ndarray:
    """Adds a line or a dab in each of some large patches where `found` is wrong."""
    patches = []
    for label in range(4):
        numbered = ndimage.label((found != truth) & (truth == label), _IN_PLANE)[0]
        sizes = np.bincount(numbered.ravel())
        for n, box in enumerate(ndimage.find_objects(numbered), 1):
            if sizes[n] > 3:
                patches.append((sizes[n] * np.exp(random.normal(0, 0.4)), label, box, numbered[box][0] == n))
    marks, careless = np.zeros_like(strokes), random.random() < 0.3
    for _, label, box, patch in sorted(patches, key=lambda each: -each[0])[: int(np.exp(random.uniform(0.7, 3.4)))]:
        padded = np.pad(patch, 1)
        depth = ndimage.distance_transform_edt(padded)
        line = skeletonize(padded) & (depth >= depth.max() / 2)
        mark = _dab(padded, random) if not line.any() or (careless and random.random() < 0.6) else line
        marks[box][0][(mark & padded)[1:-1, 1:-1]] = label or OUTSIDE
    return np.where(strokes > 0, strokes, _widened(marks, truth) if careless else marks)


def _dab(region: np.ndarray, random: Random) -> np.ndarray:
    if not region.any():
        return region
    depth = np.minimum(ndimage.distance_transform_edt(region), 6)
    j, i = random.choice(np.argwhere(depth >= 0.6 * depth.max()))
    rows, columns = np.ogrid[: len(region), : region.shape[1]]
    return np.hypot(rows - j, columns - i) <= random.uniform(0.8, 2.8)


def _line(region: np.ndarray, kind: int, wobble: float, random: Random) -> np.ndarray:
    """A loop around the heart, a ring in the wall or a line in a cavity, whole or in part."""
    if not region.any():
        return region
    bends = waves(random, 3, len(region), 7).numpy()
    depth = ndimage.distance_transform_edt(region)
    if kind == OUTSIDE:
        within = depth < random.uniform(2.5, 12) * (1 + bends[2].clip(-2, 2) / 4)
        line = within & ~ndimage.binary_erosion(within)
    else:
        bent = ndimage.map_coordinates(region, np.indices(region.shape) + wobble * bends[:2], order=0)
        line = skeletonize(bent) & ((depth > 0.4 * depth.max()) | (kind == MYOCARDIUM))
    if random.random() < 0.2:
        line &= waves(random, 1, len(region), 4).numpy()[0] > -0.2
    return line if line.any() else _dab(region, random)


def _widened(strokes: np.ndarray, truth: np.ndarray) -> np.ndarray:
    wide = ndimage.grey_dilation(strokes, footprint=_IN_PLANE)
    return np.where((strokes == 0) & (wide % OUTSIDE == truth), wide, strokes)
