"""What a stroke segment means. The role is a tag of the segment, so it is saved with it."""

from __future__ import annotations

import enum
import re

import slicer
import vtk
from slicer.i18n import tr as _

import clsm.structures

ROLE_TAG = "CLSM.Role.v1"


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


HEART_LABELS = {
    Role.LEFT_VENTRICLE: clsm.structures.LEFT_VENTRICLE,
    Role.MYOCARDIUM: clsm.structures.MYOCARDIUM,
    Role.RIGHT_VENTRICLE: clsm.structures.RIGHT_VENTRICLE,
}

_NAMES = {
    Role.INSIDE: "inside|foreground",
    Role.OUTSIDE: "outside|background",
    Role.INITIAL: "initial|initial contour",
    Role.LEFT_VENTRICLE: "lv|left ventricle",
    Role.MYOCARDIUM: "myo|myocardium",
    Role.RIGHT_VENTRICLE: "rv|right ventricle",
}


def roleTitles() -> dict[Role, str]:
    return {
        Role.UNUSED: _("Not used"),
        Role.INSIDE: _("Inside"),
        Role.OUTSIDE: _("Outside"),
        Role.INITIAL: _("Initial contour"),
        Role.OBJECT: _("Separate object"),
        Role.LEFT_VENTRICLE: _("Left ventricle"),
        Role.MYOCARDIUM: _("Myocardium"),
        Role.RIGHT_VENTRICLE: _("Right ventricle"),
    }


def tagOf(segment: slicer.vtkSegment, name: str) -> str:
    value = vtk.reference("")
    return str(value) if segment.GetTag(name, value) else ""


def roleFromName(name: str) -> Role:
    words = " ".join(re.split(r"[\s_-]+", name.lower())).strip()
    return next((role for role, names in _NAMES.items() if re.fullmatch(f"({names})( strokes?)?", words)), Role.UNUSED)


def roleOf(segment: slicer.vtkSegment) -> Role:
    """The segment's role. Until it is given one, a plain name such as "LV" or "Background" decides."""
    stored = tagOf(segment, ROLE_TAG)
    if not stored:
        return roleFromName(segment.GetName() or "")
    return next((role for role in Role if role.value == stored), Role.UNUSED)


def setRole(segment: slicer.vtkSegment, role: Role) -> None:
    segment.SetTag(ROLE_TAG, role.value)
