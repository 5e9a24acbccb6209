"""On which slices each ventricle is present: between the painted ones, and past them up to the valves and the apex."""

from __future__ import annotations

import numpy as np

from ..correction.crossing import crosses_out
from ..structures import OUTSIDE
from . import curves
from .appearance import blood_level, median
from .borders import CAVITY, RIGHT_CAVITY, WALL
from .contrast import BLOOD_SHARE, FAINT, NOISE
from .neighbours import SPAN
from .right import ROBUST
from .strokes import LEFT, RIGHT, VENTRICLES, flag
from .view import View

OPENING = 0.27
"""The left ventricle ends where blood has replaced this share of its wall, or twice that before a crossed-out slice."""

BAND = 0.45
"""The right ventricle ends where a band this much darker parts its atrium from its outflow tract."""

RUN = 0.65
"""A ventricle ends with its strokes if they describe over this share of their range, and nothing is painted beyond."""


def find_presence(view: View, described: np.ndarray, outlines: np.ndarray) -> np.ndarray:
    """[ventricle, k], from the outlines and the slices [ventricle, k] that strokes describe."""
    strokes = view.strokes
    planes, marked = np.arange(len(outlines)), strokes.array.max(axis=(1, 2))
    present = np.zeros(described.shape, bool)
    for ventricle in np.flatnonzero(described.any(axis=1)).tolist():
        own, painted = described[ventricle], np.zeros(len(planes), bool)
        painted[strokes.index[0][(1 << strokes.labels) & flag(*VENTRICLES[ventricle]) > 0]] = True
        crossed = _crossed_out(view, outlines, ventricle, ~own)
        if ventricle == RIGHT and described[LEFT].any():
            crossed |= ~present[LEFT] & ~own
        first, last = np.flatnonzero(own)[[0, -1]]
        present[ventricle, first : last + 1] = True
        dense = own[first + 1 : last].sum() > RUN * (last - first)
        for end, way in ((first, -1), (last, 1)):
            past = planes[end::way]
            if len(past) == 1 or crossed[past[1]] or (dense and not marked[past[1:]].any()):
                continue
            if ventricle == LEFT:
                ended = _left_has_ended(view, past, outlines[past], bool(crossed[past].any()))
            else:
                ended = _right_has_ended(view, past, outlines[past], present[LEFT, past].sum())
            ended |= described[:, past].any(axis=0)  # The other ventricle is painted there, and this one is not.
            ended &= ~np.logical_or.accumulate(painted[past[::-1]])[::-1]
            present[ventricle, past[1:]] = ~np.logical_or.accumulate((ended | crossed[past])[1:])
        present[ventricle] &= ~crossed
    return present


def _left_has_ended(view: View, past: np.ndarray, outlines: np.ndarray, crossed: bool) -> np.ndarray:
    """For the slices from the last painted one on. If one is `crossed` out, the heart is expected to reach it."""
    opening = open_share(view, past, outlines)
    ended = opening - opening[0] > OPENING * (1 + crossed)
    if not crossed:
        cap = max(round(SPAN / view.spacing[0]), 1)  # The wall goes on past the tip of the cavity.
        ended[cap + 1 :] |= blood_of(view, past, outlines[:, CAVITY])[1:-cap] < NOISE
    return ended


def _right_has_ended(view: View, past: np.ndarray, outlines: np.ndarray, beside: int) -> np.ndarray:
    """For each slice of `past`, from the last painted one on. `beside` counts those that show the left ventricle."""
    right, left = outlines[:, RIGHT_CAVITY], outlines[:, WALL]
    points = _points_within(right)
    own = np.abs(points - curves.centres(left)) ** 2 > curves.squared_radii(left)[:, None]
    muscle = median(wall_of(view, past, outlines)) * left.any()
    blood = blood_level((view.at(past, points) - muscle[:, None])[..., None], own[..., None])
    carried = outlines.copy()  # A slice's own outline may hold only the atrium, and miss the band.
    carried[1:, RIGHT_CAVITY] = right[:-1] + np.diff(curves.centres(left), axis=0)
    atrium = dark_band(view, past, carried) * view.clarity**ROBUST > BAND
    atrium &= (beside - 1 - np.arange(len(past))) * view.spacing[0] < SPAN  # Near the left one's last slice.
    return atrium | (blood < min(NOISE, blood[0] - NOISE))


def blood_of(view: View, planes: np.ndarray, outlines: np.ndarray) -> np.ndarray:
    """The blood's intensity within each outline."""
    values = np.sort(view.at(planes, _points_within(outlines)), axis=1)
    return values[:, int(BLOOD_SHARE * values.shape[1])]


def wall_of(view: View, planes: np.ndarray, outlines: np.ndarray) -> np.ndarray:
    """The intensities along the middle of each slice's wall."""
    return view.at(planes, (outlines[:, CAVITY] + outlines[:, WALL]) / 2)


def _points_within(outlines: np.ndarray) -> np.ndarray:
    """[slice, point]: three rings between each outline and its centre."""
    centre = curves.centres(outlines)
    return np.hstack([centre + (outlines - centre) * share for share in (0.25, 0.5, 0.75)])


def open_share(view: View, planes: np.ndarray, outlines: np.ndarray) -> np.ndarray:
    """The share of each slice's wall that looks like blood or lung, as far as the image is clear."""
    blood = blood_of(view, planes, outlines[:, CAVITY])[:, None]
    wall = wall_of(view, planes, outlines)
    muscle = np.minimum(median(wall)[:, None], blood - FAINT)
    air = np.maximum(np.minimum(np.sort(wall)[:, [-curves.COUNT // 4]], 0), muscle) - NOISE
    return view.clarity * ((wall > (blood + muscle) / 2) | (wall < air)).mean(axis=1)


def _crossed_out(view: View, outlines: np.ndarray, ventricle: int, among: np.ndarray) -> np.ndarray:
    """The slices `among` those given on which an outside stroke crosses a ventricle out."""
    crossed, outside = np.zeros(len(outlines), bool), view.strokes.array == OUTSIDE
    for k in np.flatnonzero(among & outside.any(axis=(1, 2))):
        region = view.depth_in(outlines[k, WALL]) < 0
        if ventricle == RIGHT:
            region = (view.depth_in(outlines[k, RIGHT_CAVITY]) < 0) > region
        crossed[k] = crosses_out(outside[k], region, view.spacing[1:])
    return crossed


def dark_band(view: View, planes: np.ndarray, outlines: np.ndarray) -> np.ndarray:
    """By what share the darkest band across each right ventricle is darker than the blood on both sides of it."""
    right, left = outlines[:, RIGHT_CAVITY], outlines[:, WALL]
    spokes = right - curves.centres(right)
    axis = np.exp(0.5j * np.angle((spokes * spokes).sum(axis=1, keepdims=True)))
    length, width = (np.abs(part).max(axis=1)[:, None, None] for part in ((spokes / axis).real, (spokes / axis).imag))
    grid = length * np.linspace(-0.7, 0.7, 21)[:, None] + 1j * width * np.linspace(-0.6, 0.6, 9)
    points = curves.centres(right)[..., None] + axis[..., None] * grid
    own = np.abs(points - curves.centres(left)[..., None]) > np.sqrt(curves.squared_radii(left))[:, None, None] + 2
    values = view.at(planes, points) * own
    mean = values.sum(axis=(1, 2)) / np.maximum(own.sum(axis=(1, 2)), 1)
    bands = (values.sum(axis=2) + 0.1 * mean[:, None]) / (own.sum(axis=2) + 0.1)
    sides = np.minimum(np.maximum.accumulate(bands, axis=1), np.maximum.accumulate(bands[:, ::-1], axis=1)[:, ::-1])
    return ((sides - bands) / np.maximum(sides, FAINT / 2)).max(axis=1)
