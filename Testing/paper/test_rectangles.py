"""The two rectangles, by their topology and overlap, through `evolve` and through `segment`."""

from dataclasses import replace

import numpy as np
import pytest

import clsm
from benchmarks.metrics import dice
from benchmarks.paper import rectangles
from benchmarks.paper.rectangles import FILLED, FRAMES, JOINED, LEFT_OPENED, OUTLINES, SEPARATED, START, X
from benchmarks.paper.topology import holes, parts

ROOMS = FILLED & ~FRAMES & (abs(X - 0.5) > 0.07)


def through_evolve(experiment):
    return rectangles.by_evolve(replace(experiment, stop_time=1.2)) < 0


def through_segment(experiment):
    result = rectangles.by_segment(experiment)
    assert result.converged
    return result.mask


@pytest.mark.parametrize("solve", [through_evolve, through_segment])
@pytest.mark.parametrize(
    ("experiment", "count", "rooms_filled"),
    [(OUTLINES, 2, [0, 0]), (JOINED, 1, [1, 1]), (SEPARATED, 2, [1, 1]), (LEFT_OPENED, 2, [0, 1])],
    ids=["outlines", "joined", "separated", "left opened"],
)
def test_the_result_is_the_one_that_the_paper_describes(solve, experiment, count, rooms_filled):
    mask = solve(experiment)
    assert (parts(mask), holes(mask)) == (count, 0)
    assert [mask[ROOMS & side].mean() for side in (X < 0.5, X > 0.5)] == pytest.approx(rooms_filled, abs=0.1)
    assert dice(mask, experiment.expected) > 0.97
    assert not mask[experiment.bars].any()


@pytest.mark.parametrize("sigma", [0.5, 2, 10])
def test_strokes_one_pixel_wide_stay_hard_under_smoothed_barriers(sigma):
    inside, outside = np.zeros((2, *FRAMES.shape), bool)
    outside[25:103, 64] = inside[40:88, [45, 82]] = inside[30, 65] = True
    parameters = clsm.Parameters(model="edge", barrier_smoothing=sigma)
    mask = clsm.segment(FRAMES.astype(float), inside, outside, initial=START < 0, parameters=parameters).mask
    assert mask[inside].all()
    assert not mask[outside].any()
