"""The flags that give strokes their roles."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

from ..solver.errors import InputError
from ..strokes import Footprint, Plan, Role, Stroke, assign_roles, find, place

_ROLES = {
    "inside": Role.INSIDE,
    "outside": Role.OUTSIDE,
    "initial": Role.INITIAL,
    "rv": Role.RIGHT_VENTRICLE,
    "myocardium": Role.MYOCARDIUM,
    "lv": Role.LEFT_VENTRICLE,
}


@dataclass(frozen=True)
class Choices:
    """Each flag holds segment names or label values. `heart` is None if the strokes are to decide."""

    heart: bool | None = None
    inside: tuple[str, ...] = ()
    outside: tuple[str, ...] = ()
    initial: tuple[str, ...] = ()
    rv: tuple[str, ...] = ()
    myocardium: tuple[str, ...] = ()
    lv: tuple[str, ...] = ()

    @property
    def asks_for_heart(self) -> bool | None:
        return True if self.rv or self.myocardium or self.lv else self.heart


def with_roles(
    footprints: Mapping[Stroke, Footprint], choices: Choices, *, prefer_heart: bool = False, unknown: Role | None = None
) -> list[Stroke]:
    """The placed strokes with their roles. With `prefer_heart` and no flags, strokes that could be a heart's are."""
    strokes = [
        replace(stroke, voxels=each.touched if each.touched.size else each.covered, missed=each.missed)
        for stroke, each in footprints.items()
    ]
    named = {role: names for flag, role in _ROLES.items() if (names := getattr(choices, flag))}
    for role in (Role.INSIDE, Role.INITIAL):
        for name in named.get(role, ()):
            if not any(stroke.is_painted for stroke in find(strokes, name)):
                raise InputError(f"--{role.value} {name}: this segment is empty. Paint it, or name another.")
    assigned = assign_roles(strokes, named, heart=choices.heart, unknown=unknown)
    if prefer_heart and choices.heart is None and not named:
        as_heart = assign_roles(strokes, heart=True)
        if not any(stroke.is_painted and stroke.role in (Role.OBJECT, Role.INSIDE) for stroke in as_heart):
            assigned = as_heart
    placed = dict(zip(strokes, place(dict(zip(assigned, footprints.values(), strict=True))), strict=True))
    first = [stroke for name in choices.inside for stroke in find(strokes, name)]  # The flags' order names the object.
    return [placed[stroke] for stroke in dict.fromkeys([*first, *strokes])]


def renumbered(plan: Plan) -> list[str]:
    """A warning if the result does not keep the values of named strokes, as a script may rely on them."""
    changes = dict.fromkeys(
        f"{stroke.name!r} from {stroke.value} to {label}"
        for stroke, label in plan.labels.items()
        if stroke.named and label in plan.objects and label != stroke.value
    )
    remedy = " A heart's labels are fixed. To keep the strokes' values, add --no-heart." * plan.heart
    return [f"The result changes the label value of {', '.join(changes)}.{remedy}"] if changes else []
