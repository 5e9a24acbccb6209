"""What the module does, without a widget: for the panel and for the Python console."""

from __future__ import annotations

import logging

import numpy as np
import slicer
from scipy import ndimage
from slicer.i18n import tr as _
from slicer.ScriptedLoadableModule import ScriptedLoadableModuleLogic

import clsm
from clsm import structures

from . import Reports
from .Cine import Cine
from .Geometry import Grid, transformBetween
from .Job import Job, prepareJob
from .Results import checkOutput, newSegmentation, writeResult
from .Roles import HEART_LABELS, Role, roleTitles, setRole
from .Settings import Settings
from .Solving import Options, Solution, solve, withSurfaces
from .Strokes import Names, segmentsOf

Parameters = clsm.Parameters | clsm.GraphCutParameters


class CLSMSegmentationLogic(ScriptedLoadableModuleLogic):
    @property
    def settings(self) -> Settings:
        """What the panel shows. `segment` and `track` neither read nor change it."""
        return Settings(self.getParameterNode())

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
            surface: Whether to add the smooth 3D surface.
            outputNode: A segmentation to update. By default a new one is made.

        Raises:
            clsm.InputError: The input cannot be used. The scene is unchanged.
        """
        named = _named(inside, outside, initial, objects, leftVentricle, myocardium, rightVentricle)
        job = prepareJob(volumeNode, strokesNode, _options(mode, axis, parameters), named=named)
        return self._run(job, outputNode, surface)

    def track(
        self,
        volumeNode: slicer.vtkMRMLScalarVolumeNode,
        strokesNode: slicer.vtkMRMLNode,
        inside: Names | None = None,
        outside: Names | None = None,
        *,
        objects: Names | None = None,
        leftVentricle: Names | None = None,
        myocardium: Names | None = None,
        rightVentricle: Names | None = None,
        frame: int | None = None,
        axis: int | None = None,
        parameters: clsm.Parameters | None = None,
        outputNode: slicer.vtkMRMLSegmentationNode | None = None,
    ) -> slicer.vtkMRMLSegmentationNode:
        """Segment every frame of a cine, and return the segmentation that its browser shows.

        `volumeNode` is the volume that the browser shows. Strokes that are a sequence of that browser count on their
        own frames, and others on `frame`, by default the one on show. The rest is as in `segment`.
        """
        named = _named(inside, outside, None, objects, leftVentricle, myocardium, rightVentricle)
        options = _options("auto", axis, parameters)
        job = prepareJob(volumeNode, strokesNode, options, named=named, tracks=True, frame=frame)
        return self._run(job, outputNode, False)

    def createStrokes(
        self, volumeNode: slicer.vtkMRMLScalarVolumeNode, heart: bool = False
    ) -> slicer.vtkMRMLSegmentationNode:
        """A segmentation with empty segments to paint: an object and its outside, or the heart's parts and theirs.

        For a cine, each frame has strokes of its own.
        """
        Grid.ofVolume(volumeNode)
        colours = {Role.INSIDE: structures.INSIDE_STROKES.colour}
        if heart:
            colours = {role: structures.contrast_colour(label) for role, label in HEART_LABELS.items()}
        node = newSegmentation(_("Strokes"), volumeNode)
        node.GetDisplayNode().SetOpacity2DFill(0.9)  # Solid, so that strokes do not look like the preview's outlines.
        node.GetDisplayNode().SetVisibility2DOutline(False)
        segmentation = node.GetSegmentation()
        for role, colour in (colours | {Role.OUTSIDE: structures.OUTSIDE_STROKES.colour}).items():
            setRole(segmentation.GetSegment(segmentation.AddEmptySegment("", roleTitles()[role], colour)), role)
        if cine := Cine.showing(volumeNode):
            cine.adopt(node)
        return node

    def setRole(self, strokesNode: slicer.vtkMRMLSegmentationNode, segmentID: str, role: Role | str) -> None:
        """Store a segment's role, on all frames of a cine."""
        if segmentID not in segmentsOf(strokesNode):
            raise clsm.InputError(_("The strokes have no segment with the ID '{id}'.").format(id=segmentID))
        cine = Cine.showing(strokesNode)
        for node in [*(cine.frames(strokesNode) if cine else ()), strokesNode]:
            if node and segmentID in segmentsOf(node):
                setRole(segmentsOf(node)[segmentID], Role(role))

    def measuresTable(self, result: slicer.vtkMRMLSegmentationNode) -> slicer.vtkMRMLTableNode | None:
        """The measures of the last run into `result`: volumes and mass, or a tracked cine's function."""
        return result.GetNodeReference(Reports.TABLE)

    def curvesTable(self, result: slicer.vtkMRMLSegmentationNode) -> slicer.vtkMRMLTableNode | None:
        """Each object's volume on each frame of a tracked cine."""
        return result.GetNodeReference(Reports.CURVES)

    def curvesChart(self, result: slicer.vtkMRMLSegmentationNode) -> slicer.vtkMRMLPlotChartNode | None:
        return result.GetNodeReference(Reports.CHART)

    def store(
        self, job: Job, solution: Solution, output: slicer.vtkMRMLSegmentationNode | None
    ) -> slicer.vtkMRMLSegmentationNode:
        """Write a solution and its measures into the scene."""
        checkOutput(output, job.strokesNode)
        output = writeResult(job, solution, output)
        Reports.writeReports(job, solution.labels, output)
        return output

    def jumpToSlice(self, job: Job, solution: Solution, index: int) -> None:
        """Move the slice views to the middle of the result, on the slice `index` across the solution's axis."""
        boxes = ndimage.find_objects((solution.labels > 0).view(np.uint8))
        box = boxes[0] if boxes else [slice(0, size) for size in job.grid.shape]
        centre = [(side.start + side.stop) // 2 for side in box]
        centre[solution.axis] = index
        point = transformBetween(job.volume, None).TransformPoint((job.grid.matrix @ [*centre[::-1], 1])[:3])
        slicer.vtkMRMLSliceNode.JumpAllSlices(slicer.mrmlScene, *point, slicer.vtkMRMLSliceNode.OffsetJumpSlice)

    def _run(
        self, job: Job, output: slicer.vtkMRMLSegmentationNode | None, surface: bool
    ) -> slicer.vtkMRMLSegmentationNode:
        checkOutput(output, job.strokesNode)
        solution = solve(job.problem, job.copyImage())
        for warning in solution.warnings:
            logging.warning(warning)
        return self.store(job, withSurfaces(job.problem, solution, job.grid.matrix) if surface else solution, output)


def _named(*names: Names | None) -> dict[Role, Names | None]:
    roles = (Role.INSIDE, Role.OUTSIDE, Role.INITIAL, Role.OBJECT, *HEART_LABELS)
    return {role: each for role, each in zip(roles, names, strict=True) if each is not None}


def _options(mode: str, axis: int | None, parameters: Parameters | None) -> Options:
    if not isinstance(parameters, Parameters | None):
        raise clsm.InputError(_("Give the parameters as clsm.Parameters(...) or clsm.GraphCutParameters(...)."))
    return Options(mode, axis, parameters or clsm.Parameters())
