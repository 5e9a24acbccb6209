"""What a stroke means: a part of the heart, an object, the outside, or an initial contour.

The first of these decides: what the user names for this run, the role stored with the segment, its name, its
terminology, and for a heart its value in a label map.
"""

from __future__ import annotations

import enum
import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ..solver.errors import InputError
from ..structures import (
    HEART,
    LEFT_VENTRICLE,
    LV_MYOCARDIUM_CODE,
    MYOCARDIUM,
    OUTSIDE,
    RIGHT_VENTRICLE,
    Structure,
    contrast_colour,
)

ROLE_TAG = "CLSM.Role.v1"
"""The tag of a Slicer segment that stores its role."""
NO_VOXELS = np.zeros(0, np.intp)

Names = str | int | Iterable[str | int]
"""One or several segment names, segment IDs or label values."""


class Role(enum.Enum):
    """The values are stored in users' files."""

    UNUSED = "unused"
    INSIDE = "inside"
    OUTSIDE = "outside"
    INITIAL = "initial"
    OBJECT = "object"
    LEFT_VENTRICLE = "leftVentricle"
    MYOCARDIUM = "myocardium"
    RIGHT_VENTRICLE = "rightVentricle"


HEART_LABELS = {Role.LEFT_VENTRICLE: LEFT_VENTRICLE, Role.MYOCARDIUM: MYOCARDIUM, Role.RIGHT_VENTRICLE: RIGHT_VENTRICLE}
_VENTRICLES = (Role.LEFT_VENTRICLE, Role.RIGHT_VENTRICLE)
_BY_VALUE = {label: role for role, label in HEART_LABELS.items()} | {OUTSIDE: Role.OUTSIDE}
_MAKE_OBJECTS = (Role.INSIDE, Role.OBJECT, *HEART_LABELS)

_NAMES = {
    Role.INSIDE: "inside, foreground, fg",
    Role.OUTSIDE: "outside, background, bg",
    Role.INITIAL: "initial, initial contour",
    Role.LEFT_VENTRICLE: "lv, lvc, lvbp, left ventricle",
    Role.MYOCARDIUM: "myo, myocardium, lvm, lv myo, lv myocardium, lv wall, left ventricle myocardium",
    Role.RIGHT_VENTRICLE: "rv, rvc, rvbp, right ventricle",
}
_FILLER = {"stroke", "strokes", "seed", "seeds", "scribble", "scribbles", "of", "the"}
_HEART_FILLER = {"heart", "cavity", "blood", "pool", "bloodpool"}


@dataclass(frozen=True, eq=False)
class Stroke:
    """One segment, or one value of a label map, on one frame.

    Attributes:
        identifier: The segment's ID, if it has one.
        tag: The role that is stored with the segment, or "".
        named: False for a value of a label map, whose name is made from the value.
        role: What `assign_roles` made of it.
        voxels: Flat indices into the image's [k, j, i], once it is placed.
        missed: The share of it that lies off the image.
    """

    structure: Structure
    value: int
    identifier: str = ""
    tag: str = ""
    named: bool = True
    frame: int = 0
    role: Role = Role.OBJECT
    voxels: np.ndarray = field(default_factory=lambda: NO_VOXELS)
    missed: float = 0.0

    @classmethod
    def of_value(cls, value: int, frame: int = 0) -> Stroke:
        return cls(Structure(f"Label {value}", contrast_colour(value)), value, str(value), named=False, frame=frame)

    @property
    def name(self) -> str:
        return self.structure.name

    @property
    def is_painted(self) -> bool:
        return self.voxels.size > 0 or self.missed > 0


def assign_roles(
    strokes: Sequence[Stroke],
    named: Mapping[Role, Names | None] | None = None,
    *,
    heart: bool | None = None,
    unknown: Role | None = None,
    only_named: bool = False,
) -> list[Stroke]:
    """The strokes with their roles, in the same order. It needs no voxels.

    Args:
        named: The strokes that the user names for each role. Naming any sets all stored roles aside. Once strokes are
            named as inside or as objects, the others are outside, or unused if some are named as outside. A name such
            as "BG" or "Initial" still counts.
        heart: True reads the values 1 to 4 of a label map as a heart's, and False reads no stroke as part of one.
        unknown: The role of a stroke that says nothing of itself. By default it is an object, unless the roles stored
            with other segments already say which the objects are.
        only_named: The others are outside or unused whatever they are called, also if a part of the heart is named.
    """
    lists = {role: names for role, names in (named or {}).items() if names is not None}
    chosen = _chosen(strokes, lists)
    if chosen:
        strokes = [replace(stroke, tag=chosen[stroke].value if stroke in chosen else "") for stroke in strokes]
    given = set(chosen.values())
    if given & {Role.INSIDE, Role.OBJECT} or (only_named and given - {Role.OUTSIDE}):
        rest = Role.UNUSED if Role.OUTSIDE in lists else Role.OUTSIDE
        by_name: dict[Role | None, Role] = {
            Role.INITIAL: Role.UNUSED if only_named or Role.INITIAL in given else Role.INITIAL,
            Role.OUTSIDE: rest if only_named else Role.OUTSIDE,
        }
        roles = [_stored(each) or by_name.get(_own_role(each), rest) for each in strokes]
        return [replace(stroke, role=role) for stroke, role in zip(strokes, roles, strict=True)]

    if given & HEART_LABELS.keys():
        heart = True
    if unknown is None:
        is_settled = not chosen and any(_stored(stroke) in _MAKE_OBJECTS for stroke in strokes)
        unknown = Role.UNUSED if is_settled else Role.OBJECT
    has_ventricle = any((_stored(stroke) or _own_role(stroke)) in _VENTRICLES for stroke in strokes)
    assigned = []
    for stroke in strokes:
        role = _stored(stroke) or _own_role(stroke)
        if role is None and (heart or has_ventricle) and _may_be_myocardium(stroke):
            role = Role.MYOCARDIUM
        if role is None and heart and not stroke.named:
            role = _BY_VALUE.get(stroke.value)
            role = None if role in given - {Role.OUTSIDE} else role
        if heart is False and role in HEART_LABELS:
            role = Role.OBJECT
        assigned.append(replace(stroke, role=role or unknown))
    return _with_other_ventricle(assigned, given)


def _with_other_ventricle(strokes: list[Stroke], given: set[Role]) -> list[Stroke]:
    """If the value 1 is named as the left ventricle, 3 is the right one, and the other way round."""
    values = {HEART_LABELS[role] for role in _VENTRICLES}
    swapped = {each.role for each in strokes if not each.named and each.role in given and each.value in values}
    if len(given.intersection(_VENTRICLES)) != 1 or not swapped.intersection(_VENTRICLES):
        return strokes
    (other,) = set(_VENTRICLES) - given
    return [replace(s, role=other) if not s.named and not s.tag and s.value in values else s for s in strokes]


def _chosen(strokes: Sequence[Stroke], named: Mapping[Role, Names]) -> dict[Stroke, Role]:
    chosen: dict[Stroke, Role] = {}
    for role, names in named.items():
        for name in names if isinstance(names, Iterable) and not isinstance(names, str) else [names]:
            for stroke in find(strokes, name):
                if chosen.setdefault(stroke, role) is not role:
                    raise InputError(f"{stroke.name!r} is given two roles. Name it once.")
    return chosen


def matching(strokes: Sequence[Stroke], name: str | int) -> list[Stroke]:
    """By name, else by name in any case, else by value, else by segment ID. An integer is a value first."""
    wanted = _tidy(str(name))
    number = re.fullmatch(r"(\d{1,20})(?:[.,]0+)?", wanted)
    by_value = [stroke for stroke in strokes if number and stroke.value == int(number[1])]
    by_identifier = [stroke for stroke in strokes if wanted and stroke.identifier == wanted]
    found = (
        (by_value if not isinstance(name, str) else [])
        or [stroke for stroke in strokes if _tidy(stroke.name) == wanted]
        or [stroke for stroke in strokes if _tidy(stroke.name).casefold() == wanted.casefold()]
        or by_value
    )
    return found if found and not _is_ambiguous(found) else by_identifier or found


def find(strokes: Sequence[Stroke], name: str | int, among: str = "strokes") -> list[Stroke]:
    """The one segment that a name, an ID or a value stands for, on each frame that has it."""
    found = matching(strokes, name)
    if not found:
        raise InputError(f"There is no segment {str(name)!r}. The {among} are {listing(strokes)}.")
    if _is_ambiguous(found):
        found = [stroke for stroke in found if stroke.is_painted] or found
    if _is_ambiguous(found):
        options = " or ".join(dict.fromkeys(f"{each.name!r} with the ID {each.identifier!r}" for each in found))
        raise InputError(f"Several segments are {str(name)!r}: {options}. Rename them, or give the ID of one.")
    return found


def listing(strokes: Sequence[Stroke]) -> str:
    entries = list(dict.fromkeys(f"{s.name!r} ({s.value})" if s.named else str(s.value) for s in strokes))
    return ", ".join(entries[:20]) + ", …" * (len(entries) > 20) or "empty"


def _is_ambiguous(found: Sequence[Stroke]) -> bool:
    return len({stroke.frame for stroke in found}) < len(found)


def _tidy(text: str) -> str:
    return unicodedata.normalize("NFC", text.strip())


def words_of(name: str) -> frozenset[str]:
    """The words that tell a name from others: "Kidney_left strokes" and "LeftKidney" have the same."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", _tidy(name)).casefold().replace("ventricular", "ventricle")
    return frozenset(re.findall(r"[^\W_]+", spaced)) - _FILLER


_BY_WORDS = {words_of(name): role for role, names in _NAMES.items() for name in names.split(", ")}


def role_from_name(name: str) -> Role | None:
    """The role that a plain name such as "LV", "heart_ventricle_left" or "BG" gives a segment."""
    return _BY_WORDS.get(words_of(name) - _HEART_FILLER)


def _stored(stroke: Stroke) -> Role | None:
    """A role that only a later release knows counts as unused."""
    return next((role for role in Role if role.value == stroke.tag), Role.UNUSED) if stroke.tag else None


def _own_role(stroke: Stroke) -> Role | None:
    if not stroke.named:
        return None
    by_code = (role for role in _VENTRICLES if _code(stroke.structure) == _code(HEART[HEART_LABELS[role]]))
    is_wall = _code(stroke.structure) == LV_MYOCARDIUM_CODE.split("^")[:2]
    return role_from_name(stroke.name) or next(by_code, Role.MYOCARDIUM if is_wall else None)


def _may_be_myocardium(stroke: Stroke) -> bool:
    """Other organs have walls too, and Slicer's terminology codes the myocardium as the whole heart."""
    is_wall = words_of(stroke.name) - _HEART_FILLER == {"wall"}
    return is_wall or _code(stroke.structure) == _code(HEART[MYOCARDIUM])


def _code(structure: Structure) -> list[str]:
    """The scheme and the code of the terminology's type."""
    return "".join(structure.terminology.split("~")[2:3]).split("^")[:2]
