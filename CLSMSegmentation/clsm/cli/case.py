"""One image with its strokes: from the flags to a plan, and from the solution to its report."""

from __future__ import annotations

import argparse
import os
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ..files.placement import place_strokes
from ..files.reading import read_strokes
from ..files.volume import Segment, Volume
from ..solver.errors import InputError
from ..strokes import Plan, Role, Solution, Stroke, make_plan, plan_refinement, solve
from ..strokes.roles import matching
from ..structures import HEART
from . import report, terminal
from .arguments import flags_for
from .choices import Choices, renumbered, with_roles
from .inputs import attach, cine_notes, one_frame, read_inputs
from .labels import numbered_alike, on_frames, read_series, with_later_frames
from .remarks import remark, stated_in
from .settings import Settings


@dataclass(frozen=True)
class Inputs:
    """A case's files, and the frames that they are on. Each field is a flag, and a column of a case list.

    Attributes:
        image: One file, or end-diastole and end-systole.
        frame: Those of the strokes. Without strokes, those of the start or of the labels.
    """

    image: tuple[Path, ...] = ()
    strokes: tuple[Path, ...] = ()
    start: tuple[Path, ...] = ()
    labels: tuple[Path, ...] = ()
    reference: tuple[Path, ...] = ()
    frame: tuple[int, ...] = ()
    start_frame: tuple[int, ...] = ()
    reference_frame: tuple[int, ...] = ()

    @classmethod
    def of(cls, arguments: argparse.Namespace) -> Inputs:
        given = flags_for(cls, arguments)
        inputs = cls(**{name: value if isinstance(value, tuple) else (value,) for name, value in given.items()})
        return replace(inputs, image=(*inputs.image, *getattr(arguments, "end_systole", ())))

    @property
    def paths(self) -> dict[Path, str]:
        """Each file with the field that names it."""
        return {path: name for name, values in vars(self).items() for path in values if isinstance(path, Path)}


@dataclass(frozen=True, eq=False)
class Case:
    """It is a cine if the image has more than one frame. The image holds the notes and sources of all files."""

    image: Volume
    plan: Plan
    settings: Settings
    start_remark: str = ""

    def solve(self, progress: Callable[[float], None] | None = None, start: np.ndarray | None = None) -> Solution:
        """`start` has labels to correct for each frame. The first warnings say how the files were read."""
        grid, voxels = self.image.grid, self.image.voxels
        voxels = voxels[0] if len(voxels) == 1 and start is None else voxels
        options, cancel = self.settings.options(grid), terminal.interrupted.is_set
        found = solve(voxels, self.plan, grid.spacing, options, start=start, progress=progress, cancel=cancel)
        return replace(found, warnings=(*self.image.notes, *found.warnings))

    def labels(self, solution: Solution) -> Volume:
        """A start's credit passes on to them."""
        convention = self.settings.options(self.image.grid).convention(self.plan) if self.plan.heart else ""
        header = remark(convention, solution.credit or stated_in(self.start_remark)["credit"])
        segments = tuple(Segment(structure, label) for label, structure in self.plan.objects.items())
        voxels = solution.labels.reshape(self.image.voxels.shape)
        return replace(self.image, voxels=voxels, segments=segments, remark=header)

    def report(self, solution: Solution) -> report.Report:
        labels = self.labels(solution)
        return report.Report(
            report.record_of(labels, self.settings, solution, self.plan), labels, self.image, self.plan
        )


def load_case(inputs: Inputs, settings: Settings, *, cine: bool | None) -> Case:
    """With `cine=None`, several frames make a cine."""
    path, frames = inputs.image[0], inputs.frame if inputs.strokes or not inputs.start else ()
    find = settings.find or not (inputs.strokes or inputs.start)
    choices = settings.choices
    if cine is False and not (inputs.strokes or settings.find or choices.heart):
        raise InputError("There are no strokes. Give a file of them, or add --heart to find a heart without any.")
    if find:
        if choices.heart is False or choices.inside:
            raise InputError("Only a heart can be found. Give strokes for other objects, and leave out --find.")
        choices = replace(choices, heart=True)
    files = read_inputs(path, inputs.strokes, frames, settings.reading, bool(cine or any(frames) or inputs.start))
    image = with_later_frames(files.image, inputs.image[1:], settings)
    count = len(image.voxels)
    if (cine or inputs.start) and count == 1:
        raise InputError(
            f"{path} has one frame only. Use 'clsm {'refine' if inputs.start else 'segment'}', or --slices-are-frames "
            "if its slices are time."
        )
    cine = count > 1 if cine is None else cine
    referred = {segment.frame for file in files.files[:1] for segment in file.segments}
    if count > 1 and not cine and not frames and (len(referred) != 1 or None in referred):
        raise InputError(f"{path} is a cine of {count} frames. Pick one with --frame, or use 'clsm cine'.")
    if cine and frames and not inputs.strokes:
        raise InputError("A frame is given, but no strokes and no start that it could belong to. Leave it out.")
    strokes = replace(files, image=image).strokes(files.files, frames)
    if not cine:
        image = one_frame(image, next((stroke.frame for stroke in strokes), frames[0] if frames else 0))
        strokes = {replace(stroke, frame=0): place for stroke, place in strokes.items()}
    elif settings.mode != "auto":
        raise InputError("A cine is tracked in the mode that suits its slices. Leave out --mode.")
    else:
        image = replace(image, notes=(*image.notes, *cine_notes(image.voxels)))

    contour: list[Stroke] = []
    if settings.initial is not None and os.path.exists(settings.initial) and not matching([*strokes], settings.initial):
        image, contour = _initial_contour(Path(settings.initial), image, settings)
    elif settings.initial is not None:
        choices = replace(choices, initial=(settings.initial,))
    start, masks = replace(image, notes=(), remark=""), dict[int, np.ndarray]()
    if inputs.start:
        start, masks, is_heart = _start(inputs, replace(settings, choices=choices), image)
        choices = replace(choices, heart=is_heart)
    placed = with_roles(strokes, choices, prefer_heart=cine) if inputs.strokes else []
    if contour:
        placed = [replace(each, role=Role.UNUSED) if each.role is Role.INITIAL else each for each in placed] + contour
    try:
        if masks and not choices.heart:
            known = [Stroke(each.structure, each.value or 0) for each in start.segments]
            plan = replace(plan_refinement(placed, known, masks[min(masks)]), masks=masks)
        else:
            plan = make_plan(placed, image.grid.shape, heart=choices.asks_for_heart, find=find, masks=masks)
    except InputError as error:
        hint = " Use --lv, --myocardium, --rv and --outside to say what the strokes mark."
        raise InputError(f"{error}{hint * bool(choices.asks_for_heart and placed)}") from None
    notes = (*image.notes, *start.notes, *_doubts(image, plan, settings))
    return Case(replace(image, notes=notes, sources=start.sources), plan, settings, start.remark)


def _start(inputs: Inputs, settings: Settings, image: Volume) -> tuple[Volume, dict[int, np.ndarray], bool]:
    """The start as it was read, its labelled frames, and whether it is a heart. A heart gets its own values."""
    asked = False if settings.choices.inside else settings.choices.asks_for_heart
    choices = Choices(asked) if inputs.strokes else replace(settings.choices, heart=asked)
    start, _ = read_series(inputs.start, replace(settings, choices=choices), image, "start")
    others = [each.structure.name for each in start.segments if each.structure not in HEART.values()]
    if others and asked:
        raise InputError(f"{others[0]!r} in the start is no part of a heart. Remove it, or name it with --lv or --rv.")
    is_heart = not others and asked is not False
    heart = replace(start, segments=tuple(Segment(part, label) for label, part in HEART.items()))
    voxels = numbered_alike(heart, start)[1] if is_heart else start.voxels
    frames = inputs.start_frame or (() if inputs.strokes else inputs.frame)
    voxels = on_frames(voxels, frames, len(image.voxels), "start", "--start-frame")
    return start, {frame: mask for frame, mask in enumerate(voxels) if mask.any()}, is_heart


def _initial_contour(path: Path, image: Volume, settings: Settings) -> tuple[Volume, list[Stroke]]:
    file = read_strokes(path, settings.reading, image)
    image, file = attach(image, file, "the initial contour", settings.reading)
    placed = place_strokes(file, image.grid)
    contour = [replace(stroke, role=Role.INITIAL, frame=0) for stroke in placed if stroke.voxels.size]
    if not contour:
        raise InputError(f"The initial contour in {path} is empty or misses the image. Check the file.")
    return image, contour


def _doubts(image: Volume, plan: Plan, settings: Settings) -> list[str]:
    doubts = renumbered(plan)
    if plan.heart and image.grid.placed and image.grid.spacing == (1, 1, 1) and not image.grid.matrix[:3, 3].any():
        doubts.append(
            "The image has voxels of exactly 1 mm and no position, like one that was saved from an array. If that is "
            "not its spacing, the volumes are wrong: add --spacing."
        )
    is_plain = not plan.masks and not any(stroke.named or stroke.tag for stroke in plan.labels)
    if is_plain and not plan.heart and settings.choices.heart is None and len(plan.objects) > 1:
        last = max(plan.objects)
        doubts.append(
            f"Every value of the strokes is taken as an object, {last} too. If one marks the background, name it as in "
            f"--outside {last}." + " If they mark a heart, add --heart." * (last == 4)
        )
    return doubts
