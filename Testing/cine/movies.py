"""Small generated cines with a known answer."""

import numpy as np
from scipy import ndimage

from engine import shapes


def ball(shape, centre, radius):
    return shapes.radius(shape, centre) < radius


def film(masks, noise=0.06):
    """Bright masks on a dark ground, blurred and noisy."""
    masks = np.asarray(masks, float)
    sharp = ndimage.gaussian_filter(masks, (0, *[0.7] * (masks.ndim - 1)))
    return sharp + np.random.default_rng(0).normal(0, noise, masks.shape)


def strokes_for(mask):
    """1 in the middle of a mask, and 2 in a ring around it."""
    depth, gap = ndimage.distance_transform_edt(mask), ndimage.distance_transform_edt(~mask)
    return np.select([depth > depth.max() / 2, (gap > 5) & (gap < 6.5)], [1, 2]).astype(np.uint8)


def orbit(centre, reach, frames):
    angles = np.linspace(0, 2 * np.pi, frames, endpoint=False)
    return centre + reach * np.column_stack([np.sin(angles), np.cos(angles)])


def worst_dice(masks, truths):
    return min(shapes.dice(a, b) for a, b in zip(masks, truths, strict=True))
