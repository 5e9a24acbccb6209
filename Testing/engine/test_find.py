"""A heart that the network finds, and images that it must refuse."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage

import clsm
from benchmarks import data
from benchmarks.corrector import corrections, mean_dice
from benchmarks.painters import three_dabs
from clsm import LEFT_VENTRICLE, OUTSIDE, RIGHT_VENTRICLE
from clsm.heart.borders import Expected, solve_stack
from clsm.model.problem import Problem
from clsm.network import unet
from engine.shapes import honours, radius


@pytest.fixture(scope="module")
def found(phantom):
    return clsm.segment_heart(phantom.image, spacing=phantom.spacing)


def find(phantom, strokes, **options):
    return clsm.segment_heart(phantom.image, strokes, spacing=phantom.spacing, find=True, on_warning=len, **options)


def test_the_sample_is_found_without_a_stroke_and_the_weights_are_credited(phantom, found, heart):
    assert mean_dice(found.labels, phantom.truth) > 0.93
    assert (found.objects, found.converged, found.flags) == ((1, 2, 3), True, ())
    assert np.array_equal(found.level_set(RIGHT_VENTRICLE) < 0, found.labels == RIGHT_VENTRICLE)
    assert "CC BY-NC-SA 4.0" in found.credit
    assert heart.credit == ""


def test_one_dab_asks_for_its_structure_alone_unless_the_heart_is_to_be_found(phantom):
    dab = three_dabs(phantom.strokes, phantom.truth)
    dab[dab != LEFT_VENTRICLE] = 0
    assert find(phantom, dab).objects == (1, 2, 3)
    assert clsm.segment_heart(phantom.image, dab, spacing=phantom.spacing, on_warning=len).objects == (3,)


@pytest.mark.parametrize(
    "change",
    [
        lambda a: a[::-1],
        lambda a: a[:, ::-1],
        lambda a: np.rot90(a, axes=(1, 2)),
        lambda a: ndimage.rotate(a, 130, (1, 2), order=0),
        lambda a: np.pad(a, ((0, 0), (150, 0), (0, 120))),
    ],
    ids=["apex first", "mirrored", "turned", "oblique", "in a corner"],
)
def test_the_heart_is_found_in_any_pose(phantom, change):
    labels = clsm.segment_heart(change(phantom.image), spacing=phantom.spacing).labels
    assert mean_dice(labels, change(phantom.truth)) > 0.9


@pytest.mark.parametrize("zoom", [(1, 0.6, 0.6), (1, 2, 2), (1, 1, 1.7), (3, 1, 1)])
def test_the_voxels_may_have_any_size(phantom, zoom):
    image, truth = (
        ndimage.zoom(a, zoom, order=0, grid_mode=True, mode="nearest") for a in (phantom.image, phantom.truth)
    )
    assert mean_dice(clsm.segment_heart(image, spacing=np.divide(phantom.spacing, zoom)).labels, truth) > 0.88


def test_the_intensity_scale_and_the_order_of_the_axes_do_not_matter(phantom, found):
    image = np.moveaxis(phantom.image, 0, 2) * np.float64(1e-5) - 3
    labels = clsm.segment_heart(image, spacing=np.roll(phantom.spacing, -1)).labels
    assert mean_dice(np.moveaxis(labels, 2, 0), found.labels) > 0.999


@settings(max_examples=6)
@given(st.lists(st.tuples(st.integers(0, 11), st.integers(0, 127), st.integers(0, 143), st.integers(1, 4)), max_size=4))
def test_any_strokes_hold_and_change_only_their_own_slices(phantom, found, dabs):
    strokes = np.zeros_like(phantom.strokes)
    for k, j, i, value in dabs:
        strokes[k][radius(strokes.shape[1:], (j, i)) < 3] = value
    labels, unpainted = find(phantom, strokes).labels, ~strokes.any(axis=(1, 2))
    assert honours(labels, strokes)
    assert np.array_equal(labels[unpainted], found.labels[unpainted])


def test_a_stroke_across_a_slice_takes_the_heart_out_of_it(phantom):
    strokes = np.zeros_like(phantom.strokes)
    strokes[1, round(ndimage.center_of_mass(phantom.truth[1] > 0)[0])] = OUTSIDE
    labels = find(phantom, strokes).labels
    assert not labels[1].any()
    assert labels[2].any()


def test_corrections_help_and_the_cache_changes_nothing(phantom):
    cache, painted = clsm.Cache(), []

    def segment(strokes):
        painted.append(strokes)
        return find(phantom, strokes, cache=cache).labels

    results = list(corrections(segment, 0 * phantom.strokes, phantom.truth, OUTSIDE, 5))
    scores = [mean_dice(labels, phantom.truth) for labels in results]
    assert np.diff(scores).min() > -0.001
    assert scores[-1] > scores[0]
    assert np.array_equal(results[-1], find(phantom, painted[-1]).labels)


def test_a_painted_slice_goes_to_the_end_of_the_least_sure_ones(phantom, found):
    worst, strokes = found.least_sure_slices[0], np.zeros_like(phantom.strokes)
    strokes[worst] = phantom.strokes[worst]
    assert find(phantom, strokes).least_sure_slices[-1] == worst


@pytest.mark.parametrize("kind", ["constant", "noise", "blobs", "mouse"])
def test_what_is_no_human_heart_is_refused_with_the_remedy(phantom, kind):
    noise = np.random.default_rng(0).normal(size=phantom.image.shape)
    images = {"constant": 0 * noise, "noise": noise, "blobs": ndimage.gaussian_filter(noise, (1, 8, 8))}
    with pytest.raises(clsm.InputError, match=r"No heart was recognised.*Paint strokes"):
        clsm.segment_heart(
            images.get(kind, phantom.image), spacing=np.divide(phantom.spacing, 1 + 9 * (kind == "mouse"))
        )


@pytest.mark.parametrize("deviation", [0, 1])
def test_strokes_on_an_image_without_a_heart_give_a_result_with_flags(phantom, deviation):
    image = np.random.default_rng(0).normal(0, deviation, phantom.image.shape)
    result = clsm.segment_heart(image, phantom.strokes, spacing=phantom.spacing, find=True, on_warning=len)
    assert honours(result.labels, phantom.strokes)
    assert {"not-found", "no-contrast"} <= {flag.code for flag in result.flags}
    assert result.credit == ""


@pytest.mark.parametrize("content", [None, b"", b"PK\x03\x04 cut off"])
def test_without_the_weights_only_finding_fails(phantom, heart, monkeypatch, tmp_path, content):
    monkeypatch.setattr(unet, "WEIGHTS", tmp_path / "weights.npz")
    if content is not None:
        unet.WEIGHTS.write_bytes(content)
    with pytest.raises(clsm.InputError, match="missing or damaged"):
        clsm.segment_heart(phantom.image, spacing=phantom.spacing)
    assert np.array_equal(
        clsm.segment_heart(phantom.image, phantom.strokes, spacing=phantom.spacing).labels, heart.labels
    )


def test_the_weights_are_small_and_have_their_licence_beside_them():
    assert unet.WEIGHTS.stat().st_size < 2e6
    assert "CC BY-NC-SA 4.0" in unet.WEIGHTS.with_name("LICENSE.txt").read_text(encoding="utf-8")


def test_real_hearts_that_it_was_not_fitted_on(real_data):
    cases = data.acdc(every=5, name="acdc_test") + data.collection("hearts/vendors", "strokes")[::2]
    results = [clsm.segment_heart(case.image, spacing=case.spacing, on_warning=len).labels for case in cases]
    assert np.mean([mean_dice(labels, case.truth) for labels, case in zip(results, cases, strict=True)]) > 0.87


def test_real_images_of_other_things_are_refused(real_data):
    others = data.collection("objects/mandible", "strokes_planes")[:1] + data.collection("hearts/echo", "strokes")[:2]
    for case in (data.brain(), *others):
        with pytest.raises(clsm.InputError, match="No heart was recognised"):
            clsm.segment_heart(case.image, spacing=case.spacing)


def test_a_dab_opens_a_small_cavity_where_the_wall_is_closed():
    r = radius((60, 60))[None]
    depths = np.float32([3 + 0 * r, r - 18, 3 + 0 * r])
    strokes = np.uint8(LEFT_VENTRICLE * (r < 2))
    problem = Problem(0 * r, strokes, (8, 1, 1), clsm.Parameters(), in_slices=True)
    expected = Expected((slice(0, 60),) * 2, np.float32(0 * r), depths)
    patches = {patch.label: patch for patch in solve_stack(problem, expected, (1, 2, 3), clsm.HeartPriors())}
    assert strokes.sum() / 3 <= (patches[LEFT_VENTRICLE].level_set < 0).sum() < (r < 5).sum()
