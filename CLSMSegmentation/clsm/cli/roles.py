"""What each stroke means: which object it marks, or that it is outside, or that it is the initial contour."""

from __future__ import annotations

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..files.placement import Stroke
from ..solver.errors import InputError
from ..structures import HEART, LEFT_VENTRICLE, MYOCARDIUM, OUTSIDE, RIGHT_VENTRICLE, Structure, contrast_colour
from ..validation import check_no_overlap

_INITIAL = -1
_FLAGS = {
    "inside": "inside",
    "outside": "outside",
    "initial": "initial",
    "rightVentricle": "rv",
    "myocardium": "myocardium",
    "leftVentricle": "lv",
}
"""The flag for each role that the Slicer module saves with a segment. Its others are "object" and "unused"."""
_KNOWN_NAMES = {
    RIGHT_VENTRICLE: ("rv", "right ventricle", "right ventricular"),
    MYOCARDIUM: ("myo", "myocardium", "wall", "lv myo", "lv myocardium", "lv wall", "left ventricular myocardium"),
    LEFT_VENTRICLE: ("lv", "left ventricle", "left ventricular"),
    OUTSIDE: ("outside", "background", "bg"),
    _INITIAL: ("initial", "initial contour"),
}
_FILLER = {"stroke", "strokes", "seed", "seeds", "scribble", "cavity", "blood", "pool", "of", "the", "heart"}


@dataclass(frozen=True)
class Choices:
    """The user's flags, each a list of segment names or label values. `heart` is None if the strokes are to decide."""

    heart: bool | None = None
    inside: tuple[str, ...] = ()
    outside: tuple[str, ...] = ()
    initial: tuple[str, ...] = ()
    rv: tuple[str, ...] = ()
    myocardium: tuple[str, ...] = ()
    lv: tuple[str, ...] = ()


@dataclass(frozen=True)
class Roles:
    """The objects to find by their label, and the label that each stroke in use stands for."""

    heart: bool
    objects: dict[int, Structure]
    outside: int
    labels: dict[Stroke, int]
    initial: tuple[Stroke, ...]
    notes: tuple[str, ...]

    def label_map(self, frame: int, shape: tuple[int, ...]) -> np.ndarray:
        """A frame's strokes for the solver. Strokes of different roles may not overlap."""
        painted = np.zeros(shape, np.min_scalar_type(max(self.outside, *self.objects)))
        strokes = [stroke for stroke in self.labels if stroke.frame == frame]
        for index, stroke in enumerate(strokes):
            label = self.labels[stroke]
            if not np.isin(painted.flat[stroke.voxels], (0, label)).all():
                for other in (other for other in strokes[:index] if self.labels[other] != label):
                    check_no_overlap(
                        mask_of([other], shape), mask_of([stroke], shape), repr(other.name), repr(stroke.name)
                    )
            painted.flat[stroke.voxels] = label
        return painted


def mask_of(strokes: Sequence[Stroke], shape: tuple[int, ...]) -> np.ndarray:
    mask = np.zeros(shape, bool)
    for stroke in strokes:
        mask.flat[stroke.voxels] = True
    return mask


def assign_roles(
    strokes: Sequence[Stroke], choices: Choices, *, has_initial: bool = False, prefer_heart: bool = False
) -> Roles:
    """The flags decide; without any, the roles saved by the Slicer module; without those, the strokes' names.

    Args:
        has_initial: An initial contour comes from another file.
        prefer_heart: Without flags, strokes that could be a heart's are.
    """
    painted = [stroke for stroke in strokes if _is_painted(stroke)]
    if not painted and not has_initial:
        raise InputError("There are no strokes: the strokes file is empty. Paint inside the object and around it.")
    flags = {flag: _select(strokes, getattr(choices, flag), flag) for flag in _FLAGS.values()}
    named = Counter(stroke for chosen in flags.values() for stroke in chosen)
    if twice := [stroke for stroke, count in named.items() if count > 1]:
        raise InputError(f"{twice[0].name!r} is given two roles. Name it in one flag only.")
    free = [stroke for stroke in painted if stroke not in named]
    if not named and choices.heart is not False and any(stroke.role for stroke in painted):
        flags = {flag: [stroke for stroke in painted if stroke.role == role] for role, flag in _FLAGS.items()}
        free = [stroke for stroke in painted if stroke.role == "object" or (not stroke.role and _meaning(stroke))]
    if not flags["initial"] and not has_initial:
        flags["initial"] = [stroke for stroke in free if stroke.named and _meaning(stroke) == _INITIAL]
        free = [stroke for stroke in free if stroke not in flags["initial"]]
    has_initial = has_initial or bool(flags["initial"])

    heart = bool(choices.heart or flags["rv"] or flags["myocardium"] or flags["lv"])
    if prefer_heart and choices.heart is None and not named and not flags["inside"]:
        heart = heart or all(_meaning(stroke) in (*HEART, OUTSIDE) and not stroke.role for stroke in free)
    if heart and (flags["inside"] or has_initial):
        raise InputError("A heart takes no inside strokes or initial contour. Use --lv, --rv and --myocardium.")
    objects, outside, labels = _heart(flags, free) if heart else _objects(flags, free, choices, has_initial)
    if has_initial and len(objects) > 1:
        raise InputError("An initial contour starts one object, but there are several. Pick one with --inside.")
    if not objects:
        raise InputError("All the strokes are outside strokes. Paint inside the object too, or give --initial.")

    used = [*labels, *flags["initial"]]
    notes = [f"{stroke.name!r} has no role and is ignored." for stroke in painted if stroke not in used]
    if lost := [stroke for stroke in used if stroke.missed == 1]:
        raise InputError(
            f"The strokes of {lost[0].name!r} miss the image. Strokes are matched by position, not by index: "
            "check that they were painted on this image and saved with its origin, spacing and orientation."
        )
    notes += [
        f"{max(stroke.missed, 0.01):.0%} of {stroke.name!r} lies off the image. Was it painted on another?"
        for stroke in used
        if stroke.missed
    ]
    return Roles(heart, objects, outside, labels, tuple(flags["initial"]), tuple(dict.fromkeys(notes)))


Assignment = tuple[dict[int, Structure], int, dict[Stroke, int]]


def _heart(flags: dict[str, list[Stroke]], free: list[Stroke]) -> Assignment:
    by_flag = {"rv": RIGHT_VENTRICLE, "myocardium": MYOCARDIUM, "lv": LEFT_VENTRICLE, "outside": OUTSIDE}
    labels = {stroke: label for flag, label in by_flag.items() for stroke in flags[flag]}
    for stroke in free:
        label = _meaning(stroke)
        is_taken = not stroke.named and label != OUTSIDE and label in labels.values()  # A flag overrules the value.
        if label is None or is_taken:
            raise InputError(
                f"It is not clear what {stroke.name!r} marks in the heart. Name it in --lv, --myocardium, --rv or "
                "--outside. Label maps need no flags with 1 right ventricle, 2 myocardium, 3 left ventricle, 4 outside."
            )
    labels |= {stroke: _meaning(stroke) or OUTSIDE for stroke in free}
    return {label: HEART[label] for label in HEART if label in labels.values()}, OUTSIDE, labels


def _objects(flags: dict[str, list[Stroke]], free: list[Stroke], choices: Choices, has_initial: bool) -> Assignment:
    outside = flags["outside"] + [stroke for stroke in free if stroke.named and _meaning(stroke) == OUTSIDE]
    free = [stroke for stroke in free if stroke not in outside]
    inside = flags["inside"]
    if choices.inside:
        outside, free = outside if choices.outside else outside + free, []
    objects, labels = _one_object_each(inside[:1] + free)
    if inside:
        label = labels[inside[0]] if free else 1
        name, first = " + ".join(dict.fromkeys(stroke.name for stroke in inside)), inside[0].structure
        objects = {**(objects if free else {}), label: first if name == first.name else Structure(name, first.colour)}
        labels |= dict.fromkeys(inside, label)
    elif has_initial and not objects:
        objects = {1: Structure("Object", contrast_colour(1))}
    outside_label = min(set(range(1, len(objects) + 2)) - set(objects))
    return objects, outside_label, labels | dict.fromkeys(outside, outside_label)


def _one_object_each(strokes: list[Stroke]) -> tuple[dict[int, Structure], dict[Stroke, int]]:
    """Objects keep their strokes' values where these differ. On different frames, one name is one object."""
    seen: Counter[tuple[int, str]] = Counter()
    groups: dict[tuple[str, int], list[Stroke]] = {}
    for stroke in strokes:
        seen[stroke.frame, stroke.name] += 1
        groups.setdefault((stroke.name, seen[stroke.frame, stroke.name]), []).append(stroke)
    values = [group[0].value for group in groups.values()]
    if len(set(values)) < len(values):
        values = list(range(1, len(values) + 1))
    objects = {}
    labels: dict[Stroke, int] = {}
    for value, ((name, repeat), group) in zip(values, groups.items(), strict=True):
        objects[value] = replace(group[0].structure, name=name if repeat == 1 else f"{name} ({repeat})")
        labels |= dict.fromkeys(group, value)
    return dict(sorted(objects.items())), labels


def _is_painted(stroke: Stroke) -> bool:
    return stroke.voxels.size > 0 or stroke.missed > 0


def _meaning(stroke: Stroke) -> int | None:
    """What a stroke says of itself: by its name or its terminology or, in a plain label map, by its value."""
    if not stroke.named:
        return stroke.value if stroke.value <= OUTSIDE else None
    name = " ".join(word for word in re.findall(r"[^\W_]+", stroke.name.casefold()) if word not in _FILLER)
    by_name = (label for label, names in _KNOWN_NAMES.items() if name in names)
    by_code = (label for label, known in HEART.items() if _code(known) == _code(stroke.structure))
    return next(by_name, None) or next(by_code, None)


def _code(structure: Structure) -> list[str]:
    """The scheme and the code of the terminology's type."""
    return "".join(structure.terminology.split("~")[2:3]).split("^")[:2]


def matching(strokes: Sequence[Stroke], text: str) -> list[Stroke]:
    """By name, else by name in any case, else by value, else by segment ID."""
    wanted = unicodedata.normalize("NFC", text.strip())
    names = [unicodedata.normalize("NFC", stroke.name.strip()) for stroke in strokes]
    number = re.fullmatch(r"(\d{1,20})(?:[.,]0+)?", wanted)
    for hits in (
        [name == wanted for name in names],
        [name.casefold() == wanted.casefold() for name in names],
        [number is not None and stroke.value == int(number[1]) for stroke in strokes],
        [bool(wanted) and stroke.identifier == wanted for stroke in strokes],
    ):
        if any(hits):
            return [stroke for stroke, hit in zip(strokes, hits, strict=True) if hit]
    return []


def _select(strokes: Sequence[Stroke], texts: Sequence[str], flag: str) -> list[Stroke]:
    chosen: dict[Stroke, None] = {}
    for text in texts:
        found = matching(strokes, text)
        if not found:
            raise InputError(f"--{flag} {text}: there is no such stroke. The strokes are {_listing(strokes)}.")
        found = [stroke for stroke in found if _is_painted(stroke)]
        if not found and flag in ("inside", "initial"):
            raise InputError(f"--{flag} {text}: this segment is empty. Paint it, or name another.")
        if len({stroke.frame for stroke in found}) < len(found):
            options = " or ".join(f"{stroke.name!r} with the ID {stroke.identifier!r}" for stroke in found)
            raise InputError(f"--{flag} {text} fits several segments: {options}. Give a name or an ID that fits one.")
        chosen |= dict.fromkeys(found)
    return list(chosen)


def _listing(strokes: Sequence[Stroke]) -> str:
    entries = list(dict.fromkeys(f"{s.name!r} ({s.value})" if s.named else str(s.value) for s in strokes))
    return ", ".join(entries[:20]) + ", …" * (len(entries) > 20)
