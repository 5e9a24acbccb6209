"""Small synthetic images with known answers."""

import numpy as np
from scipy import ndimage


def radius(shape, centre=None, spacing=1.0):
    centre = (np.array(shape) - 1) / 2 if centre is None else np.array(centre)
    offsets = np.moveaxis(np.indices(shape), 0, -1) - centre
    return np.linalg.norm(offsets * spacing, axis=-1)


def photograph(truth, noise=0.05, blur=0.6, seed=0):
    """Bright objects on a dark ground, blurred and noisy."""
    clean = ndimage.gaussian_filter(np.asarray(truth, float), blur)
    return 100 + 200 * (clean + noise * np.random.default_rng(seed).standard_normal(clean.shape))


def ring(distance, at):
    return np.abs(distance - at) < 0.6


def dice(a, b):
    return 2 * np.count_nonzero(a & b) / (np.count_nonzero(a) + np.count_nonzero(b))


def pieces(mask):
    return ndimage.label(mask)[1]


def honours(labels, strokes, outside=4):
    painted = strokes != 0
    return np.array_equal(labels[painted], np.where(strokes == outside, 0, strokes)[painted])
