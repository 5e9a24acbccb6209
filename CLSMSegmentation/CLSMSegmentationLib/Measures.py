"""What is to be measured: a solution, or any segmentation in the scene. `clsm.measures` does the measuring."""

from __future__ import annotations

import functools
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import slicer
from slicer.i18n import tr as _

import clsm
from clsm import measures
from clsm.files.volume import RAS_TO_LPS, Timeline
from clsm.model.slices import COARSE, plain_axis
from clsm.strokes import Solution
from clsm.structures import HEART, Structure

from .Cine import Cine
from .Geometry import VoxelGrid, boxAround
from .Job import Job
from .Notes import notesOf, setNotes
from .Results import CREDIT_TAG, earlierResults
from .Roles import tagOf
from .Start import START_REFERENCE, heartParts, readStart
from .Strokes import isSegmentation, segmentsOf

TABLE = "CLSM.Measures"
"""Leads from a result to its table for scripts, whose first note says how papillary muscles were counted."""

PATIENT = ("heart_rate", "height_m", "weight_kg")
"""The notes of a volume that `clsm.measures.Scan` takes under the same names."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Report:
    """Labels and all that is known of them. It holds no node, so a worker thread may work out its `record`.

    Attributes:
        labels: [k, j, i], or [t, k, j, i] for a cine.
        parts: The label of each part of the heart, if the labels are a heart's.
        flags: Those of the run that made the labels. They are dropped unless `flagsHoldFor` is None or fits the labels.
        frame: The frame of a cine that [k, j, i] labels lie on.
    """

    labels: np.ndarray
    grid: VoxelGrid
    scan: measures.Scan
    structures: Mapping[int, Structure]
    parts: Mapping[int, int]
    flags: Sequence[clsm.Flag] = ()
    flagsHoldFor: int | None = None
    frame: int | None = None
    everyFrame: bool = False
    convention: str = ""
    credit: str = ""

    @functools.cached_property
    def box(self) -> tuple[slice, ...]:
        """Around the labels of all frames."""
        return boxAround(self.labels if self.labels.ndim == 3 else self.labels.max(axis=0))

    @functools.cached_property
    def record(self) -> dict[str, Any]:
        """Only the labels' box is measured, but with all slices of a heart, as its flags count them."""
        across = plain_axis(self.grid.shape, self.grid.spacing, COARSE) if self.scan.axis is None else self.scan.axis
        box = [
            slice(None) if self.parts and across in (axis, None) else slice(max(side.start - 2, 0), side.stop + 2)
            for axis, side in enumerate(self.box)
        ]
        return measures.measure(
            self.labels[..., box[0], box[1], box[2]],
            self.scan,
            {label: structure.name for label, structure in self.structures.items()},
            self.parts,
            flags=self.validFlags,
            every_frame=self.everyFrame,
            convention=self.convention,
            credit=self.credit,
        )

    @property
    def validFlags(self) -> Sequence[clsm.Flag]:
        return self.flags if self.flags and self.flagsHoldFor in (None, _digest(self.labels)) else ()

    @property
    def hasCurves(self) -> bool:
        return any("end_diastolic_frame" in entry for entry in self.record["structures"])

    def phase(self, name: str) -> int | None:
        """The frame of "end_diastolic" or "end_systolic": the left ventricle's, or else the first object's."""
        entries = sorted(self.record["structures"], key=lambda e: e["label"] != self.parts.get(clsm.LEFT_VENTRICLE))
        return next((entry[f"{name}_frame"] for entry in entries if f"{name}_frame" in entry), None)

    def measured(self) -> Report:
        self.record  # noqa: B018
        return self


def reportOfSolution(job: Job, solution: Solution) -> Report:
    parts = heartParts(job.start.segments) if job.start else {n: n for n in job.plan.objects if job.plan.heart}
    parts = parts if len(parts) == len(job.targets) else {}
    convention = ""
    if parts and job.start:
        convention = _("Papillary muscles and trabeculae count as they did before the correction.")
    elif parts:
        convention = job.options.convention(job.plan)
    axis = solution.axis if solution.least_sure_slices else job.options.axis
    return Report(
        labels=solution.labels,
        grid=job.grid,
        scan=_scanOf(job.volume, solution.labels, axis),
        structures={target.label: target.structure for target in job.targets},
        parts=parts,
        flags=solution.flags,
        frame=job.frame if job.cine and solution.labels.ndim == 3 else None,
        everyFrame=not (parts or job.start),
        convention=convention,
        credit=solution.credit or _creditOf(job.original),
    )


def reportOfNode(node: slicer.vtkMRMLNode, volume: slicer.vtkMRMLNode, axis: int | None = None) -> Report:
    """A segmentation or a label map as it is now, on the volume's grid.

    Of a result, only the segments that we wrote count. Beside all three parts of a heart, other segments are measured
    as plain objects.
    """
    cine, own = Cine.showing(volume), None
    if isSegmentation(node) and not node.GetNodeReference(START_REFERENCE):
        own = {each for frame in framesOf(node, cine) for each in earlierResults(frame).values()} or None
    start = readStart(node, volume, allFrames=bool(cine and cine.holds(node)), only=own)
    notes, table = notesOf(node), node.GetNodeReference(TABLE)
    parts = heartParts(start.segments)
    parts = parts if len(parts) in (len(start.segments), len(HEART)) and notes.get("heart", True) else {}
    try:
        flags = [clsm.Flag(**each) for each in notes.get("flags", ())]
    except TypeError:
        flags = []
    return Report(
        labels=start.labels,
        grid=VoxelGrid.ofVolume(volume),
        scan=_scanOf(volume, start.labels, notes.get("axis") if axis is None else axis),
        structures={each.value: each.structure for each in start.segments},
        parts=parts,
        flags=flags,
        flagsHoldFor=notes.get("labels"),
        everyFrame=not parts and bool(notes.get("tracked")),
        convention=table.GetCellText(0, 3) if parts and table and table.GetNumberOfColumns() > 3 else "",
        credit=_creditOf(node),
    )


def noteRun(output: slicer.vtkMRMLNode, report: Report) -> None:
    """Keep what only the run knows, for `reportOfNode`."""
    flags = [vars(replace(flag, wording=flag.message, label=None)) for flag in report.flags]
    known = {"heart": bool(report.parts), "tracked": report.everyFrame and report.frame is None}
    setNotes(output, flags=flags, labels=_digest(report.labels), axis=report.scan.axis, **known)


def patientOf(volume: slicer.vtkMRMLNode | None) -> dict[str, Any]:
    """For each of PATIENT the user's value, else the file's, else None."""
    notes = notesOf(volume)
    return {name: notes.get(f"given_{name}", notes.get(name)) for name in PATIENT}


def framesOf(node: slicer.vtkMRMLNode, cine: Cine | None) -> list[slicer.vtkMRMLNode]:
    return list(filter(None, cine.frames(node))) if cine and cine.holds(node) else [node]


def _digest(labels: np.ndarray) -> int:
    """Changes with nearly any edit of the labels, but not with their numbering."""
    return zlib.crc32(np.array([np.count_nonzero(each) for each in labels.reshape(-1, *labels.shape[-2:])], "<i8").data)


def _creditOf(node: slicer.vtkMRMLNode | None) -> str:
    segments = segmentsOf(node).values() if isSegmentation(node) else ()
    return next(filter(None, (tagOf(segment, CREDIT_TAG) for segment in segments)), "")


def _scanOf(volume: slicer.vtkMRMLNode, labels: np.ndarray, axis: int | None) -> measures.Scan:
    """A heart rate that the user has given overrules the frames' times."""
    grid, notes, cine = VoxelGrid.ofVolume(volume), notesOf(volume), Cine.showing(volume)
    times: Sequence[float] = ()
    if cine and labels.ndim == 4 and "given_heart_rate" not in notes:
        times = notes.get("times_ms", _timesOf(cine))
    return measures.Scan(
        grid.spacing,
        axis,
        (RAS_TO_LPS @ grid.matrix)[:3, 2::-1].T,
        times if len(times) == len(labels) else (),
        **patientOf(volume),
    )


def _timesOf(cine: Cine) -> tuple[float, ...]:
    unit = cine.browser.GetMasterSequenceNode().GetIndexUnit() or ""
    return Timeline(unit=unit, values=tuple(cine.indexValues)).times_ms
