import math

import numpy as np
import pytest

from benchmarks import data, metrics, peers


def test_metrics_of_two_shifted_boxes():
    a, b = np.zeros((2, 6, 20, 20), bool)
    a[1:5, 2:12, 2:12], b[1:5, 2:12, 4:16] = True, True
    assert metrics.dice(a, b) == pytest.approx(2 * 8 / 22)
    assert metrics.hausdorff_95(a, b, (5, 1, 2)) == metrics.hausdorff_95(b, a, (5, 1, 2)) == 8
    assert metrics.volume_error_ml(a, b, (5, 1, 2)) == pytest.approx(-0.8)
    assert metrics.hausdorff_95(a, a & ~a, (1, 1, 1)) == math.inf


@pytest.mark.parametrize(
    "peer",
    [
        peers.grow_from_seeds,
        peers.grow_from_seeds_by_slice,
        peers.random_walker,
        peers.random_walker_3d,
        peers.active_contour,
        peers.active_contour_3d,
    ],
)
def test_each_peer_finds_a_bright_rod(peer):
    radius = np.broadcast_to(np.hypot(*(np.indices((30, 30)) - 14.5)), (5, 30, 30))
    strokes = np.select([radius < 4, radius > 12], [3, 4]).astype(np.uint8)
    labels = peer(100 * (radius < 8).astype(np.int16), strokes, (1.0, 1.0, 1.0), (4,))
    assert set(np.unique(labels)) == {0, 3}
    assert metrics.dice(labels == 3, radius < 8) > 0.85


def test_grow_from_seeds_reaches_its_known_score_on_the_brain(real_data):
    case = data.brain()
    labels = peers.grow_from_seeds(case.image, case.strokes, case.spacing, case.outside)
    assert metrics.dice(labels == 1, case.truth == 1) == pytest.approx(0.958, abs=0.002)
