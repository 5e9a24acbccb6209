"""What strokes mean, whichever front end lists them."""

from dataclasses import replace

import numpy as np
import pytest

import clsm
from clsm.strokes import Role, Stroke, assign_roles, make_plan, plan_refinement, role_from_name, solve
from clsm.structures import HEART, Structure
from files.samples import load, save_segments

SHAPE = (1, 8, 8)


def segments(*names, **tags):
    """Names make segments, and numbers the values of a label map. Each covers one voxel."""
    strokes = [
        Stroke(Structure(name, (0, 0, 0)), n, f"id{n}", tags.get(name, ""))
        if isinstance(name, str)
        else Stroke.of_value(name)
        for n, name in enumerate(names, 1)
    ]
    return [replace(stroke, voxels=np.array([n])) for n, stroke in enumerate(strokes)]


def labels_of(plan):
    return {stroke.name: 0 if label == plan.outside else label for stroke, label in plan.labels.items()}


def planned(strokes, named=None, **options):
    return make_plan(assign_roles(strokes, named, **options), SHAPE, heart=options.get("heart"))


@pytest.mark.parametrize(
    ("role", "names"),
    [
        (Role.LEFT_VENTRICLE, ["LV", "lv blood pool", "LeftVentricle", "heart_ventricle_left", "LV strokes"]),
        (Role.MYOCARDIUM, ["Myo", "heart_myocardium", "Left ventricular myocardium", "LV-wall"]),
        (Role.OUTSIDE, ["BG", "bg", "Background", "Outside strokes"]),
        (None, ["Heart", "Wall", "LV outflow tract", "Left lateral ventricle", "", "Background noise"]),
    ],
)
def test_plain_names_give_roles(role, names):
    assert {role_from_name(name) for name in names} == {role}


@pytest.mark.parametrize("wall", ["Myocardium", "Wall"])
def test_named_parts_make_a_heart_whatever_their_values(wall):
    empty = replace(segments("Aorta")[0], voxels=np.zeros(0, int))
    plan = planned([*segments("LV", "BG", "RV", wall), empty])
    assert plan.heart and not plan.notes
    assert labels_of(plan) == {"LV": 3, "BG": 0, "RV": 1, wall: 2}


def test_among_other_objects_the_parts_are_objects_unless_a_heart_was_asked_for():
    plan = planned(segments("LV", "Aorta", "BG"))
    assert not plan.heart and "'Aorta'" in plan.notes[0]
    assert labels_of(plan) == {"LV": 1, "Aorta": 2, "BG": 0}
    with pytest.raises(clsm.InputError, match="'Aorta'"):
        planned(segments("LV", "Aorta"), heart=True)
    assert not planned(segments("LV", "RV"), heart=False).heart


def test_stored_roles_outrank_names_and_yield_to_what_the_user_names():
    strokes = segments("LV", "A", "B", LV="outside", A="inside")
    assert labels_of(planned(strokes)) == {"LV": 0, "A": 1}
    assert labels_of(planned(strokes, unknown=Role.OBJECT)) == {"LV": 0, "A": 2, "B": 3}
    assert labels_of(planned(strokes, {Role.INSIDE: "lv"})) == {"LV": 1, "A": 0, "B": 0}
    assert labels_of(planned(strokes, {Role.INSIDE: 1, Role.OUTSIDE: ["id3"]})) == {"LV": 1, "B": 0}


def test_a_background_stroke_stays_outside_when_others_are_named():
    plan = planned(segments("A", "B", "C", "BG"), {Role.INSIDE: "A", Role.OUTSIDE: "B"})
    assert labels_of(plan) == {"A": 1, "B": 0, "BG": 0}


def test_naming_one_ventricle_by_value_settles_the_other():
    plan = planned(segments(1, 2, 3, 4), {Role.LEFT_VENTRICLE: 1})
    assert labels_of(plan) == {"Label 1": 3, "Label 2": 2, "Label 3": 1, "Label 4": 0}


def test_the_command_line_and_the_shared_call_give_the_heart_of_segment_heart(command, heart):
    expected = clsm.segment_heart(heart.image, heart.strokes, spacing=heart.spacing).labels
    names = {4: "RV", 3: "Myocardium", 1: "LV", 2: "BG"}
    painted = np.uint8([0, 4, 3, 1, 2])[heart.strokes]
    command("segment", heart.files[0], save_segments("s.seg.nrrd", painted, names, heart.matrix), "-o", "a.nii")
    assert np.array_equal(load("a.nii")[0], expected)
    strokes = [Stroke(Structure(name, (0, 0, 0)), v, voxels=np.flatnonzero(painted == v)) for v, name in names.items()]
    solution = solve(heart.image, make_plan(assign_roles(strokes), painted.shape), heart.spacing)
    assert np.array_equal(solution.labels, expected)
    assert np.array_equal(solution.level_set(3) < 0, expected == 3)


def test_joined_strokes_are_named_in_the_order_of_the_flags(command, heart):
    assert "Label 3 + Label 2" in command("segment", *heart.files, "--inside", 3, "--inside", 2, "-o", "a.nii").out


def corrected(strokes, start, voxels=None, **options):
    voxels = np.zeros(SHAPE, np.uint8) if voxels is None else voxels
    return labels_of(plan_refinement(assign_roles(strokes), start, voxels, **options))


@pytest.mark.parametrize(
    ("strokes", "start", "expected"),
    [
        (["spleen", "BG", "Left kidney"], ["kidney_left", "Liver", "Spleen"], [3, 0, 1]),
        (["LV", "Myo"], [part.name for part in HEART.values()], [3, 2]),
        (["Tumour", "Liver"], ["Liver"], [2, 1]),
        (["Segment_1", "Outside"], [7], [7, 0]),
        (["Inside"], ["Liver"], [1]),
        (["Label 7", "5"], [5, 7], [7, 5]),
        (["LV"], [1], [1]),
        (["RV"], [3], [1]),
        ([2, 9], ["Liver", "Spleen"], [2, 9]),
        ([1], [255], [255]),
    ],
)
def test_a_correction_finds_its_label(strokes, start, expected):
    strokes = segments(*strokes)
    found = corrected(strokes, segments(*start))
    assert [found[stroke.name] for stroke in strokes] == expected


@pytest.mark.parametrize(("left", "right"), [(3, 1), (1, 3)])
def test_the_left_ventricle_of_a_label_map_is_the_one_within_the_wall(left, right):
    start = np.zeros(SHAPE, np.uint8)
    start[0, 1:6, 1:6], start[0, 2:5, 2:5], start[0, 1:6, 6:] = 2, left, right
    assert corrected(segments("LV", "RV"), segments(1, 2, 3), start) == {"LV": left, "RV": right}


def test_a_correction_that_could_be_any_label_must_be_paired_with_one():
    strokes, start = segments("Inside"), segments("Liver", "Spleen")
    with pytest.raises(clsm.InputError, match="'Liver'"):
        corrected(strokes, start)
    assert corrected(strokes, start, pairs={"Inside": "spleen"}) == {"Inside": 2}


def test_the_solvers_warnings_name_the_segments():
    image = np.random.default_rng(0).standard_normal((1, 60, 60))
    strokes = [replace(each, voxels=np.arange(6) + 1815 + 20 * n) for n, each in enumerate(segments("Cyst", "Liver"))]
    solution = solve(image, make_plan(assign_roles(strokes), image.shape))
    leaks = [flag for flag in solution.flags if flag.code == "guess"]
    for flag, label, name in zip(leaks, (1, 2), ("Cyst", "Liver"), strict=True):
        assert flag.label == label and flag.message in solution.warnings
        assert f"The border of '{name}' has probably leaked" in flag.message
