"""A heart that is not plausible gets a warning that says where to look."""

import re

import numpy as np
import pytest
from scipy import ndimage

import clsm
from benchmarks import data
from cine.movies import ball
from clsm.measures import cardiac_function

SYSTOLE, MIDDLE = 4, 5


def warnings_of(beat, strokes, scale=1, **options):
    spacing = np.multiply(beat.spacing, scale)
    return " ".join(clsm.segment_heart(beat.frames[0], strokes, spacing=spacing, on_warning=len, **options).warnings)


def track_slice(beat, systole):
    keys = {0: beat.strokes[MIDDLE], SYSTOLE: systole}
    return " ".join(clsm.track_heart(beat.frames[:, MIDDLE], keys, spacing=beat.spacing[1:], on_warning=len).warnings)


def test_a_plausible_heart_gets_none(beat, tracked):
    assert not tracked.warnings
    assert not warnings_of(beat, beat.strokes)


@pytest.mark.parametrize("scale", [0.1, 10])
def test_a_heart_of_impossible_size(beat, scale):
    assert "Check the image's spacing" in warnings_of(beat, beat.strokes, scale)
    assert not warnings_of(beat, beat.strokes, scale, priors=clsm.HeartPriors(size=scale))


def test_swapped_ventricles(beat):
    assert "may be swapped" in warnings_of(beat, np.uint8([0, 3, 2, 1, 4])[beat.strokes])


def test_an_ejection_fraction_near_100_percent(beat):
    no_cavity = np.where(beat.truth[SYSTOLE, MIDDLE] > 1, 2, 0)
    assert "left ventricle's ejection fraction is 100%, which is not plausible. Look at frame" in track_slice(
        beat, no_cavity
    )


def test_a_mass_that_swings(beat):
    truth = beat.truth[SYSTOLE, MIDDLE]
    thin = np.where(ndimage.binary_dilation(truth == 3, iterations=2), truth, 4)
    thinnest = re.search(r"lower in frame (\d+) than", track_slice(beat, thin))[1]
    assert abs(int(thinnest) - SYSTOLE) <= 1


def dab_and_ring(frames, spacing, k, cavities):
    """The ejection fraction from a dab in the cavity on one frame, and only a ring in the wall on another."""
    (first, full), (second, empty) = cavities.items()
    dab, ring = np.zeros((2, *frames.shape[1:]), np.uint8)
    dab[k] = 3 * ball(full.shape, ndimage.center_of_mass(full), 3)
    ring[k] = 2 * (np.abs(ndimage.distance_transform_edt(~empty, spacing[1:]) - 4) < 0.8)
    labels = clsm.track_heart(frames, {first: dab, second: ring}, spacing=spacing, on_warning=len).labels
    return cardiac_function(labels, spacing).left_ventricle.ejection_fraction


def test_a_ring_in_the_wall_does_not_empty_the_cavity_of_its_frame(beat):
    cavities = {t: beat.truth[t, MIDDLE] == 3 for t in (0, SYSTOLE)}
    assert dab_and_ring(beat.frames, beat.spacing, MIDDLE, cavities) == pytest.approx(0.7, abs=0.08)


def test_nor_in_a_real_cine(real_data):
    cine = data.cine()[0]
    cavities = dict(zip((0, cine.end_systole), (truth[MIDDLE] == 3 for truth in cine.truth.values()), strict=True))
    assert dab_and_ring(cine.frames, cine.spacing, MIDDLE, cavities) == pytest.approx(0.26, abs=0.1)


def test_a_warning_points_at_the_caller_s_line(beat):
    with pytest.warns(clsm.SegmentationWarning) as caught:
        clsm.segment_heart(beat.frames[0], beat.strokes, spacing=np.multiply(beat.spacing, 10))
    assert {warning.filename for warning in caught} == {__file__}
