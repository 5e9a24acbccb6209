"""Solves a volume slice by slice: first the painted slices, then outwards from them."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from . import fill
from .cache import Cache
from .problem import Guess, Model, Patch, Problem

TOUCH_UP = 0.25
"""A slice with less than this share of the best-painted slice's strokes, and few kinds of them, is only touched up."""

RUN = 4
"""This many key slices in a row show that the user paints every slice."""

THINNING = 0.5
"""Past the painted slices, filling ends where a layer shrinks to this share at once, relative to what it encloses."""


def solve_stack(
    model: Model, problem: Problem, axis: int, cache: Cache | None, progress: Callable[[float], None]
) -> Stack:
    """Solve a volume in slices across `axis`."""
    order = [axis, *(other for other in range(3) if other != axis)]
    volume = replace(
        problem,
        image=problem.image.transpose(order),
        strokes=problem.strokes.transpose(order),
        spacing=tuple(problem.spacing[n] for n in order),
        initial=None if problem.initial is None else problem.initial.transpose(order),
    )
    stack = Stack(model, volume, cache, progress)
    stack.solve()
    return stack


@dataclass(eq=False)
class Stack:
    """A volume whose slices lie across axis 0.

    Attributes:
        volume: The 3D problem. Its guesses are not used.
        solved: Each solved slice's patches.
        reach: For each filled slice, how many slices it lies from the strokes that it was filled from.
    """

    model: Model
    volume: Problem
    cache: Cache | None
    progress: Callable[[float], None]
    solved: dict[int, dict[int, Patch]] = field(default_factory=dict)
    reach: dict[int, int] = field(default_factory=dict)
    _guesses: dict[int, dict[int, Guess]] = field(default_factory=dict)

    def solve(self) -> None:
        painted, keys = self._survey()
        for k in keys:
            self._solve_slice(k)
        fronts = [_Front(self, group, painted, keys) for group in self.model.groups]
        distance = 0
        while any(front.edges for front in fronts):
            distance += 1
            due = [advance for front in fronts for advance in front.advance().items()]
            for k, guesses in due:
                self._guesses.setdefault(k, {}).update(guesses)
                self.reach[k] = distance
            for k in dict(due):
                self._solve_slice(k)
                if any(front.has_broken_down(k) for front in fronts):
                    ended = {label for front in fronts for label in front.end_before(k)}
                    self._guesses[k] = {label: each for label, each in self._guesses[k].items() if label not in ended}
                    self._solve_slice(k)
        for k in painted.keys() - self.solved.keys():
            self._solve_slice(k)

    def labels_of(self, k: int) -> np.ndarray:
        return paint_labels(np.zeros_like(self.volume.strokes[k]), self.solved[k])

    def guess(self, group: tuple[int, ...], weights: Mapping[int, float]) -> dict[int, Guess]:
        """Where a group lies according to these solved slices."""

        def compute() -> dict[int, Guess]:
            neighbours = [fill.Neighbour(self.volume.image[k], self.labels_of(k), weights[k]) for k in weights]
            return fill.guess_group(group, neighbours, self.volume.spacing[1:])

        # The cache hands out the very same patches only for the very same slice.
        key = group, tuple((weight, *self.solved[k].items()) for k, weight in weights.items())
        return compute() if self.cache is None else self.cache.remember(key, [], compute)

    def _solve_slice(self, k: int) -> None:
        volume = self.volume
        volume.on_step()
        problem = replace(
            volume,
            image=volume.image[k],
            strokes=volume.strokes[k],
            spacing=volume.spacing[1:],
            initial=None if volume.initial is None else volume.initial[k],
            guesses=dict(self._guesses.get(k, {})),
        )
        self.solved[k] = self.model.solve(problem) if self.cache is None else self.cache.solve(self.model, problem, k)
        self.progress(len(self.solved) / len(volume.image))

    def _survey(self) -> tuple[dict[int, set[int]], list[int]]:
        """The objects that are painted on each slice, and the key slices, which stand on their own strokes."""
        objects = {label for group in self.model.groups for label in group}
        kinds, amounts, painted, outlined = {}, {}, {}, set()
        for k, strokes in enumerate(self.volume.strokes):
            values = painted_values(strokes)
            kinds[k], amounts[k] = set(values.tolist()), values.size
            if self.volume.initial is not None and self.volume.initial[k].any():
                painted[k] = objects
                outlined.add(k)
            elif kinds[k] & objects:
                painted[k] = kinds[k] & objects
        many = min(max(len(kinds[k]) for k in painted), 3)
        much = TOUCH_UP * max(amounts[k] for k in painted)
        return painted, [k for k in painted if k in outlined or len(kinds[k]) >= max(many, 2) or amounts[k] >= much]


class _Front:
    """Carries one group of objects from the key slices that hold it to their neighbours, a slice at a time."""

    def __init__(self, stack: Stack, group: tuple[int, ...], painted: Mapping[int, set[int]], keys: list[int]) -> None:
        self.stack, self.group, self.painted, self.keys = stack, group, painted, keys
        self.done = {k for k in keys if painted[k] & set(group)}
        self.edges = {(k, step) for k in self.done for step in (-1, 1)}
        self.ventures: dict[int, int] = {}  # Slices past all of the group's strokes, and the step that led there.

    def advance(self) -> dict[int, dict[int, Guess]]:
        """The guesses for the next slice of every edge that goes on."""
        due: dict[int, dict[int, Guess]] = {}
        edges, self.edges = self.edges, set()
        for last, step in sorted(edges):
            k = last + step
            if 0 <= k < len(self.stack.volume.image) and k not in self.done and (guesses := self._guess(k, step)):
                due[k] = guesses
                self.edges.add((k, step))
        self.done.update(due)
        return due

    def has_broken_down(self, k: int) -> bool:
        """Whether the layer around a nested object has all but gone on a slice that no strokes vouch for."""
        if k not in self.ventures or len(self.group) < 2:
            return False
        (inner, layer), (inner_before, layer_before) = (
            [np.count_nonzero(labels == label) for label in self.group[:2]]
            for labels in map(self.stack.labels_of, (k, k - self.ventures[k]))
        )
        return bool(layer * inner_before < THINNING * layer_before * inner)

    def end_before(self, k: int) -> tuple[int, ...]:
        """Stop short of a slice, unless strokes vouch for it. Returns the objects that end."""
        if k not in self.ventures:
            return ()
        self.edges.discard((k, self.ventures[k]))
        return self.group

    def _guess(self, k: int, step: int) -> dict[int, Guess]:
        volume, spacing = self.stack.volume, self.stack.volume.spacing[1:]
        ahead = min((other for other in self.done if (other - k) * step > 0), key=lambda n: abs(n - k), default=None)
        if ahead is None and k in self.keys:
            return {}  # The user painted this slice and left the group out.
        if ahead is None and self._ends_a_run(k, step):
            return {}
        sources = {k - step: 1.0} if ahead is None else {k - step: 1.0, ahead: 1 / abs(ahead - k)}
        only_outside = k not in self.painted and volume.strokes[k].any()
        if only_outside and fill.is_scrawl(volume.strokes[k] != 0, self.stack.labels_of(k - step) != 0, spacing):
            return {}
        guesses = self.stack.guess(self.group, sources)
        unvouched = ahead is None and not self.painted.get(k, set()) & set(self.group)
        if guesses and unvouched:
            if fill.support(volume.image[k], next(iter(guesses.values())), spacing) < fill.SUPPORT:
                return {}
            self.ventures[k] = step
        return guesses

    def _ends_a_run(self, k: int, step: int) -> bool:
        """Whether the user painted slice after slice up to `k` and nothing past it, which says that the object ends."""
        strokes = self.stack.volume.strokes
        dense = all(k - n * step in self.keys for n in range(1, RUN + 1))
        return dense and k not in self.painted and not (strokes[k + 1 :] if step > 0 else strokes[:k]).any()


def painted_values(strokes: np.ndarray) -> np.ndarray:
    """The value of every painted voxel. With few of them this is quicker than a boolean index."""
    flat = strokes.ravel("K")
    return flat[(flat != 0).nonzero()]


def paint_labels(labels: np.ndarray, patches: Mapping[int, Patch]) -> np.ndarray:
    """Write each patch's label where its level set is negative."""
    for label, patch in patches.items():
        np.copyto(labels[patch.box], label, where=patch.level_set < 0)
    return labels
