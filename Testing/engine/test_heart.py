"""The heart's priors, and what outranks them."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

import clsm
from benchmarks.painters import PAINTERS, three_dabs, tutorial
from clsm import LEFT_VENTRICLE, MYOCARDIUM, OUTSIDE, RIGHT_VENTRICLE
from engine.shapes import dice, honours, photograph, pieces, radius, ring

R = radius((90, 90))


def scores(labels, truth):
    return np.array([dice(labels == label, truth == label) for label in (1, 2, 3)])


def test_the_phantom_is_segmented_well(phantom, heart):
    assert (scores(heart.labels, phantom.truth) > [0.9, 0.86, 0.95]).all()
    assert honours(heart.labels, phantom.strokes)
    assert heart.converged
    for label in heart.objects:
        assert np.array_equal(heart.level_set(label) < 0, heart.labels == label)


def test_numpy_gives_the_same_labels_as_numba(phantom, heart, monkeypatch):
    monkeypatch.setenv("CLSM_BACKEND", "numpy")
    labels = clsm.segment_heart(phantom.image, phantom.strokes, spacing=phantom.spacing).labels
    assert np.count_nonzero(labels != heart.labels) <= 3


@pytest.mark.parametrize("painter", [name for name in PAINTERS if PAINTERS[name] is not three_dabs])
def test_worse_strokes_do_little_harm(phantom, painter):
    strokes = PAINTERS[painter](phantom.strokes, phantom.truth)
    labels = clsm.segment_heart(phantom.image, strokes, spacing=phantom.spacing).labels
    assert honours(labels, strokes)
    assert scores(labels, phantom.truth).mean() > 0.8


@pytest.mark.parametrize("kept", [(1,), (2,), (3,), (1, 2), (1, 3), (2, 3)])
def test_any_structure_may_be_left_out(phantom, kept):
    strokes = phantom.strokes * np.isin(phantom.strokes, (*kept, OUTSIDE))
    labels = clsm.segment_heart(phantom.image, strokes, spacing=phantom.spacing).labels
    assert tuple(np.unique(labels)) == (0, *kept)
    assert scores(labels, phantom.truth)[np.array(kept) - 1].min() > 0.78


def test_the_right_ventricle_stops_at_its_thin_wall_without_an_outside_stroke(phantom):
    labels = clsm.segment_heart(phantom.image, tutorial(phantom.strokes, phantom.truth), spacing=phantom.spacing).labels
    beyond = ~ndimage.binary_dilation(phantom.truth > 0, np.ones((1, 3, 3)), iterations=2)
    assert np.mean(beyond[labels == RIGHT_VENTRICLE]) < 0.04
    assert scores(labels, phantom.truth)[0] > 0.9


def test_papillary_muscles_painted_as_wall_and_an_outside_dab_leave_the_cavity_whole(phantom):
    k, strokes = 5, phantom.strokes.copy()
    cavity = phantom.truth == LEFT_VENTRICLE
    dark = phantom.image < (np.median(phantom.image[cavity]) + np.median(phantom.image[phantom.truth == 2])) / 2
    papillary = dark & ndimage.binary_erosion(cavity, np.ones((1, 3, 3)))
    strokes[papillary] = MYOCARDIUM
    j = round(ndimage.center_of_mass(cavity[k])[0])
    i = np.flatnonzero(cavity[k, j])[0]
    strokes[k, j, i + 2 : i + 4] = OUTSIDE
    labels = clsm.segment_heart(phantom.image, strokes, spacing=phantom.spacing, on_warning=len).labels
    assert honours(labels, strokes)
    assert dice(labels == LEFT_VENTRICLE, cavity & ~papillary) > 0.96
    assert dice(labels[k] == LEFT_VENTRICLE, (cavity & ~papillary)[k]) > 0.93


def test_the_size_prior_scales_the_edge_settings_unless_they_are_given():
    image, strokes, _ = left_ventricle()
    mouse = clsm.HeartPriors(size=0.1)
    small = clsm.segment_heart(image, strokes, spacing=0.14, priors=mouse).labels
    assert np.count_nonzero(small != clsm.segment_heart(image, strokes, spacing=1.4).labels) <= 2
    assert mouse.scaled(clsm.Parameters(edge_scale=0.5)).edge_scale == 0.5


def left_ventricle(wall=6, papillary=False):
    muscle = radius(R.shape, (45, 59)) < 6
    image = np.select([muscle & papillary & (R < 18), R < 18, 18 + wall > R], [0.15, 1, 0.15], 0.6)
    strokes = np.select([R < 4, ring(R, 18 + wall / 2), ring(R, 38)], [LEFT_VENTRICLE, MYOCARDIUM, OUTSIDE])
    return photograph(image, noise=0.03), strokes, muscle & (R < 17)


def test_papillary_muscles_are_cavity():
    image, strokes, papillary = left_ventricle(papillary=True)
    assert (clsm.segment_heart(image, strokes).labels[papillary] == LEFT_VENTRICLE).mean() > 0.9


def test_papillary_muscles_may_count_as_mass():
    image, strokes, papillary = left_ventricle(papillary=True)
    priors = clsm.HeartPriors(papillary="mass")
    assert (clsm.segment_heart(image, strokes, priors=priors).labels[papillary] == MYOCARDIUM).mean() > 0.9
    assert "count as mass" in priors.convention
    assert "count as blood" in clsm.HeartPriors().convention


def test_a_stroke_outranks_the_convex_cavity():
    image, strokes, papillary = left_ventricle(papillary=True)
    strokes[papillary] = MYOCARDIUM
    strokes[45, 29:31] = OUTSIDE
    labels = clsm.segment_heart(image, strokes).labels
    assert honours(labels, strokes)
    assert dice(labels == LEFT_VENTRICLE, (R < 18) & ~papillary) > 0.93


@pytest.mark.parametrize("wall", [2, 6, 14])
def test_the_wall_encloses_the_cavity(wall):
    labels = clsm.segment_heart(*left_ventricle(wall)[:2], spacing=1.4).labels
    assert dice(labels == MYOCARDIUM, (R >= 18) & (18 + wall > R)) > (0.8 if wall == 2 else 0.9)
    assert pieces(labels != MYOCARDIUM) == 2


def test_the_size_prior_lets_a_mouse_be_segmented_like_an_adult():
    image, strokes, _ = left_ventricle()
    small = clsm.Parameters(smoothness=0.05, edge_scale=0.1, edge_sensitivity=1)
    mouse = clsm.segment_heart(image, strokes, spacing=0.14, parameters=small, priors=clsm.HeartPriors(size=0.1))
    assert np.count_nonzero(mouse.labels != clsm.segment_heart(image, strokes, spacing=1.4).labels) < 10


def test_an_isotropic_heart_is_solved_in_3d_from_three_planes():
    r = radius((56, 56, 56))
    truth = np.select([r < 14, r < 20], [LEFT_VENTRICLE, MYOCARDIUM])
    planes = (np.indices(r.shape) == 28).any(axis=0)
    strokes = np.select([r < 5, ring(r, 17), ring(r, 26)], [LEFT_VENTRICLE, MYOCARDIUM, OUTSIDE]) * planes
    image = photograph(np.select([r < 14, r < 20], [1, 0.15], 0.6), noise=0.03)
    result = clsm.segment_heart(image, strokes, spacing=1.5)
    assert result.mode == "3d"
    assert honours(result.labels, strokes)
    assert min(dice(result.labels == label, truth == label) for label in (2, 3)) > 0.88


@given(
    seed=st.integers(0, 10**6),
    shape=st.lists(st.sampled_from([1, 2, 5, 9, 30]), min_size=2, max_size=3),
    mode=st.sampled_from(["slices", "3d"]),
    density=st.sampled_from([0.002, 0.05, 1]),
    flat=st.booleans(),
)
def test_strokes_that_make_no_heart_are_still_honoured(seed, shape, mode, density, flat):
    random = np.random.default_rng(seed)
    strokes = random.integers(1, 5, shape) * (random.random(shape) < density)
    strokes.flat[random.integers(strokes.size)] = random.integers(1, 4)
    image = np.zeros(shape) if flat else ndimage.gaussian_filter(random.normal(size=shape), 1)
    spacing = random.uniform(0.3, 9, len(shape))
    result = clsm.segment_heart(image, strokes, spacing=spacing, mode=mode, on_warning=lambda _: None)
    assert honours(result.labels, strokes)
    assert all(np.isfinite(result.level_set(label)).all() for label in result.objects)


def test_real_hearts_reach_their_scores(real_data):
    from benchmarks.data import acdc

    cases = acdc(every=4)
    results = [clsm.segment_heart(case.image, case.strokes, spacing=case.spacing).labels for case in cases]
    assert all(honours(labels, case.strokes) for labels, case in zip(results, cases, strict=True))
    mean = np.mean([scores(labels, case.truth) for labels, case in zip(results, cases, strict=True)], axis=0)
    assert mean[RIGHT_VENTRICLE - 1] > 0.89
    assert mean.mean() > 0.905


def test_an_outside_stroke_in_an_unwanted_wall_guides_the_cavity_as_a_wall_stroke_does(phantom):
    k = 4
    strokes = np.where(np.isin(phantom.strokes[k], [MYOCARDIUM, LEFT_VENTRICLE]), phantom.strokes[k], 0)
    as_outside = np.where(strokes == MYOCARDIUM, OUTSIDE, strokes)
    as_outside.flags.writeable = False
    both, alone = (clsm.segment_heart(phantom.image[k], s, spacing=phantom.spacing[1:]) for s in (strokes, as_outside))
    assert np.array_equal(alone.labels, LEFT_VENTRICLE * (both.labels == LEFT_VENTRICLE))
