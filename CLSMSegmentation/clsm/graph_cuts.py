"""The graph cuts of the paper's appendix: a second method that works from the same strokes.

The energy is λ Σ -ln P(I_p | label of p), plus exp(-ΔI²/2σ²)/d for each pair of neighbours whose labels differ.
P is the histogram of a label's strokes. One object takes one minimum cut, which is exact. Several take a cut for each
in turn (α-expansion), until none can lower the energy.

Inside this module a label is a class: 0 is the background, and the objects count from 1.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike

from .model.boxes import bounding_box, grown
from .model.slices import Mode, choose_slicing
from .run import Run
from .solver.checks import check_number
from .solver.errors import InputError
from .validation import as_image, as_mask, as_spacing, as_strokes, as_values, check_no_overlap

FREE = -1
"""The class of a voxel without a stroke."""
MARGIN, OPEN_MARGIN = 10.0, 60.0
"""How many mm around the strokes are searched at first, with outside strokes and without."""
MAX_NODES = 4_000_000
"""The graph takes about 500 bytes a voxel."""
CAPACITY = 2**24
"""SciPy's capacities are int32 and wrap silently. No voxel's links add up to more than a small multiple of this."""
BINS, HISTOGRAM_BLUR, UNSEEN = 64, 3.0, 0.05
"""A histogram's bins, the σ in bins of its Gaussian, and the share of it that is spread evenly over all intensities."""
MAX_ROUNDS = 10


@dataclass(frozen=True)
class GraphCutParameters:
    """Nothing depends on the intensity scale.

    Attributes:
        region_weight: The paper's λ, per mm. Larger values trust the strokes' intensities more, and give more ragged
            borders and more islands. 0 leaves the edges alone to decide.
        edge_contrast: The paper's σₙ, as a share of the intensity range around the strokes. A step between neighbours
            that is larger than this is cheap to cut.
    """

    region_weight: float = 0.0005
    edge_contrast: float = 0.05

    def __post_init__(self) -> None:
        check_number("region_weight", self.region_weight, zero_allowed=True)
        check_number("edge_contrast", self.edge_contrast)


@dataclass(frozen=True)
class GraphCut:
    """The object as a boolean `mask`, and the `mode` and `axis` that were used."""

    mask: np.ndarray
    converged: bool
    mode: Mode
    axis: int


@dataclass(frozen=True)
class GraphCutLabelling:
    """The objects as `labels` with their strokes' values, and the `mode` and `axis` that were used."""

    labels: np.ndarray
    converged: bool
    mode: Mode
    axis: int


def graph_cut(
    image: ArrayLike,
    inside: ArrayLike,
    outside: ArrayLike | None = None,
    *,
    spacing: ArrayLike | None = None,
    mode: str = "auto",
    axis: int | None = None,
    parameters: GraphCutParameters | None = None,
    progress: Callable[[float], None] | None = None,
    cancel: Callable[[], bool] | None = None,
) -> GraphCut:
    """Segment one object from boolean masks of strokes. The keywords are those of `graph_cut_labels`."""
    image = as_image(image)
    inside, outside = as_mask(inside, image.shape, "inside"), as_mask(outside, image.shape, "outside")
    check_no_overlap(inside, outside)
    if not inside.any():
        raise InputError(
            "There are no inside strokes. Graph cuts need some, and take no initial contour: paint the object."
        )
    strokes = inside + np.uint8(2) * outside
    cut = graph_cut_labels(
        image,
        strokes,
        outside=[2],
        spacing=spacing,
        mode=mode,
        axis=axis,
        parameters=parameters,
        progress=progress,
        cancel=cancel,
    )
    return GraphCut(cut.labels == 1, cut.converged, cut.mode, cut.axis)


def graph_cut_labels(
    image: ArrayLike,
    strokes: ArrayLike,
    *,
    outside: Iterable[int] = (),
    spacing: ArrayLike | None = None,
    mode: str = "auto",
    axis: int | None = None,
    parameters: GraphCutParameters | None = None,
    progress: Callable[[float], None] | None = None,
    cancel: Callable[[], bool] | None = None,
) -> GraphCutLabelling:
    """Segment one object for each stroke value that is not named in `outside`. Every stroke keeps its label.

    The arguments are those of `segment_labels`. Without outside strokes, the rim of the searched region stands in for
    them. Slice by slice, a slice without an object's strokes takes its seeds from the painted slices on both sides, and
    slices past the last painted one stay empty. `cancel` is asked before each cut.
    """
    image = as_image(image)
    strokes, sizes = as_strokes(strokes, image.shape), as_spacing(spacing, image.ndim)
    settings = GraphCutParameters() if parameters is None else parameters
    if not isinstance(settings, GraphCutParameters):
        raise InputError(f"parameters is a {type(settings).__name__}. Graph cuts take a GraphCutParameters.")
    painted, background = strokes != 0, as_values(outside)
    if min(background, default=1) <= 0:
        raise InputError(f"outside is {outside!r}. Give the stroke values that mark the background, which are above 0.")
    values = np.setdiff1d(strokes[painted], background).astype(strokes.dtype)
    if not values.size:
        raise InputError(
            "There are no strokes inside any object. Paint the object, with a value that is not 'outside'."
        )
    seeds = np.full(image.shape, FREE, np.min_scalar_type(-values.size - 1))
    seeds[painted] = np.where(np.isin(strokes[painted], background), 0, np.searchsorted(values, strokes[painted]) + 1)
    slicing, run = choose_slicing(mode, axis, sizes, painted), Run(progress, cancel)
    run.progress(0.0)
    if image.ndim == 2 or slicing.mode == "3d":
        classes, converged = _cut_around_strokes(image, seeds, sizes, settings, run)
    else:
        classes, converged = np.zeros_like(seeds), True
        image, seeds, stack = map(slicing.stacked, (image, seeds, classes))
        in_plane, plan = slicing.spacing[1:], _plan_slices(seeds)
        for done, (k, below, above) in enumerate(plan):
            own = seeds[k]
            if below != above:
                guess = _seeds_between(stack[below], stack[above], (k - below) / (above - below), in_plane)
                own = np.where(own == FREE, guess, own)
            if (own > 0).any():
                stack[k], settled = _cut_around_strokes(image[k], own, in_plane, settings, run)
                converged &= settled
            run.progress((done + 1) / len(plan))
    run.progress(1.0)
    return GraphCutLabelling(np.insert(values, 0, 0)[classes], converged, slicing.mode, slicing.axis)


def _plan_slices(seeds: np.ndarray) -> list[tuple[int, int, int]]:
    """Each slice to solve, with the two that seed it. Slices with an object's strokes come first and seed themselves.

    A slice with outside strokes alone ends the object if no object is painted beyond it, and else only trims it.
    """
    painted = np.flatnonzero((seeds != FREE).any(axis=(1, 2)))
    objects = np.flatnonzero((seeds > 0).any(axis=(1, 2))).tolist()
    anchors = [*painted[painted < objects[0]][-1:].tolist(), *objects, *painted[painted > objects[-1]][:1].tolist()]
    gaps = [(k, below, above) for below, above in pairwise(anchors) for k in range(below + 1, above)]
    return [(k, k, k) for k in objects] + gaps


def _seeds_between(below: np.ndarray, above: np.ndarray, share: float, spacing: tuple[float, ...]) -> np.ndarray:
    """Seeds for a slice `share` of the way between two solved ones: the core of each object's interpolated shape."""
    from scipy.ndimage import distance_transform_edt, maximum_filter

    def depth(mask: np.ndarray) -> np.ndarray:
        padded = np.pad(mask, 1)
        return (distance_transform_edt(padded, spacing) - distance_transform_edt(~padded, spacing))[1:-1, 1:-1]

    seeds, best = np.zeros_like(below), np.zeros(below.shape)
    pair, shapes = ((1 - share, below), (share, above)), []
    for label in np.setdiff1d(np.union1d(below, above), 0):
        ends = [(weight, depth(solved == label)) for weight, solved in pair if (solved == label).any()]
        if len(ends) == 2:
            shape = np.sum([weight * end for weight, end in ends], axis=0)
        else:  # The object tapers to a point on the slice that lacks it.
            ((weight, end),) = ends
            shape = end - (1 - weight) * end.max()
        seeds[shape > -MARGIN] = FREE
        shapes.append((label, shape))
    for label, shape in shapes:
        core = (shape > best) & (shape > 0.6 * maximum_filter(shape, [2 * math.ceil(MARGIN / h) + 1 for h in spacing]))
        seeds[core], best[core] = label, shape[core]
    return seeds


def _cut_around_strokes(
    image: np.ndarray, seeds: np.ndarray, spacing: tuple[float, ...], parameters: GraphCutParameters, run: Run
) -> tuple[np.ndarray, bool]:
    """Solve in a box around the objects' strokes, with background beyond it. The box grows if an object reaches it."""
    strokes_box, is_open = bounding_box(seeds > 0) or (), not (seeds == 0).any()
    samples = {int(label): image[seeds == label] for label in np.unique(seeds[seeds != FREE])}
    margin = OPEN_MARGIN if is_open else MARGIN
    while True:
        pads = [math.ceil(min(margin / h, n)) + 2 for h, n in zip(spacing, seeds.shape, strict=True)]
        box = grown(strokes_box, pads, seeds.shape)
        if seeds[box].size > MAX_NODES:
            raise InputError(
                f"Graph cuts would need {seeds[box].size:,} voxels at once, past their limit of {MAX_NODES:,}. "
                "Work slice by slice, paint outside strokes around the object, or crop the volume."
            )
        local, next_to_rim = seeds[box].copy(), np.zeros(seeds[box].shape, bool)
        for along, (s, n) in enumerate(zip(box, seeds.shape, strict=True)):
            layers, flags = np.moveaxis(local, along, 0), np.moveaxis(next_to_rim, along, 0)
            for rim, inner, cropped in ((0, 1, s.start > 0), (-1, -2, s.stop < n)):
                if cropped or (is_open and not (layers[rim] > 0).any()):
                    layers[rim] = 0
                if cropped:
                    flags[inner] = True
        if is_open and (local == 0).any():
            samples[0] = image[box][local == 0]
        found, converged = _expand(_Energy.build(image[box], samples, spacing, parameters), local, run)
        if not found[next_to_rim].any():
            classes = np.zeros_like(seeds)
            classes[box] = found
            return classes, converged
        margin = 2 * margin + max(spacing)


@dataclass(frozen=True)
class _Energy:
    """The energy in whole numbers: `costs[label, bins]` for voxels, and `weights` for the pairs `first`, `second`."""

    bins: np.ndarray
    costs: np.ndarray
    labels: list[int]
    first: np.ndarray
    second: np.ndarray
    weights: np.ndarray

    @classmethod
    def build(
        cls, image: np.ndarray, samples: dict[int, np.ndarray], spacing: tuple[float, ...], settings: GraphCutParameters
    ) -> _Energy:
        from scipy.ndimage import gaussian_filter1d

        values = image.astype(float).ravel()
        typical = [np.median(sample.astype(float)) for sample in samples.values()]
        low, high = np.percentile(values, [1, 99])
        low, high = min(low, *typical), max(high, *typical)
        span = (high - low) or np.ptp(values) or 1.0

        def to_bins(intensities: np.ndarray) -> np.ndarray:
            # The odd offset keeps whole-numbered intensities off the bins' borders, where rounding would decide.
            return np.clip((intensities - low) / span * (BINS - 1) + 0.5000123, 0, BINS - 1).astype(np.uint8)

        costs = np.zeros((max(samples) + 1, BINS))
        for label, sample in samples.items():
            histogram = gaussian_filter1d(np.bincount(to_bins(sample), minlength=BINS) / sample.size, HISTOGRAM_BLUR)
            costs[label] = -settings.region_weight * np.log((1 - UNSEEN) * histogram + UNSEEN / BINS)
        first, second, distances = _neighbours(image.shape, spacing)
        steps = (values[first] - values[second]) / span / settings.edge_contrast
        weights = np.exp(-0.5 * np.minimum(np.abs(steps), 40) ** 2) / distances
        scale = CAPACITY / max(costs.max(), 1 / min(spacing))
        whole_weights = np.maximum(np.rint(weights * scale), 1).astype(np.int32)
        return cls(
            to_bins(values), np.rint(costs * scale).astype(np.int32), sorted(samples), first, second, whole_weights
        )


def _neighbours(shape: tuple[int, ...], spacing: tuple[float, ...]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each pair of neighbours once, as flat indices, and its distance in mm: 8 neighbours in 2D and 6 in 3D."""
    index = np.arange(math.prod(shape), dtype=np.int32).reshape(shape)
    offsets = [(0, 1), (1, 0), (1, 1), (1, -1)] if len(shape) == 2 else [(0, 0, 1), (0, 1, 0), (1, 0, 0)]
    start = {0: slice(None), 1: slice(None, -1), -1: slice(1, None)}
    first = [index[tuple(start[step] for step in offset)].ravel() for offset in offsets]
    second = [index[tuple(start[-step] for step in offset)].ravel() for offset in offsets]
    distances = np.linalg.norm(np.multiply(offsets, spacing), axis=1)
    return np.concatenate(first), np.concatenate(second), np.repeat(distances, [part.size for part in first])


def _expand(energy: _Energy, seeds: np.ndarray, run: Run) -> tuple[np.ndarray, bool]:
    """Let each label in turn take the free voxels that lower the energy most, until none finds any."""
    free = seeds.ravel() == FREE
    classes = np.where(free, energy.labels[0], seeds.ravel())
    turns = energy.labels[1:] + energy.labels[:1]
    idle = 0
    for label in turns * MAX_ROUNDS:
        run.check()
        taken = _best_move(energy, classes, free & (classes != label), label)
        classes[taken] = label
        idle = 1 if taken.size else idle + 1
        if idle == len(turns) or len(turns) == 2:
            return classes.reshape(seeds.shape), True
    return classes.reshape(seeds.shape), False


def _best_move(energy: _Energy, classes: np.ndarray, movable: np.ndarray, label: int) -> np.ndarray:
    """The smallest set of `movable` voxels whose change to `label` lowers the energy most, as flat indices.

    Strokes are no nodes: their links become t-links of their neighbours. So they are hard with no infinite capacity.
    """
    p, q, weights = energy.first, energy.second, energy.weights
    gain = (energy.costs[classes, energy.bins] - energy.costs[label, energy.bins]).astype(float)
    apart = classes[p] != classes[q]
    both = movable[p] & movable[q]
    for this, other in ((p, q), (q, p)):
        held = movable[this] & ~movable[other]
        saved = apart[held].astype(np.int32) - (classes[other[held]] != label)
        gain += np.bincount(this[held], weights[held] * saved, classes.size)
    # A pair that is apart already gains its weight if both move: credit p, and charge it if p moves without q.
    p, q, weights, apart = p[both], q[both], weights[both], apart[both]
    gain += np.bincount(p, weights * apart, classes.size)
    voxels = np.flatnonzero(movable)
    node = (np.cumsum(movable) - 1).astype(np.int32)
    return voxels[_source_side(gain[voxels].astype(np.int32), node[p], node[q], weights, weights * ~apart)]


def _source_side(gain: np.ndarray, p: np.ndarray, q: np.ndarray, forward: np.ndarray, back: np.ndarray) -> np.ndarray:
    """The nodes on the source's side of a minimum cut. `gain` is the source's t-link minus the sink's."""
    from scipy.sparse import csr_matrix
    from scipy.sparse.csgraph import breadth_first_order, maximum_flow

    source, sink = gain.size, gain.size + 1
    nodes = np.arange(gain.size, dtype=np.int32)
    rows = np.concatenate([p, q, np.where(gain > 0, source, nodes)])
    columns = np.concatenate([q, p, np.where(gain > 0, nodes, sink)])
    graph = csr_matrix((np.concatenate([forward, back, np.abs(gain)]), (rows, columns)), shape=(sink + 1, sink + 1))
    unused = graph - maximum_flow(graph, source, sink, method="dinic").flow
    unused.eliminate_zeros()
    return breadth_first_order(unused, source, return_predecessors=False)[1:]
