"""From labels that were read or found to their record, and from that to the files and the lines that report it."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..files.reports import RECORD, SHEET, contents_of
from ..files.volume import Volume
from ..files.writing import DICOM_ENDINGS
from ..measures import Scan, measure, pictures, tables
from ..measures.record import Record
from ..solver.errors import InputError
from ..strokes import HEART_LABELS, Plan, Solution, role_from_name
from . import terminal
from .remarks import stated_in
from .settings import Settings

_ADVICE = {
    "size": " The flags for these are --spacing and --heart-size.",
    "swapped": " If so, say which is which with --lv, --myocardium and --rv, as in --lv 1, or add --no-heart.",
}
"""What the command line adds to a flag with this code."""


@dataclass(frozen=True, eq=False)
class Report:
    """A record, and what its sheet shows."""

    record: Record
    labels: Volume
    image: Volume | None = None
    plan: Plan | None = None

    def files(self, kinds: Mapping[Path, str], title: str = "") -> dict[Path, bytes]:
        """The content of each of `companions` or `side_outputs`."""
        return contents_of(kinds, self.record, lambda: self._sheet(title))

    def _sheet(self, title: str) -> bytes:
        strokes = {frame: self.plan.label_map(frame) for frame in self.plan.frames} if self.plan else {}
        image = None if self.image is None else self.image.voxels
        return pictures.sheet(self.record, self.labels.voxels, self.labels.grid.spacing, image, strokes, title)

    def say(self, paths: Collection[Path], text: str | None = None) -> None:
        """Print the warnings, the measures unless there is another `text`, and what was written."""
        for warning in self.record["warnings"]:
            terminal.warn(warning)
        notes = [note for note in self.record["notes"] if note not in self.record["warnings"]]
        terminal.say(tables.as_text(self.record | {"notes": notes}) if text is None else text)
        dicom = [path for path in paths if path.name.lower().endswith(DICOM_ENDINGS)]
        names = [f"{dicom[0]} to {dicom[-1].name}"] if len(dicom) > 1 else list(map(str, dicom))
        if paths:
            terminal.say(f"Wrote {', '.join(names + [str(path) for path in paths if path not in dicom])}")
        if dicom:
            terminal.say("A DICOM SEG carries the patient's identity from the images, unlike the other outputs.")


def side_outputs(picture: Path | None, record: Path | None = None) -> dict[Path, str]:
    """The files that the user names one by one, with their kinds."""
    named = [(path, kind) for path, kind in ((picture, SHEET), (record, RECORD)) if path is not None]
    for path, kind in named:
        if path.suffix.lower() != Path(kind).suffix:
            raise InputError(f"{path} would be written as {Path(kind).suffix}. Give it that ending.")
    return dict(named)


def record_of(
    labels: Volume,
    settings: Settings,
    solution: Solution | None = None,
    plan: Plan | None = None,
    reference: np.ndarray | None = None,
    *,
    is_corrected: bool = False,
) -> Record:
    """The segments' names say which are the parts of a heart, unless the user or the plan says that there is none."""
    names = {segment.value or 0: segment.structure.name for segment in labels.segments}
    roles = {role_from_name(name): value for value, name in reversed(names.items())}
    is_objects = plan is not None and not plan.heart and not is_corrected
    parts = {part: roles[role] for role, part in HEART_LABELS.items() if role in roles}
    parts = {} if is_objects or settings.choices.heart is False else parts
    axis = solution.axis if solution and solution.least_sure_slices else settings.options(labels.grid).axis
    flags = solution.flags if solution else ()
    options: dict[str, Any] = {"reference": reference, "every_frame": is_objects, **stated_in(labels.remark)}
    record = measure(labels.voxels, _scan(labels, settings, axis), names, parts, flags=flags, **options)

    messages = {flag["message"] for flag in record["flags"]}
    notes = [text for text in (solution.warnings if solution else labels.notes) if text not in messages]
    for flag in record["flags"]:
        flag["message"] += _ADVICE.get(flag["code"], "")
    notes += [
        f"The reference: {flag['message']}" for flag in record.get("reference_flags", ()) if flag["code"] in _ADVICE
    ]
    notes += [
        f"{entry['name']!r} does not overlap the reference's. If the two files number their structures differently, "
        "say so with --lv or --reference-lv."
        for entry in record["structures"]
        if entry.get("dice") == 0 and entry.get("hausdorff_mm")
    ]
    if solution and plan:
        record["converged"] = solution.converged
        record |= (
            {"key_frames": plan.frames} if "frames" in record else {"least_sure_slices": [*solution.least_sure_slices]}
        )
    return record | {"warnings": [*notes, *(flag["message"] for flag in record["flags"])]}


def _scan(labels: Volume, settings: Settings, axis: int | None) -> Scan:
    """The user's values overrule the file's. A picture has no thickness, and no pixel size unless the user gave one."""
    grid = labels.grid
    area = "area_mm2" if grid.placed or settings.reading.pixel_size else "area_pixels"
    return Scan(
        grid.spacing,
        axis,
        grid.matrix[:3, 2::-1].T if grid.placed else None,
        () if settings.heart_rate else labels.times_ms,
        settings.heart_rate or labels.heart_rate,
        settings.height_m or labels.height_m,
        settings.weight_kg or labels.weight_kg,
        settings.priors.size,
        "volume_ml" if grid.has_thickness else area,
    )


def changes(before: Volume, after: Volume, settings: Settings) -> str:
    """A line for each label that a correction changed, on each frame."""
    lines, voxel_ml, scan = [], math.prod(after.grid.spacing) / 1000, _scan(after, settings, None)
    width = max((len(segment.structure.name) for segment in after.segments), default=0)
    for frame, (old, new) in enumerate(zip(before.voxels, after.voxels, strict=True)):
        changed = old != new
        lost, gained = old[changed], new[changed]
        for segment in after.segments:
            counts = [np.count_nonzero(each == segment.value) for each in (gained, lost)]
            if any(counts):
                counts.insert(0, np.count_nonzero(new == segment.value))
                now, plus, minus = (tables.quantity(scan.size_key, scan.size(n * voxel_ml)) for n in counts)
                lines.append(
                    f"Frame {frame}: " * (len(after.voxels) > 1)
                    + f"{segment.value:>2} {segment.structure.name:<{width}} {now:>11} (+{plus}, -{minus})"
                )
    stated = filter(None, stated_in(after.remark).values()) if len(after.voxels) == 1 else ()
    return "\n".join([*(lines or ["Nothing changed."]), *stated])
