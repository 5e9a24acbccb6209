"""What the module does, without a widget: for the panel and for the Python console."""

from __future__ import annotations

import logging
import os
import re
from collections.abc import Collection, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import slicer
from slicer.i18n import tr as _
from slicer.ScriptedLoadableModule import ScriptedLoadableModuleLogic

import clsm
from clsm import structures
from clsm.solver.checks import check_number
from clsm.strokes import HEART_LABELS, Names, Options, Role, Solution, role_from_name
from clsm.structures import Structure

from . import CineFile, Reports, Views
from .Cine import Cine
from .Geometry import boxAround, voxelsOf
from .Job import Job, canTrackFrom, checkVolume, prepareJob, voxelsOfFrames, withRoles
from .Measures import PATIENT, TABLE, Report, noteRun, reportOfNode, reportOfSolution
from .Notes import setNotes
from .Results import checkOutput, newSegmentation, writeResult
from .Roles import roleTitles, setRole
from .Settings import PanelSettings
from .Start import START_REFERENCE, StartLabels, readStart
from .Strokes import alignEmptySegments, listStrokes, segmentsOf
from .Surfaces import addSurfaces

Parameters = clsm.Parameters | clsm.GraphCutParameters


class CLSMSegmentationLogic(ScriptedLoadableModuleLogic):
    """Segments, tracks and corrects on nodes. Each call returns once its result is in the scene.

    Example:
        logic = CLSMSegmentationLogic()
        cavity = logic.segment(volumeNode, strokesNode, inside=["LV"], outside=["Septum"])
        print(logic.measuresTable(cavity).GetCellText(0, 1), "mL")
        corrected = logic.refine(volumeNode, cavity, moreStrokesNode)
    """

    @property
    def settings(self) -> PanelSettings:
        """What the panel shows. `segment`, `track` and `refine` neither read nor change it."""
        return PanelSettings(self.getParameterNode())

    def findHeart(
        self,
        volumeNode: slicer.vtkMRMLScalarVolumeNode,
        strokesNode: slicer.vtkMRMLNode | None = None,
        *,
        startNode: slicer.vtkMRMLNode | None = None,
        frame: int | None = None,
        axis: int | None = None,
        parameters: clsm.Parameters | None = None,
        priors: clsm.HeartPriors | None = None,
        outputNode: slicer.vtkMRMLSegmentationNode | None = None,
    ) -> slicer.vtkMRMLSegmentationNode:
        """Find the heart in short-axis MRI, on all frames if it is a cine. Strokes correct it.

        It uses the network, whose weights are for non-commercial use. The arguments are those of `track`.
        """
        checkVolume(volumeNode)
        tracks, options = Cine.showing(volumeNode) is not None, _options("auto", axis, parameters, priors)
        job = _guidedJob(volumeNode, strokesNode, options, startNode, frame, tracks=tracks, find=True)
        return self._run(job, outputNode, False)

    def segment(
        self,
        volumeNode: slicer.vtkMRMLScalarVolumeNode,
        strokesNode: slicer.vtkMRMLNode,
        inside: Names | None = None,
        outside: Names | None = None,
        *,
        initial: Names | None = None,
        objects: Names | None = None,
        leftVentricle: Names | None = None,
        myocardium: Names | None = None,
        rightVentricle: Names | None = None,
        mode: str = "auto",
        axis: int | None = None,
        parameters: Parameters | None = None,
        priors: clsm.HeartPriors | None = None,
        surface: bool = False,
        outputNode: slicer.vtkMRMLSegmentationNode | None = None,
    ) -> slicer.vtkMRMLSegmentationNode:
        """Segment a volume from strokes, and return the segmentation.

        Args:
            strokesNode: A segmentation or a label map, on any grid and under any transform.
            inside, outside, initial, objects, leftVentricle, myocardium, rightVentricle: The segments with that role,
                by name, ID or label value. Without `outside`, every segment that is not named is outside. If none is
                named at all, the roles that the panel shows count.
            mode: "slices", "3d" or "auto".
            axis: The array axis across the slices: 0 for K, 1 for J, 2 for I. None picks it.
            parameters: `clsm.Parameters` for the level set, or `clsm.GraphCutParameters` for graph cuts.
            priors: What is assumed about a heart, such as how papillary muscles count.
            surface: Whether to add the smooth 3D surface.
            outputNode: A segmentation to update. By default a new one is made.

        Raises:
            clsm.InputError: The input cannot be used. The scene is unchanged.
        """
        named = _named(inside, outside, initial, objects, leftVentricle, myocardium, rightVentricle)
        job = prepareJob(volumeNode, strokesNode, _options(mode, axis, parameters, priors), named=named)
        return self._run(job, outputNode, surface)

    def track(
        self,
        volumeNode: slicer.vtkMRMLScalarVolumeNode,
        strokesNode: slicer.vtkMRMLNode | None = None,
        inside: Names | None = None,
        outside: Names | None = None,
        *,
        startNode: slicer.vtkMRMLNode | None = None,
        objects: Names | None = None,
        leftVentricle: Names | None = None,
        myocardium: Names | None = None,
        rightVentricle: Names | None = None,
        frame: int | None = None,
        axis: int | None = None,
        parameters: clsm.Parameters | None = None,
        priors: clsm.HeartPriors | None = None,
        outputNode: slicer.vtkMRMLSegmentationNode | None = None,
    ) -> slicer.vtkMRMLSegmentationNode:
        """Segment every frame of a cine, and return the segmentation that its browser shows.

        `volumeNode` is the volume that the browser shows. Strokes that are a sequence of that browser count on their
        own frames, and others on `frame`, by default the one on show. `startNode` has a heart on some frames,
        and is placed likewise. Those frames stay as they are, and guide the others. The rest is as in `segment`.
        """
        named = _named(inside, outside, None, objects, leftVentricle, myocardium, rightVentricle)
        options = _options("auto", axis, parameters, priors)
        job = _guidedJob(volumeNode, strokesNode, options, startNode, frame, tracks=True, named=named)
        return self._run(job, outputNode, False)

    def refine(
        self,
        volumeNode: slicer.vtkMRMLScalarVolumeNode,
        startNode: slicer.vtkMRMLNode,
        strokesNode: slicer.vtkMRMLNode | None = None,
        outside: Names | None = None,
        *,
        labels: Mapping[str | int, str | int] | None = None,
        mode: str = "auto",
        axis: int | None = None,
        parameters: clsm.Parameters | None = None,
        outputNode: slicer.vtkMRMLSegmentationNode | None = None,
    ) -> slicer.vtkMRMLSegmentationNode:
        """Correct an existing segmentation where strokes mark it as wrong, and return the corrected copy.

        Args:
            startNode: A segmentation, a label map or a probability map. In a cine, the frame on show is corrected.
            strokesNode: A stroke adds to the start's segment of the same name, or else starts a new one.
            outside: The strokes that erase. By default those with the role, or with a name such as "Outside".
            labels: The start's segment for each stroke whose name differs, both by name, ID or label value.
            mode: With "slices" a correction stays on its slice, and with "3d" it spreads. Islands go whole in both.
            outputNode: A segmentation to update. Only by naming the start here is the start changed.

        Raises:
            clsm.InputError: The input cannot be used. The scene is unchanged.
        """
        checkVolume(volumeNode)
        start, options = readStart(startNode, volumeNode), _options(mode, axis, parameters, None)
        job = prepareJob(volumeNode, strokesNode, options, named={Role.OUTSIDE: outside}, start=start, pairs=labels)
        return self._run(job, outputNode, False)

    def loadCine(self, path: str | os.PathLike, series: Collection[int] = ()) -> slicer.vtkMRMLScalarVolumeNode:
        """Open a 4D file or a DICOM folder as a volume sequence, and return the volume that its browser shows.

        `series` holds the numbers of the DICOM series to read, where the folder has several cines.
        """
        volume, notes = CineFile.loadCine(path, series)
        for note in notes:
            logging.warning(note)
        return volume

    def createStrokes(
        self,
        volumeNode: slicer.vtkMRMLScalarVolumeNode,
        heart: bool = False,
        *,
        startNode: slicer.vtkMRMLNode | None = None,
    ) -> slicer.vtkMRMLSegmentationNode:
        """A segmentation with empty segments to paint, the last of them for the outside.

        The others are for one object, for the parts of the heart, or for each segment of a start that is to be
        corrected. For a cine, each frame has strokes of its own.
        """
        checkVolume(volumeNode)
        titles = roleTitles()
        if startNode:
            wanted = [
                (each.identifier, each.structure, Role.OBJECT)
                for each in readStart(startNode, volumeNode, allFrames=True).segments
                if not (each.named and role_from_name(each.name) is Role.OUTSIDE)  # Outside strokes paint that one.
            ]
            wanted += heartStrokes()[-1:]
        else:
            inside = "", Structure(titles[Role.INSIDE], structures.INSIDE_STROKES.colour), Role.INSIDE
            wanted = heartStrokes() if heart else [inside, *heartStrokes()[-1:]]

        node = newSegmentation(_("Corrections") if startNode else _("Strokes"), volumeNode)
        node.SetNodeReferenceID(START_REFERENCE, startNode.GetID() if startNode else None)
        node.GetDisplayNode().SetOpacity2DFill(0.9)  # Solid, so that strokes do not look like the preview's outlines.
        node.GetDisplayNode().SetVisibility2DOutline(False)
        addStrokeSegments(node, wanted)
        if cine := Cine.showing(volumeNode):
            cine.adopt(node)
        return node

    def setRole(self, strokesNode: slicer.vtkMRMLSegmentationNode, segmentID: str, role: Role | str) -> None:
        """Store a segment's role, on all frames of a cine. The other segments keep theirs."""
        if segmentID not in segmentsOf(strokesNode):
            raise clsm.InputError(_("The strokes have no segment with the ID '{id}'.").format(id=segmentID))
        cine, before = Cine.showing(strokesNode), withRoles(listStrokes(strokesNode), corrects=False)
        setRole(segmentsOf(strokesNode)[segmentID], Role(role))
        after = withRoles(listStrokes(strokesNode), corrects=False)
        roles = {old.identifier: old.role for old, new in zip(before, after, strict=True) if old.role is not new.role}
        for node in filter(None, [*(cine.frames(strokesNode) if cine else ()), strokesNode]):
            for each, kept in (roles | {segmentID: Role(role)}).items():
                if segment := node.GetSegmentation().GetSegment(each):
                    setRole(segment, kept)

    def setPatient(self, volumeNode: slicer.vtkMRMLNode, **known: float | None) -> None:
        """Give `heart_rate`, `height_m` or `weight_kg` for the measures. None goes back to the file's value."""
        if unknown := known.keys() - set(PATIENT):
            raise clsm.InputError(_("{name} is unknown. Give one of {names}.").format(name=min(unknown), names=PATIENT))
        for name, value in known.items():
            if value is not None:
                check_number(name, value)
        setNotes(volumeNode, **{f"given_{name}": value and float(value) for name, value in known.items()})

    def measure(self, volumeNode: slicer.vtkMRMLNode, labelsNode: slicer.vtkMRMLNode) -> dict[str, Any]:
        """The measures and flags of any segmentation or label map as it is now, as `clsm.measures.measure` gives them.

        Its tables and its chart are brought up to date.
        """
        checkVolume(volumeNode)
        report = reportOfNode(labelsNode, volumeNode)
        Reports.writeReports(report, labelsNode)
        return report.record

    def exportReport(
        self, volumeNode: slicer.vtkMRMLNode, labelsNode: slicer.vtkMRMLNode, folder: str | os.PathLike
    ) -> list[Path]:
        """Write the command line's tables, sheet and record into a folder, and return their paths.

        Their names start with the volume's. Files of those names are replaced.
        """
        checkVolume(volumeNode)
        report = reportOfNode(labelsNode, volumeNode)
        files = Reports.reportFiles(Path(folder), filePrefix(volumeNode), report)
        Reports.export(report, imageFor(report, volumeNode), files)
        return list(files)

    def measuresTable(self, result: slicer.vtkMRMLSegmentationNode) -> slicer.vtkMRMLTableNode | None:
        """The measures of the last run into `result`: volumes and mass, or a tracked cine's function."""
        return result.GetNodeReference(TABLE)

    def summaryTable(self, result: slicer.vtkMRMLSegmentationNode) -> slicer.vtkMRMLTableNode | None:
        """The same measures as the panel shows them: as rounded text, with a column for each ventricle."""
        return result.GetNodeReference(Reports.SUMMARY)

    def curvesTable(self, result: slicer.vtkMRMLSegmentationNode) -> slicer.vtkMRMLTableNode | None:
        """Each object's volume on each frame of a tracked cine."""
        return result.GetNodeReference(Reports.CURVES)

    def curvesChart(self, result: slicer.vtkMRMLSegmentationNode) -> slicer.vtkMRMLPlotChartNode | None:
        return result.GetNodeReference(Reports.CHART)

    def store(
        self, job: Job, solution: Solution, output: slicer.vtkMRMLSegmentationNode | None, report: Report | None = None
    ) -> slicer.vtkMRMLSegmentationNode:
        """Write a solution and its measures into the scene. `report` is the solution's, if that is at hand."""
        checkOutput(output, job)
        report = (report or reportOfSolution(job, solution)).measured()
        isTracked = job.start is not None and self.curvesTable(job.start.node) is not None
        output = writeResult(job, solution, output)
        noteRun(output, report)
        setNotes(output, job=job.digest)
        if isTracked and not job.tracks and job.original in (output, output.GetNodeReference(START_REFERENCE)):
            report = replace(reportOfNode(output, job.volume), convention=report.convention)  # The whole beat.
        Reports.writeReports(report, output)
        return output

    def jumpToSlice(self, job: Job, solution: Solution, index: int) -> None:
        """Move the slice views to the middle of the result, on the slice `index` across the solution's axis."""
        Views.goTo(job.volume, boxAround(solution.labels), solution.axis, index, None)

    def _run(
        self, job: Job, output: slicer.vtkMRMLSegmentationNode | None, surface: bool
    ) -> slicer.vtkMRMLSegmentationNode:
        checkOutput(output, job)
        solution = job.solver(job.copyImage())()
        for warning in solution.warnings:
            logging.warning(warning)
        labels = [target.label for target in job.targets if surface]
        return self.store(job, addSurfaces(solution, labels, job.grid.matrix) if labels else solution, output)


def heartStrokes() -> list[tuple[str, Structure, Role]]:
    """The ID, the look and the role of each segment to paint a heart with. The last is for the outside."""
    colours = {role: structures.contrast_colour(label) for role, label in HEART_LABELS.items()}
    colours[Role.OUTSIDE] = structures.OUTSIDE_STROKES.colour
    return [("", Structure(roleTitles()[role], colour), role) for role, colour in colours.items()]


def addStrokeSegments(node: slicer.vtkMRMLSegmentationNode, wanted: list[tuple[str, Structure, Role]]) -> None:
    segmentation = node.GetSegmentation()
    for segmentID, structure, role in wanted:
        setRole(
            segmentation.GetSegment(segmentation.AddEmptySegment(segmentID, structure.name, structure.colour)), role
        )
    alignEmptySegments(node)


def filePrefix(volume: slicer.vtkMRMLNode) -> str:
    """The volume's name, as far as any file system takes it."""
    cine = Cine.showing(volume)
    name = (cine.browser.GetSequenceNode(volume) if cine else volume).GetName() or ""
    return (re.sub(r"[^\w-]+", "_", name)[:50].strip("_-") or "report") + "_"


def imageFor(report: Report, volume: slicer.vtkMRMLNode) -> np.ndarray:
    """The voxels under a report's labels."""
    cine = Cine.showing(volume)
    return voxelsOfFrames(cine, volume) if cine and report.labels.ndim == 4 else voxelsOf(volume.GetImageData())


def _guidedJob(
    volumeNode: slicer.vtkMRMLNode,
    strokesNode: slicer.vtkMRMLNode | None,
    options: Options,
    startNode: slicer.vtkMRMLNode | None,
    frame: int | None,
    **others: Any,
) -> Job:
    """`frame` places the start, and the strokes too unless they have frames of their own."""
    guide = _guide(startNode, volumeNode, frame)
    frame = None if guide and Cine.showing(strokesNode) else frame
    return prepareJob(volumeNode, strokesNode, options, start=guide, frame=frame, **others)


def _guide(node: slicer.vtkMRMLNode | None, volume: slicer.vtkMRMLNode, frame: int | None) -> StartLabels | None:
    if node is None:
        return None
    checkVolume(volume)
    guide = readStart(node, volume, allFrames=True, frame=frame)
    if not canTrackFrom(guide):
        raise clsm.InputError(
            _("'{name}' must hold only a heart, on some frames of a cine. Name its parts LV, Myo and RV.").format(
                name=node.GetName()
            )
        )
    return guide


def _named(*names: Names | None) -> dict[Role, Names | None]:
    roles = (Role.INSIDE, Role.OUTSIDE, Role.INITIAL, Role.OBJECT, *HEART_LABELS)
    return {role: each for role, each in zip(roles, names, strict=True) if each is not None}


def _options(mode: str, axis: int | None, parameters: Parameters | None, priors: clsm.HeartPriors | None) -> Options:
    if not isinstance(parameters, Parameters | None):
        raise clsm.InputError(_("Give the parameters as clsm.Parameters(...) or clsm.GraphCutParameters(...)."))
    if not isinstance(priors, clsm.HeartPriors | None):
        raise clsm.InputError(_("Give the priors as clsm.HeartPriors(...)."))
    return Options(mode, axis, parameters or clsm.Parameters(), priors or clsm.HeartPriors())
