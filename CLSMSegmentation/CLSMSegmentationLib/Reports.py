"""A report as table and plot nodes that a result refers to, and as the command line's files.

No cell or heading starts with a segment's name, which a spreadsheet could take for a formula.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import slicer
import vtk
from slicer.i18n import tr as _

import clsm
from clsm import measures
from clsm.files import reports
from clsm.measures.tables import MEASURES
from clsm.structures import HEART, LEFT_VENTRICLE, MYOCARDIUM, RIGHT_VENTRICLE, Colour

from .Measures import TABLE, Report

SUMMARY, CURVES, CHART = "CLSM.Summary", "CLSM.Curves", "CLSM.Chart"
"""With TABLE, the roles of the result's node references. TABLE is for scripts, and SUMMARY for reading."""


def _titles() -> dict[str, str]:
    """By the record's keys, in the order of the table for reading."""
    return {
        "volume_ml": _("Volume"),
        "end_diastolic_volume_ml": _("End-diastolic volume"),
        "end_systolic_volume_ml": _("End-systolic volume"),
        "stroke_volume_ml": _("Stroke volume"),
        "ejection_fraction_percent": _("Ejection fraction"),
        "mass_g": _("Myocardial mass"),
        "end_diastolic_frame": _("End-diastolic frame"),
        "end_systolic_frame": _("End-systolic frame"),
        "cardiac_output_l_min": _("Cardiac output"),
        "peak_ejection_rate_ml_s": _("Peak ejection rate"),
        "peak_filling_rate_ml_s": _("Peak filling rate"),
        "volume_index_ml_m2": _("Volume index"),
        "end_diastolic_volume_index_ml_m2": _("End-diastolic volume index"),
        "end_systolic_volume_index_ml_m2": _("End-systolic volume index"),
        "stroke_volume_index_ml_m2": _("Stroke volume index"),
        "mass_index_g_m2": _("Myocardial mass index"),
        "cardiac_index_l_min_m2": _("Cardiac index"),
    }


@dataclass(frozen=True)
class Cell:
    """One cell of the table for reading. `frame` is the one that its number belongs to."""

    text: str = ""
    frame: int | None = None
    colour: Colour | None = None


def summary(report: Report) -> list[list[Cell]]:
    """The rows, with the headings first. The wall belongs to the left ventricle, and is given by its mass."""
    entries = {entry["label"]: entry for entry in report.record["structures"]}
    if not (report.parts or report.hasCurves):
        return [[Cell(_("Measure")), Cell(_("Value"))]] + [
            [
                Cell(f"{_('Volume')}: {entry['name']} (mL)", colour=report.structures[label].colour),
                Cell(_readable("volume_ml", entry.get("volume_ml", 0))),
            ]
            for label, entry in entries.items()
        ]
    left, right, wall = (report.parts.get(part, 0) for part in (LEFT_VENTRICLE, RIGHT_VENTRICLE, MYOCARDIUM))
    mass = {key: value for key, value in entries.get(wall, {}).items() if key.startswith("mass")}
    columns = [
        (Cell(HEART[part].name, colour=report.structures[label].colour), entry)
        for part, label, entry in (
            (LEFT_VENTRICLE, left or wall, entries.get(left, {}) | mass),
            (RIGHT_VENTRICLE, right, entries.get(right, {})),
        )
        if label
    ]
    others = [label for label in entries if label not in report.parts.values()]
    columns += [
        (Cell(f"{number}. {entries[label]['name']}", colour=report.structures[label].colour), entries[label])
        for number, label in enumerate(others, 1)
    ]
    rows = [[Cell(_("Measure")), *(heading for heading, _entry in columns)]]
    for key, title in _titles().items():
        if any(entry.get(key) is not None for _heading, entry in columns):
            unit, phase = MEASURES[key][1], "_".join([*key.split("_")[:2], "frame"])
            cells = [Cell(_readable(key, entry.get(key)), entry.get(phase)) for _heading, entry in columns]
            rows.append([Cell(f"{title} ({unit})" if unit else title), *cells])
    if report.convention:
        rows.append([Cell(_("Papillary muscles, trabeculae")), *[Cell(_briefly(report.convention))] * len(columns)])
    return rows


def _briefly(convention: str) -> str:
    for choice, brief in (("blood", _("as blood")), ("mass", _("as mass"))):
        if convention == clsm.HeartPriors(papillary=choice).convention:  # type: ignore[arg-type]
            return brief
    return _("by the edges") if "edges" in convention else _("unchanged")


def _readable(key: str, value: float | None) -> str:
    """Whole numbers, but two significant digits for a measure below 10."""
    if value is None:
        return ""
    if MEASURES[key][1] in ("%", "") or value >= 9.95:
        return f"{value:.0f}"
    return np.format_float_positional(float(f"{value:.2g}"), trim="-")


def writeReports(report: Report, output: slicer.vtkMRMLNode) -> None:
    titles, notes = _titles(), [report.convention, report.credit]
    rows = [] if report.frame is None else [(_("Frame"), report.frame, "")]
    for entry in report.record["structures"]:
        rows += [
            (f"{titles[key]}: {entry['name']}", entry[key], MEASURES[key][1])
            for key in dict.fromkeys(["ejection_fraction_percent", *titles])
            if entry.get(key) is not None and not key.startswith("mass")
        ] or [(f"{titles['volume_ml']}: {entry['name']}", 0, "mL")] * (not report.hasCurves)
    for entry in report.record["structures"]:
        rows += [(titles[key], entry[key], MEASURES[key][1]) for key in entry if key.startswith("mass") and entry[key]]
    columns = {heading: [row[n] for row in rows] for n, heading in enumerate((_("Measure"), _("Value"), _("Unit")))}
    _fill(_referenced(output, TABLE, "vtkMRMLTableNode", _("{name} measures")), columns, notes)
    columns = {heading.text: [cell.text for cell in cells] for heading, *cells in zip(*summary(report), strict=True)}
    _fill(_referenced(output, SUMMARY, "vtkMRMLTableNode", _("{name} summary")), columns, ["", report.credit])
    writeChart(report, output)


def writeChart(report: Report | None, owner: slicer.vtkMRMLNode) -> None:
    """Without curves, the owner's chart is removed. It has no legend, which would cover the curves."""
    if report is None or not report.hasCurves:
        if chart := owner.GetNodeReference(CHART):
            _keepSeries(chart, 0)
        for node in filter(None, [chart, owner.GetNodeReference(CURVES)]):
            slicer.mrmlScene.RemoveNode(node)
        return
    chart = _referenced(owner, CHART, "vtkMRMLPlotChartNode", _("{name} chart"))
    table = _referenced(owner, CURVES, "vtkMRMLTableNode", _("{name} curves"))
    record, headings = report.record, {}
    columns: dict[str, Sequence] = {_("Frame"): range(record["frames"])}
    for entry in record["structures"]:
        heading = _("Volume (mL): {name}").format(name=entry["name"])
        heading = headings[entry["label"]] = f"{heading} ({entry['label']})" if heading in columns else heading
        columns[heading] = [math.nan if volume is None else volume for volume in entry["volumes_ml"]]
    along = _("Time (ms)") if "times_ms" in record else _("Frame")
    columns.setdefault(along, record.get("times_ms", ()))
    with slicer.util.NodeModify(chart):
        _keepSeries(chart, len(headings))
        _fill(table, columns, [report.convention, report.credit])
        chart.SetTitle(_("Volume curve"))
        chart.SetXAxisTitle(along)
        chart.SetYAxisTitle(_("Volume (mL)"))
        chart.SetLegendVisibility(False)
        for number, (label, heading) in enumerate(headings.items()):
            known = number < chart.GetNumberOfPlotSeriesNodes()
            series = chart.GetNthPlotSeriesNode(number) if known else _addLike(owner, "vtkMRMLPlotSeriesNode", "")
            with slicer.util.NodeModify(series):
                series.SetName(report.structures[label].name)
                series.SetPlotType(series.PlotTypeScatter)
                series.SetAndObserveTableNodeID(table.GetID())
                series.SetXColumnName(along)
                series.SetYColumnName(heading)
                series.SetColor(report.structures[label].colour)
            if not known:
                chart.AddAndObservePlotSeriesNodeID(series.GetID())


def reportFiles(folder: Path, prefix: str, report: Report) -> dict[Path, str]:
    """The files of an export, with their kinds."""
    files = reports.companions(folder, prefix, cine="frames" in report.record, table=True, sheet=True)
    return {path: kind for path, kind in files.items() if kind != reports.CURVES}  # The sheet has the curves.


def export(report: Report, image: np.ndarray, files: Mapping[Path, str]) -> None:
    """`image` has the labels' shape. All files are written, or none."""
    from clsm.files.writing import write_files  # SimpleITK takes a second to import, which Slicer's start should not.

    record = report.record | {"warnings": [flag["message"] for flag in report.record["flags"]]}
    partOf = {label: part for part, label in report.parts.items()}  # The sheet shows the last one's phases.
    record["structures"] = sorted(record["structures"], key=lambda entry: partOf.get(entry["label"], 0))
    try:
        write_files(
            reports.contents_of(
                files, record, lambda: measures.sheet(record, report.labels, report.grid.spacing, image)
            )
        )
    except (clsm.InputError, OSError) as error:
        raise clsm.InputError(_("The report cannot be written. {cause}").format(cause=error)) from error


def _keepSeries(chart: slicer.vtkMRMLPlotChartNode, count: int) -> None:
    for number in reversed(range(chart.GetNumberOfPlotSeriesNodes())):
        series = chart.GetNthPlotSeriesNode(number)
        if series is None or number >= count:
            chart.RemoveNthPlotSeriesNodeID(number)
        if series and number >= count:
            slicer.mrmlScene.RemoveNode(series)


def _referenced(owner: slicer.vtkMRMLNode, role: str, className: str, name: str) -> slicer.vtkMRMLNode:
    node = owner.GetNodeReference(role)
    if node is None:
        node = _addLike(owner, className, name.format(name=owner.GetName()))
        owner.SetNodeReferenceID(role, node.GetID())
    return node


def _addLike(owner: slicer.vtkMRMLNode, className: str, name: str) -> slicer.vtkMRMLNode:
    """A new node that is listed and saved only if its owner is."""
    node = getattr(slicer, className)()
    node.SetName(name)
    node.SetHideFromEditors(not owner.GetSaveWithScene())
    node.SetSaveWithScene(owner.GetSaveWithScene())
    return slicer.mrmlScene.AddNode(node)


def _fill(table: slicer.vtkMRMLTableNode, columns: Mapping[str, Sequence], notes: Sequence[str]) -> None:
    """Numbers keep four significant digits. The convention and the credit each head a last column."""
    count = len(next(iter(columns.values())))
    for heading, note in zip((_("Note"), _("Credit")), notes, strict=True):
        columns = {**columns, heading: [note, *[""] * (count - 1)]} if note and count else columns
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
