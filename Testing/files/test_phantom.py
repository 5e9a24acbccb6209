import numpy as np
import pytest
from scipy import ndimage

import clsm
from clsm.measures import cardiac_function
from clsm.phantom import cine_phantom, heart_phantom


@pytest.mark.parametrize(("seed", "pixel_size"), [(0, 1.5), (1, 1.5), (2, 4)])
def test_strokes_are_thin_and_lie_on_their_structures(seed, pixel_size):
    heart = heart_phantom(seed=seed, pixel_size=pixel_size)
    painted = heart.strokes > 0
    assert set(np.unique(heart.strokes)) == {0, 1, 2, 3, 4}
    assert (heart.truth[painted] == heart.strokes[painted] % 4).all()
    assert (heart.strokes == 4).any(axis=(1, 2)).all()
    assert (heart.strokes == 2).sum() < 0.25 * pixel_size * (heart.truth == 2).sum()


def test_the_stack_reaches_past_base_and_apex_and_the_wall_encloses_the_cavity():
    truth = heart_phantom().truth
    assert not truth[0].any() and not truth[-1].any()
    for plane in truth:
        assert ndimage.binary_fill_holes(plane == 2)[plane == 3].all()


def test_blood_is_bright_except_for_two_papillary_muscles():
    heart = heart_phantom()
    image, truth = heart.image[5], heart.truth[5]
    blood, muscle = np.median(image[truth == 3]), np.median(image[truth == 2])
    assert blood > 3 * muscle
    assert ndimage.label(ndimage.binary_erosion(truth == 3) & (image < (blood + muscle) / 2))[1] == 2


def test_the_seed_fixes_the_phantom():
    first, again, other = (heart_phantom(seed=seed, pixel_size=4) for seed in (5, 5, 6))
    assert np.array_equal(first.image, again.image) and np.array_equal(first.strokes, again.strokes)
    assert not np.array_equal(first.image, other.image)


@pytest.mark.parametrize("asked", [0.3, 0.7])
def test_the_cine_ejects_what_is_asked_keeps_its_wall_and_empties_its_apex(asked):
    cine = cine_phantom(frames=5, ejection_fraction=asked, pixel_size=2)
    function = cardiac_function(cine.truth, cine.spacing)
    left = function.left_ventricle
    assert (left.end_diastolic_frame, left.end_systolic_frame) == (0, 2)
    assert left.ejection_fraction == pytest.approx(asked, abs=0.01)
    assert function.curves[2] == pytest.approx(function.curves[2][0], rel=0.02)
    assert (cine.truth[0, 9] == 3).any() and not (cine.truth[2, 9] == 3).any()


@pytest.mark.parametrize("bad", [{"frames": 1}, {"ejection_fraction": 70}, {"noise": -1}, {"pixel_size": 0}])
def test_a_bad_setting_is_named(bad):
    with pytest.raises(clsm.InputError, match=next(iter(bad))):
        cine_phantom(**bad)
