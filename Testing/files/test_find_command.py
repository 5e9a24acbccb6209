"""Hearts without strokes or from a start, and what their outputs say of how they were made."""

import json
from pathlib import Path

import numpy as np
import pytest

from clsm.measures.agreement import dice
from clsm.network.unet import CREDIT
from clsm.phantom import cine_phantom
from files.samples import load, save, shifted

MATRIX, LICENCE = shifted(scale=(4 / 3, 1, 9 / 8)), "CC BY-NC-SA 4.0"


@pytest.fixture(scope="module")
def two():
    """The frames and the true labels at end-diastole and end-systole."""
    beat = cine_phantom(frames=5, ejection_fraction=0.6, pixel_size=2)
    return beat.frames[[0, 2]], beat.truth[[0, 2]]


def text(path):
    return Path(path).read_text(encoding="utf-8")


def test_a_found_cine_credits_the_weights_in_every_output_and_in_what_is_made_from_them(command, two):
    frames, truth = two
    files = save("ed.nii.gz", frames[0], MATRIX), "--end-systole", save("es.nii.gz", frames[1], MATRIX)
    assert CREDIT in command("cine", *files, "-o", "out").out
    labels = load("out/labels.nii.gz")[0]
    assert dice(labels == 3, truth == 3) > 0.85
    assert all(CREDIT in text(f"out/labels-{name}") for name in ("volumes.csv", "measures.csv", "measures.json"))

    command("measure", "out/labels.nii.gz", "-o", "again.json")
    first, again = (json.loads(text(path)) for path in ("out/labels-measures.json", "again.json"))
    assert [again[key] for key in ("credit", "convention")] == [CREDIT, first["convention"]]
    strokes = save("strokes.nii.gz", 3 * (truth[0] == 3).astype(np.uint8), MATRIX)
    assert CREDIT in command("refine", "ed.nii.gz", "out/labels.nii.gz", strokes, "--frame", 0, "-o", "new.nrrd").out
    assert LICENCE.encode() in Path("new.nrrd").read_bytes()


def test_the_weights_serve_only_on_request_or_without_strokes(command, refused, heart, two):
    assert LICENCE not in command("segment", *heart.files, "--heart", "-o", "painted.nrrd").out
    assert LICENCE.encode() not in Path("painted.nrrd").read_bytes()
    image, dab = save("ed.nii.gz", two[0][0], MATRIX), np.zeros_like(two[1][0])
    dab[4, 2:5, 2:5] = 4
    assert "add --heart" in refused("segment", image, "-o", "found.nrrd")
    assert "Only a heart" in refused("segment", image, "--find", "--no-heart", "-o", "found.nrrd")
    assert CREDIT in command("segment", image, save("dab.nii.gz", dab, MATRIX), "--find", "-o", "found.nrrd").out
    assert set(np.unique(load("found.nrrd")[0])) == {0, 1, 2, 3}


def test_a_start_comes_back_as_it_is_with_no_credit_and_no_convention_of_ours(command, refused, beat):
    words = "cine", beat.files[0], "--start", save("start.nii.gz", beat.truth[1], beat.matrix), "-o", "out"
    assert "--start-frame" in refused(*words)
    printed = command(*words, "--frame", 1).out
    labels = load("out/labels.nii.gz")[0]
    assert (labels[1] == beat.truth[1]).all() and dice(labels[4] == 3, beat.truth[4] == 3) > 0.8
    assert "follow the start" in printed and LICENCE not in printed


def test_a_plain_mask_is_followed_as_an_object_and_strokes_correct_it(command, beat):
    mask, dab = np.uint8(beat.truth[1] == 3), np.zeros_like(beat.strokes)
    dab[1][beat.truth[4, 1] == 3] = 2
    words = "cine", beat.files[0], "--start", save("lv.nii.gz", mask, beat.matrix), "--start-frame", 1, "-o", "out"
    assert "ventricle" not in command(*words).out
    labels = load("out/labels.nii.gz")[0]
    assert (labels[1] == mask).all() and dice(labels[4] == 1, beat.truth[4] == 3) > 0.75
    command(*words, save("dab.nii.gz", dab, beat.matrix), "--frame", 4, "--outside", 2)
    labels = load("out/labels.nii.gz")[0]
    assert labels.max() == 1 and not labels[4][dab > 0].any()
    assert "Left ventricle" in command(*words, "--lv", 1).out


@pytest.mark.parametrize("words", [("--method", "graph-cut"), ("--model", "edge")])
def test_methods_without_anatomy_claim_no_papillary_convention(command, heart, words):
    printed = command("segment", *heart.files, "--heart", *words, "-o", "a.nrrd", "--measures", "a.json").out
    for output in (printed, text("a.json"), command("measure", "a.nrrd").out):
        assert "follow the edges" in output and "count as" not in output


def test_a_push_gives_nested_results(command, refused, heart):
    masks = []
    for push in (-0.8, 0.8):
        command("segment", *heart.files, "--inside", 3, "--push", push, "-o", "lv.nrrd")
        masks.append(load("lv.nrrd")[0] > 0)
    assert (masks[0] <= masks[1]).all() and masks[0].sum() < masks[1].sum()
    assert "push" in refused("segment", *heart.files, "--push", 2, "-o", "lv.nrrd")


def test_a_loop_that_is_marked_outside_is_a_lasso(command, refused):
    radius = np.hypot(*np.mgrid[-40:40, -40:40])[None]
    image = save("disc.nrrd", 100 * (radius < 18) + np.random.default_rng(0).normal(0, 5, radius.shape), MATRIX)
    loop = np.uint8(abs(radius - 25) < 1)
    command("segment", image, save("loop.nrrd", loop, MATRIX), "--outside", 1, "-o", "a.nrrd")
    assert dice(load("a.nrrd")[0] == 1, radius < 18) > 0.95
    loop[:, :50] = 0
    assert "close them" in refused("segment", image, save("arc.nrrd", loop, MATRIX), "--outside", 1, "-o", "a.nrrd")
