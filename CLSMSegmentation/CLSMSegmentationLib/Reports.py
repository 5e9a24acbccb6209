"""The measures of a result, as table and plot nodes that the result refers to."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
import slicer
import vtk
from slicer.i18n import tr as _

from clsm import measures
from clsm.structures import MYOCARDIUM

from .Job import Job
from .Solving import Kind, Target

TABLE, CURVES, CHART = "CLSM.Measures", "CLSM.Curves", "CLSM.Chart"
"""The roles of the result's node references."""

Row = tuple[str, float, str]


def writeReports(job: Job, labels: np.ndarray, output: slicer.vtkMRMLSegmentationNode) -> None:
    """No cell or heading starts with a segment's name, which a spreadsheet could take for a formula."""
    if job.tracks:
        function = measures.cardiac_function(labels, job.grid.spacing)
        curves = {each: function.curves[each.label] for each in job.problem.targets if each.label in function.curves}
        rows = list(_cycleRows(job, curves, function.mass_g))
        _writeChart(curves, len(labels), output)
    else:
        rows = list(_volumeRows(job, labels))
        _removeChart(output)
    table = _referenced(output, TABLE, "vtkMRMLTableNode", _("{name} measures"))
    names, values, units = ([row[column] for row in rows] for column in range(3))
    _fill(table, {_("Measure"): names, _("Value"): values, _("Unit"): units})


def _volumeRows(job: Job, labels: np.ndarray) -> Iterator[Row]:
    volumes = measures.volumes_ml(labels, job.grid.spacing)
    if job.cine:
        yield _("Frame"), job.frame, ""
    for target in job.problem.targets:
        yield _("Volume: {name}").format(name=target.structure.name), volumes.get(target.label, 0.0), "mL"
    if job.problem.kind is Kind.HEART and MYOCARDIUM in volumes:
        yield _("Myocardial mass"), measures.myocardial_mass_g(volumes[MYOCARDIUM]), "g"


def _cycleRows(job: Job, curves: dict[Target, np.ndarray], mass: float | None) -> Iterator[Row]:
    isHeart = job.problem.kind is Kind.HEART
    for target, curve in curves.items():
        if not (isHeart and target.label == MYOCARDIUM):
            cycle, name = measures.Cycle.of(curve), target.structure.name
            yield _("Ejection fraction: {name}").format(name=name), 100 * cycle.ejection_fraction, "%"
            yield _("End-diastolic volume: {name}").format(name=name), cycle.end_diastolic_ml, "mL"
            yield _("End-systolic volume: {name}").format(name=name), cycle.end_systolic_ml, "mL"
            yield _("Stroke volume: {name}").format(name=name), cycle.stroke_volume_ml, "mL"
            yield _("End-diastolic frame: {name}").format(name=name), cycle.end_diastolic_frame, ""
            yield _("End-systolic frame: {name}").format(name=name), cycle.end_systolic_frame, ""
    if isHeart and mass is not None:
        yield _("Myocardial mass"), mass, "g"


def _writeChart(curves: dict[Target, np.ndarray], count: int, output: slicer.vtkMRMLSegmentationNode) -> None:
    chart = _referenced(output, CHART, "vtkMRMLPlotChartNode", _("{name} chart"))
    table = _referenced(output, CURVES, "vtkMRMLTableNode", _("{name} curves"))
    _removeSeries(chart)
    columns: dict[str, Sequence[float]] = {_("Frame"): range(count)}
    headings = {}
    for target, curve in curves.items():
        heading = _("Volume (mL): {name}").format(name=target.structure.name)
        headings[target] = f"{heading} ({target.label})" if heading in columns else heading
        columns[headings[target]] = curve.tolist()
    _fill(table, columns)

    chart.SetTitle(_("Volume curve"))
    chart.SetXAxisTitle(_("Frame"))
    chart.SetYAxisTitle(_("Volume (mL)"))
    for target, heading in headings.items():
        series = slicer.mrmlScene.AddNewNodeByClass("vtkMRMLPlotSeriesNode", target.structure.name)
        series.SetPlotType(series.PlotTypeScatter)
        series.SetAndObserveTableNodeID(table.GetID())
        series.SetXColumnName(_("Frame"))
        series.SetYColumnName(heading)
        series.SetColor(target.previewColour)
        chart.AddAndObservePlotSeriesNodeID(series.GetID())


def _removeSeries(chart: slicer.vtkMRMLPlotChartNode) -> None:
    for series in [chart.GetNthPlotSeriesNode(number) for number in range(chart.GetNumberOfPlotSeriesNodes())]:
        if series:
            slicer.mrmlScene.RemoveNode(series)
    chart.RemoveAllPlotSeriesNodeIDs()


def _removeChart(output: slicer.vtkMRMLSegmentationNode) -> None:
    """Once a single frame is written again, the curve no longer describes the result."""
    if chart := output.GetNodeReference(CHART):
        _removeSeries(chart)
    for role in (CHART, CURVES):
        if node := output.GetNodeReference(role):
            slicer.mrmlScene.RemoveNode(node)


def _referenced(output: slicer.vtkMRMLNode, role: str, className: str, name: str) -> slicer.vtkMRMLNode:
    node = output.GetNodeReference(role)
    if node is None:
        node = slicer.mrmlScene.AddNewNodeByClass(className, name.format(name=output.GetName()))
        output.SetNodeReferenceID(role, node.GetID())
    return node


def _fill(table: slicer.vtkMRMLTableNode, columns: dict[str, Sequence]) -> None:
    """Numbers keep four significant digits."""
    with slicer.util.NodeModify(table):
        table.RemoveAllColumns()
        for heading, cells in columns.items():
            isText = any(isinstance(cell, str) for cell in cells)
            column = vtk.vtkStringArray() if isText else vtk.vtkDoubleArray()
            column.SetName(heading)
            for cell in cells:
                column.InsertNextValue(cell if isText else float(f"{cell:.4g}"))
            table.AddColumn(column)
        table.SetUseColumnTitleAsColumnHeader(True)
        table.SetLocked(True)
