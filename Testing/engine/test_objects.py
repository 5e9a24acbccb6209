"""What the general model promises: the solver stops leaks, faint objects stay, and a cache saves work."""

import numpy as np
import pytest

import clsm
from benchmarks.data import collection
from benchmarks.objects import ours, scores, without_solver
from clsm.model import fine, objects
from engine.shapes import dice, honours, photograph, radius, ring


@pytest.mark.parametrize("zoom", [1, 4])
def test_a_leak_through_a_thin_bridge_is_stopped_at_any_size(zoom):
    shape = 70 * zoom, 110 * zoom
    own, other = (radius(shape, (35 * zoom, at * zoom)) / zoom for at in (35, 72))
    bridge = np.zeros(shape, bool)
    bridge[34 * zoom : 36 * zoom, 35 * zoom : 72 * zoom] = True
    image = photograph((own < 16) | (other < 16) | bridge, noise=0.15)
    mask = clsm.segment(image, own < 5, ring(own, 22) & (other > 22) | (other < 2)).mask
    assert dice(mask, own < 16) > 0.95


@pytest.mark.parametrize("noise", [1, 2])
def test_a_faint_object_does_not_shrink_away(noise):
    r = radius((90, 90))
    assert dice(clsm.segment(photograph(r < 22, noise), r < 4, ring(r, 32)).mask, r < 22) > 0.85


def test_an_object_without_contrast_does_not_shrink_onto_its_stroke():
    r = radius((40, 40, 40))
    painted = (np.indices(r.shape) == 20).any(axis=0)
    image = np.random.default_rng(0).standard_normal(r.shape)
    assert dice(clsm.segment(image, painted & ring(r, 6), painted & ring(r, 16)).mask, r < 11) > 0.8


def test_a_border_that_rests_on_nothing_gets_a_warning():
    r = radius((200, 200))
    image = photograph(r < 0)
    with pytest.warns(clsm.SegmentationWarning, match="probably leaked"):
        result = clsm.segment(image, r < 5, radius(r.shape, (100, 130)) < 3)
    assert "outside strokes" in result.warnings[0]
    assert not clsm.segment(image, r < 5, ring(r, 30)).warnings


def test_an_outside_stroke_on_one_end_of_a_tube_leaves_the_rest_whole():
    k, j, i = np.indices((30, 48, 48))
    r = np.hypot(j - 23.5, i - 23.5)
    mask = clsm.segment(100.0 * (r < 10), (r < 3) & (k % 29 == 0), ring(r, 8) & (k == 0) & (j < 24)).mask
    assert dice(mask[10:], r[10:] < 10) > 0.98


def test_a_good_contour_neither_floods_nor_vanishes_in_a_wide_tissue_of_its_own_grey():
    r = radius((60, 90, 90))
    initial = radius(r.shape, spacing=(0.4, 1, 1)) < 6
    result = clsm.segment(photograph(r < 40), None, initial=initial)
    assert dice(result.mask, initial) > 0.9


def test_a_cache_solves_only_the_part_near_a_new_stroke(monkeypatch):
    r = radius((110, 110, 110))
    image, painted = photograph(r < 38), (np.indices(r.shape) == 55).any(axis=0)
    inside, outside = painted & ring(r, 25), painted & ring(r, 46)
    solved, solve = [], fine.Band._solve_tile
    monkeypatch.setattr(fine.Band, "_solve_tile", lambda band, part: solved.append(r[part].size) or solve(band, part))
    cache = clsm.Cache()
    clsm.segment(image, inside, outside, cache=cache)
    whole = sum(solved)
    outside[76, 74:78, 76] = True
    mask = clsm.segment(image, inside, outside, cache=cache).mask
    assert sum(solved) - whole < whole / 5
    assert not mask[outside].any()
    assert dice(mask, clsm.segment(image, inside, outside).mask) > 0.995


def test_a_cached_result_honours_strokes_as_they_come_and_go(monkeypatch):
    monkeypatch.setattr(objects, "LARGE", 0)
    r, random, cache = radius((40, 60, 60)), np.random.default_rng(0), clsm.Cache()
    image, painted = photograph(r < 17, noise=0.3), (np.indices(r.shape) == 25).any(axis=0)
    strokes = painted * np.select([ring(r, 12), ring(r, 22)], [1, 2])
    for k, j, i in random.permutation(np.argwhere(abs(r - 17) < 4))[:12]:
        for value in random.permutation(3)[:2]:
            strokes[k, j, i : i + 3] = value
            labels = clsm.segment_labels(image, strokes, outside=2, cache=cache).labels
            assert honours(labels, strokes, outside=2)
        assert dice(labels, clsm.segment_labels(image, strokes, outside=2).labels) > 0.99


def test_the_solver_earns_its_place_on_real_objects(real_data):
    cases = collection("objects/mandible", "strokes_stack")
    assert scores(ours, cases).mean() > max(0.81, scores(without_solver, cases).mean() + 0.02)


def test_an_outside_stroke_that_dents_a_plain_object_does_not_shrink_it_elsewhere():
    k, j, i = np.indices((8, 48, 48))
    r = np.hypot(j - 23.5, i - 23.5)
    mask = clsm.segment(100.0 * (r < 10), (r < 3) & (k % 7 == 0), (r >= 7) & (r < 9) & (k == 0) & (j < 24)).mask
    assert dice(mask[4:], r[4:] < 10) > 0.95
