"""From strokes with roles and voxels to the objects that the solver is to find."""

from __future__ import annotations

import itertools
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ..model.loops import has_lasso
from ..solver.errors import InputError
from ..structures import HEART, OUTSIDE, Structure, contrast_colour
from .roles import HEART_LABELS, NO_VOXELS, Role, Stroke


@dataclass(frozen=True, eq=False)
class Plan:
    """What the strokes ask for. Making one checks them, so that a run does not fail on them later.

    Attributes:
        shape: The image's [k, j, i].
        heart: Whether the objects are the parts of a heart, with the labels 1 to 3.
        objects: The result's labels, with their names, colours and terminology.
        outside: The value that outside strokes have in `label_map`.
        labels: The value of each stroke that binds.
        initial: The strokes that make the initial contour.
        notes: What the user should know about how the strokes were read.
        find: Whether the network is to find the heart.
        masks: The labels of a cine's frames that someone else has segmented, by their index.
    """

    shape: tuple[int, ...]
    heart: bool
    objects: dict[int, Structure]
    outside: int
    labels: dict[Stroke, int]
    initial: tuple[Stroke, ...] = ()
    notes: tuple[str, ...] = ()
    find: bool = False
    masks: Mapping[int, np.ndarray] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for frame in self.frames:
            self._check_no_overlap(frame)

    @property
    def frames(self) -> list[int]:
        """Those that are painted."""
        return sorted({stroke.frame for stroke in (*self.labels, *self.initial)})

    def strokes_of(self, label: int) -> list[Stroke]:
        """Those that bind one object. There are none if it has only an initial contour or a lasso."""
        return [stroke for stroke, other in self.labels.items() if other == label]

    def on_frame(self, frame: int) -> Plan:
        """The same for one frame of a cine, with only its own strokes."""
        labels = {stroke: label for stroke, label in self.labels.items() if stroke.frame == frame}
        return replace(self, labels=labels, masks={})

    def label_map(self, frame: int | None = None) -> np.ndarray:
        """The strokes of one frame as the solver takes them. None suits strokes that are all on one frame."""
        painted = np.zeros(self.shape, np.min_scalar_type(max([self.outside, *self.objects])))
        for stroke, label in self.labels.items():
            if frame in (None, stroke.frame):
                painted.flat[stroke.voxels] = label
        return painted

    def _check_no_overlap(self, frame: int) -> None:
        strokes = [stroke for stroke in self.labels if stroke.frame == frame]
        voxels, counts = np.unique(np.concatenate([NO_VOXELS, *(each.voxels for each in strokes)]), return_counts=True)
        shared = voxels[counts > 1]
        suspects = [stroke for stroke in strokes if shared.size and np.isin(shared, stroke.voxels).any()]
        for a, b in itertools.combinations(suspects, 2):
            if self.labels[a] != self.labels[b] and (both := np.intersect1d(a.voxels, b.voxels)).size:
                first = [int(index) for index in np.unravel_index(both[0], self.shape)]
                raise InputError(
                    f"Frame {frame}: "
                    * (self.frames != [0])
                    + f"{a.name!r} and {b.name!r} overlap in {both.size} voxel{'s' * (both.size > 1)}, the first at "
                    f"IJK {tuple(first[::-1])}, which is [k, j, i] = {first}. Erase one of them there."
                )


def make_plan(
    strokes: Sequence[Stroke],
    shape: Sequence[int],
    *,
    heart: bool | None = None,
    find: bool = False,
    masks: Mapping[int, np.ndarray] | None = None,
) -> Plan:
    """The plan for strokes that have their roles and their voxels. Empty segments play no part.

    They make a heart if all that is not outside is a part of one. Among other objects its parts are plain objects, or
    an error if `heart` says that the user asked for a heart. To `find` a heart, or to track one from the label
    maps `masks`, no stroke is needed. Outside strokes alone are a lasso, and must close to a loop.
    """
    used, notes = in_use(strokes)
    by_role = {role: [stroke for stroke in used if stroke.role is role] for role in Role}
    parts = [stroke for stroke in used if stroke.role in HEART_LABELS]
    others = by_role[Role.INSIDE] + by_role[Role.OBJECT] + by_role[Role.INITIAL]
    is_lasso = not (parts or others or find or masks)
    if is_lasso and (heart or not any(_is_closed(used, frame, shape) for frame in {each.frame for each in used})):
        raise InputError(
            "All the strokes are outside strokes. Paint inside the object too, or close them to a loop around it."
            if used
            else "There are no strokes. Paint inside the object and around it."
        )
    if others and (heart or find or masks):
        raise InputError(
            f"It is not clear what {others[0].name!r} marks in the heart, which cannot be mixed with other objects. "
            "In a label map, 1 is the right ventricle, 2 the myocardium, 3 the left ventricle and 4 outside."
        )
    if not others and not is_lasso:
        labels = {stroke: HEART_LABELS.get(stroke.role, OUTSIDE) for stroke in used}
        given = [np.array(list(labels.values())), *(masks or {}).values()]
        objects = {label: HEART[label] for label in HEART if find or any(label in each for each in given)}
        return Plan(tuple(shape), True, objects, OUTSIDE, labels, (), tuple(notes), find, masks or {})

    if parts:
        notes.append(f"The heart's shape is not used, as {others[0].name!r} is neither a part of it nor outside.")
    objects, labels = _objects([stroke for stroke in used if stroke.role not in (Role.OUTSIDE, Role.INITIAL)])
    if by_role[Role.INITIAL] and len(objects) > 1:
        raise InputError("An initial contour starts one object, but there are several. Mark only one as inside.")
    objects = objects or {1: Structure("Object", contrast_colour(1))}
    outside = unused_value(objects)
    labels |= dict.fromkeys(by_role[Role.OUTSIDE], outside)
    return Plan(tuple(shape), False, objects, outside, labels, tuple(by_role[Role.INITIAL]), tuple(notes))


def in_use(strokes: Sequence[Stroke]) -> tuple[list[Stroke], list[str]]:
    """The painted strokes that have a role, and notes on what is left out."""
    painted = [stroke for stroke in strokes if stroke.is_painted]
    used = [stroke for stroke in painted if stroke.role is not Role.UNUSED]
    if lost := [stroke for stroke in used if not stroke.voxels.size]:
        raise InputError(
            f"The strokes of {lost[0].name!r} miss the image. Strokes are matched by position, not by index: "
            "check that they were painted on this image and have its origin, spacing and orientation."
        )
    notes = [f"{s.name!r} has no role and is ignored." for s in painted if s.role is Role.UNUSED and not s.tag]
    notes += [
        f"{max(stroke.missed, 0.01):.0%} of {stroke.name!r} lies off the image. Was it painted on another?"
        for stroke in used
        if stroke.missed
    ]
    return used, list(dict.fromkeys(notes))


def _is_closed(strokes: Sequence[Stroke], frame: int, shape: Sequence[int]) -> bool:
    voxels = np.concatenate([stroke.voxels for stroke in strokes if stroke.frame == frame])
    return has_lasso(np.stack(np.unravel_index(voxels, shape), axis=1), tuple(shape))


def unused_value(values: Iterable[int]) -> int:
    taken = set(values)
    return next(value for value in itertools.count(1) if value not in taken)


def _objects(strokes: list[Stroke]) -> tuple[dict[int, Structure], dict[Stroke, int]]:
    """Inside strokes make one object, and each other stroke its own. On different frames, one name is one object.

    Objects keep their strokes' values where these differ. An only object that the user marked as inside gets 1.
    """
    seen: Counter[tuple[int, str]] = Counter()
    groups: dict[tuple[str, int], list[Stroke]] = {}
    for stroke in strokes:
        seen[stroke.frame, stroke.name] += 1
        key = ("", 0) if stroke.role is Role.INSIDE else (stroke.name, seen[stroke.frame, stroke.name])
        groups.setdefault(key, []).append(stroke)
    values = [group[0].value for group in groups.values()]
    if len(set(values)) < len(values) or all(stroke.tag == Role.INSIDE.value for stroke in strokes):
        values = list(range(1, len(values) + 1))
    objects = {}
    labels: dict[Stroke, int] = {}
    for value, ((_, repeat), group) in zip(values, groups.items(), strict=True):
        first, name = group[0].structure, " + ".join(dict.fromkeys(stroke.name for stroke in group))
        structure = first if name == first.name else Structure(name, first.colour)
        objects[value] = replace(structure, name=f"{name} ({repeat})") if repeat > 1 else structure
        labels |= dict.fromkeys(group, value)
    return dict(sorted(objects.items())), labels
