import numpy as np
import pytest

import clsm
from clsm.measures import cardiac_function, volumes_ml


def test_volumes_count_each_label_in_millilitres():
    labels = np.zeros((2, 10, 10), np.float32)
    labels[0], labels[1, :5] = 3, 700
    assert volumes_ml(labels, (10, 2, 1)) == pytest.approx({3: 2.0, 700: 1.0})
    assert volumes_ml(labels[0] > 0, (2, 1)) == pytest.approx({1: 0.2})
    assert volumes_ml(labels, 1.3671875)[3] == pytest.approx(0.1 * 1.3671875**3, rel=1e-12)
    assert volumes_ml(labels * 0, None) == {}


def test_cardiac_function_finds_the_extremes_and_weighs_the_wall_at_end_diastole():
    labels = np.zeros((3, 1, 2, 200), np.uint8)
    for frame, (cavity, wall) in enumerate([(80, 90), (120, 100), (48, 110)]):
        labels[frame, 0, 0, :cavity], labels[frame, 0, 1, :wall] = 3, 2
    function = cardiac_function(labels, 10)
    left = function.left_ventricle
    assert (left.end_diastolic_frame, left.end_systolic_frame) == (1, 2)
    assert (left.stroke_volume_ml, left.ejection_fraction, function.mass_g) == pytest.approx((72, 0.6, 105))
    assert function.right_ventricle is None


def test_a_cine_is_not_taken_for_one_volume():
    with pytest.raises(clsm.InputError, match="volume_curves"):
        volumes_ml(np.ones((2, 2, 2, 2)), 1)
