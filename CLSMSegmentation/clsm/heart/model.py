"""The heart's model of one slice: anatomy as forces and barriers for three constrained level sets."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..model.boxes import Box, bounding_box, grown, margins_for, placed, within
from ..model.edges import edge_map
from ..model.filters import blur, quantile
from ..model.flow import run_flow, without
from ..model.objects import solve_object
from ..model.problem import Patch, Problem
from ..structures import LEFT_VENTRICLE, MYOCARDIUM, RIGHT_VENTRICLE
from . import rays, left as L
from .left import LeftVentricle
from .priors import HeartPriors
from .right import right_outline
from .view import View

MARGIN = 25.0
"""How many mm around the strokes are looked at."""

SHAPE_REACH = 1.5
"""A shape prior pulls at full strength from this many pixels off its outline."""
B1 = 0.5
B2 = 0.3
B3 = 0.4
TB = 0.3
GM = 0.35
SOLID = 0.3
SPREAD = 2.0


@dataclass(frozen=True)
class Heart:
    """The cavity and the wall are always solved together; `labels` are the structures that the caller wants."""

    labels: tuple[int, ...]
    priors: HeartPriors

    @property
    def groups(self) -> tuple[tuple[int, ...], ...]:
        return (LEFT_VENTRICLE, MYOCARDIUM), (RIGHT_VENTRICLE,)

    def solve(self, problem: Problem) -> dict[int, Patch]:
        known = (problem.strokes != 0) & (problem.strokes <= LEFT_VENTRICLE)
        for guess in problem.guesses.values():
            known |= guess.mask
        core = bounding_box(known)
        if core is None:
            return {}
        view = View(
            problem, grown(core, margins_for(MARGIN * self.priors.size, problem.spacing), known.shape), self.priors.size
        )
        patches = _Slice(problem, view, self.priors).solve()
        ordered: dict[int, Patch] = {}
        for label in (LEFT_VENTRICLE, MYOCARDIUM, RIGHT_VENTRICLE):
            # What no prior covers, such as a solid apex or a right ventricle on its own, is an ordinary object.
            patch = patches.get(label) or solve_object(problem, label)
            if patch is not None:
                for earlier in ordered.values():
                    patch = without(patch, earlier)
                ordered[label] = patch
        return ordered


class _Slice:
    """Solves from the inside out. Each result is a barrier for the next."""

    def __init__(self, problem: Problem, view: View, priors: HeartPriors) -> None:
        self.problem, self.view, self.priors = problem, view, priors

    def solve(self) -> dict[int, Patch]:
        view = self.view
        cavity, wall = self._region(LEFT_VENTRICLE), self._region(MYOCARDIUM)
        if not cavity.any() and not wall.any():
            return {}
        muscle = self._muscle(cavity)
        if not (view.strokes == LEFT_VENTRICLE).any():
            cavity = self._unpainted_cavity(cavity, muscle)
        hollow = bool(cavity.any())
        blood = view.bloodiness(cavity if hollow else ~wall, muscle)
        if blood is None:
            return {}
        parameters = self.problem.parameters
        self.edge = edge_map(blur(blood, parameters.edge_scale, view.spacing), view.spacing, parameters)

        patches = {}
        guessed = LEFT_VENTRICLE in view.guesses or MYOCARDIUM in view.guesses
        inside = view.strokes == LEFT_VENTRICLE
        if hollow:
            left = LeftVentricle(
                view, blood, view.points_of(cavity if guessed else view.flood(blood, cavity, L.FL)), guessed=guessed
            )
            inner = left.inner(convex=self.priors.convex_cavity)
            patches[LEFT_VENTRICLE] = self._settle(
                left.outline(inner), inside, view.painted ^ inside, B1 * np.maximum(_sign(blood - TB1), 0)
            )
            inside = self._level_set(patches[LEFT_VENTRICLE]) < 0
        else:
            left = LeftVentricle(view, blood, view.points_of(wall).mean(axis=0, keepdims=True), guessed=guessed)
            inner = np.zeros(rays.COUNT)
        if not self.priors.tied_wall and wall.any():
            return patches

        inside |= view.strokes == MYOCARDIUM
        patches[MYOCARDIUM] = self._settle(
            left.outline(left.outer(inner)),
            inside,
            view.painted & ~inside,
            B2 * np.minimum(_sign(TB2 - np.abs(blood)), 0),
        )

        inside = view.strokes == RIGHT_VENTRICLE
        pool = self._region(RIGHT_VENTRICLE)
        if self.priors.full_right and pool.any() and (blood := view.bloodiness(pool, muscle)) is not None:
            wall = self._level_set(patches[MYOCARDIUM])
            outline = right_outline(view, blood, wall)
            patches[RIGHT_VENTRICLE] = self._settle(
                outline, inside, (view.painted ^ inside) | (wall < 0), B3 * _sign(blood - TB)
            )
        return patches

    def _region(self, label: int) -> np.ndarray:
        """What is painted or guessed to be a structure."""
        painted = self.view.strokes == label
        return painted | self.view.guesses[label] if label in self.view.guesses else painted

    def _unpainted_cavity(self, guessed: np.ndarray, muscle: float) -> np.ndarray:
        """The guessed cavity, or else the middle of the wall's strokes. It is empty where that is muscle too."""
        view, nothing = self.view, np.zeros_like(guessed)
        if guessed.any():
            values = view.image[guessed]
            contrast = max(abs(quantile(values, share) - muscle) for share in (0.1, 0.9))
            return guessed if contrast > SOLID * abs(self.problem.guesses[LEFT_VENTRICLE].contrast) else nothing
        wall = view.stroke(MYOCARDIUM)
        if MYOCARDIUM in view.guesses:
            return nothing
        centre = wall.mean(axis=0)
        radius = 0.4 * rays.polar(wall, centre)[1].mean()
        middle = (np.hypot(view.ys[:, None] - centre[0], view.xs - centre[1]) < radius) & ~view.painted
        values = view.image[view.strokes == MYOCARDIUM]
        spread = quantile(values, 0.75) - quantile(values, 0.25)
        return middle if middle.any() and abs(quantile(view.image[middle], 0.5) - muscle) > SPREAD * spread else nothing

    def _muscle(self, pool: np.ndarray) -> float:
        view = self.view
        wall = view.strokes == MYOCARDIUM
        if MYOCARDIUM in view.guesses and (guessed := view.guesses[MYOCARDIUM] & ~pool).any():
            values = view.image[wall | guessed]
            # A guess that is off takes in blood and fat, so the muscle lies on the far side of the median.
            return quantile(
                values,
                0.5 if not pool.any() else GM if quantile(view.image[pool], 0.5) > quantile(values, 0.5) else 1 - GM,
            )
        if not pool.any():
            wall = self._region(MYOCARDIUM)
        return quantile(view.image[wall], 0.5) if wall.any() else view.muscle_around(pool)

    def _settle(self, outline: np.ndarray, inside: np.ndarray, outside: np.ndarray, tissue: np.ndarray) -> Patch:
        """The level set that is pulled towards `outline`, and by each pixel's `tissue`."""
        view = self.view
        box = self._box_around(outline, inside)
        reach = SHAPE_REACH * view.pixel
        pull = rays.outline_distance(outline, view.ys[box[0]], view.xs[box[1]], reach)
        pull *= np.float32(-1 / reach)
        pull += tissue[box]
        np.minimum(np.maximum(pull, -1, out=pull), 1, out=pull)
        return run_flow(self.problem, placed(box, view.box), inside[box], outside[box], edge=self.edge[box], pull=pull)

    def _box_around(self, outline: np.ndarray, inside: np.ndarray) -> Box:
        low, high = outline.min(axis=0) / self.view.spacing, outline.max(axis=0) / self.view.spacing
        if (painted := bounding_box(inside)) is not None:
            low, high = np.minimum(low, [s.start for s in painted]), np.maximum(high, [s.stop - 1 for s in painted])
        box = tuple(
            slice(min(int(np.floor(a)), n - 1), max(int(np.ceil(b)), 0) + 1)
            for a, b, n in zip(low, high, inside.shape, strict=True)
        )
        return grown(box, (3, 3), inside.shape)

    def _level_set(self, patch: Patch) -> np.ndarray:
        level_set = np.full(self.view.image.shape, self.view.pixel, np.float32)
        level_set[within(patch.box, self.view.box)] = patch.level_set
        return level_set


def _sign(values: np.ndarray) -> np.ndarray:
    return np.minimum(np.maximum(values * np.float32(1 / TB), -1), 1)


TB1 = 0.5

TB2 = 0.5
