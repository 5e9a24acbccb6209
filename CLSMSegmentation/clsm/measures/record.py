"""All measures of one case as a record: plain data that is stored as JSON, and names no file and no patient."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

import clsm

from ..flags import Flag
from ..model.boxes import bounding_box
from ..solver.checks import check_number
from ..solver.errors import InputError
from ..structures import HEART, LEFT_VENTRICLE, MYOCARDIUM
from ..validation import as_spacing, as_strokes
from . import volumes
from .agreement import dice, surface_distances
from .checks import heart_flags
from .wall import slice_axis, wall_thickness

FORMAT, VERSION = "clsm-measures", 1

Record = dict[str, Any]

_WIDE = 1 / 3
"""A cavity that has this share of its largest area on the stack's last slice may go on past it."""

_ROUTINE = "guessed-end"
"""This flag comes with a way of painting, whether the result is right or not. A record lists it among the notes."""

CURVES = {"volume_ml": "volumes_ml", "area_mm2": "areas_mm2", "area_pixels": "areas_pixels"}
"""For each kind of size, the key of its curve."""

_INDEXED = {
    "volume_ml": "volume_index_ml_m2",
    "end_diastolic_volume_ml": "end_diastolic_volume_index_ml_m2",
    "end_systolic_volume_ml": "end_systolic_volume_index_ml_m2",
    "stroke_volume_ml": "stroke_volume_index_ml_m2",
    "mass_g": "mass_index_g_m2",
    "cardiac_output_l_min": "cardiac_index_l_min_m2",
}
"""The measures that are divided by the body's surface area, and the keys of the quotients."""


@dataclass(frozen=True, eq=False)
class Scan:
    """What is known of the image and the patient. Only the spacing is needed.

    Attributes:
        spacing: In mm along k, j and i.
        axis: The axis across the slices. None finds it from the spacing and the labels.
        directions: A row for each of k, j and i, with its direction in the patient's axes (LPS).
        times_ms: The time of each frame. Without them, the frames divide a beat at `heart_rate` evenly.
        heart_rate: In beats a minute. Without it, the frames at `times_ms` make one beat.
        heart_size: The heart's width relative to an adult human's.
        size_key: "area_mm2" or "area_pixels" for a picture without a thickness, whose spacing along k is 1.
    """

    spacing: Sequence[float]
    axis: int | None = None
    directions: ArrayLike | None = None
    times_ms: Sequence[float] = ()
    heart_rate: float | None = None
    height_m: float | None = None
    weight_kg: float | None = None
    heart_size: float = 1.0
    size_key: str = "volume_ml"

    def __post_init__(self) -> None:
        as_spacing(self.spacing, 3)
        if self.axis not in (None, 0, 1, 2):
            raise InputError(f"axis is {self.axis!r}. Give 0, 1 or 2 for k, j or i, or None.")
        rows = np.eye(3) if self.directions is None else np.asarray(self.directions, float)
        if rows.shape != (3, 3) or not np.linalg.det(rows):
            raise InputError("directions must be three independent rows of three numbers: one each for k, j and i.")
        for name in ("heart_rate", "height_m", "weight_kg", "heart_size"):
            if getattr(self, name) is not None:
                check_number(name, getattr(self, name))
        if (self.height_m or 0) > 3:
            raise InputError(f"height_m is {self.height_m!r}. Give the height in m, such as 1.75.")

    def size(self, volume_ml: float) -> float:
        """In the unit of `size_key`."""
        size = volume_ml if self.size_key == "volume_ml" else 1000 * volume_ml
        return round(size) if self.size_key == "area_pixels" and math.isfinite(size) else size


def measure(
    labels: ArrayLike,
    scan: Scan,
    names: Mapping[int, str] | None = None,
    parts: Mapping[int, int] | None = None,
    *,
    flags: Sequence[Flag] = (),
    reference: ArrayLike | None = None,
    every_frame: bool = False,
    convention: str = "",
    credit: str = "",
) -> Record:
    """The record of a label map [k, j, i] or a cine [t, k, j, i]. It leaves out what is unknown, and `notes` say why.

    Args:
        names: The structures to measure, by their labels. By default the labels 1 to 3 are a heart's.
        parts: With `names`, the label that each part of a heart has, as in {clsm.LEFT_VENTRICLE: 1}.
        flags: Those of the run that made the labels. The labels' own are added.
        reference: Labels with the same shape and numbering, to compare with on the frames that both label.
        every_frame: A frame without labels has volumes of 0. By default it counts as not labelled.
        convention: How the papillary muscles were counted, if that is known. The tables and the sheet repeat it.
        credit: A result's `credit`, which they repeat too.
    """
    cine, true = _as_cine(labels, scan), None if reference is None else _as_cine(reference, scan)
    if names is None:
        values = sorted({int(n) for each in (cine, true) if each is not None for n in np.unique(each[each > 0])})
        names = {label: HEART[label].name if label in HEART else f"Label {label}" for label in values}
        parts = {label: label for label in HEART if label in values}
    record = _record(cine, scan, names, parts or {}, flags, every_frame)
    if true is not None:
        _add_agreement(record, cine, true, scan, _record(true, scan, names, parts or {}, (), False))
    record |= {key: text for key, text in (("convention", convention), ("credit", credit)) if text}
    return {key: _rounded(value) for key, value in record.items()}


def _as_cine(labels: ArrayLike, scan: Scan) -> np.ndarray:
    cine = np.asarray(labels)[None] if np.ndim(labels) == 3 else np.asarray(labels)
    if cine.ndim != 4 or len(scan.times_ms) not in (0, len(cine)) or not (np.diff(scan.times_ms) > 0).all():
        raise InputError("Give labels [k, j, i] or [t, k, j, i], and either no times or a rising one for each frame.")
    return as_strokes(cine, cine.shape, "labels")


def _record(
    cine: np.ndarray,
    scan: Scan,
    names: Mapping[int, str],
    parts: Mapping[int, int],
    flags: Sequence[Flag],
    every_frame: bool,
) -> Record:
    curves = volumes.volume_curves(cine, scan.spacing)
    heart = np.zeros(cine.shape, np.uint8)
    for part, label in parts.items():
        heart[cine == label] = part
    axis = slice_axis(heart[heart.any(axis=(1, 2, 3)).argmax()], scan.spacing) if scan.axis is None else scan.axis
    order = [axis, *(other for other in range(3) if other != axis)]
    heart, spacing = np.moveaxis(heart, axis + 1, 1), np.broadcast_to(scan.spacing, 3)[order].tolist()
    if len(cine) > 1 and not every_frame:
        curves = volumes.where_labelled(curves, stack=bool(heart.any(axis=(0, 2, 3)).sum() > 1))

    record: Record = {"format": FORMAT, "version": VERSION, "clsm": clsm.__version__, "axis": "kji"[axis], "notes": []}
    record |= {"frames": len(cine), "size": scan.size_key} if len(cine) > 1 else {}
    _add_patient(record, scan, bool(parts))
    cavity = curves.get(parts.get(LEFT_VENTRICLE, 0))
    left = None if cavity is None else volumes.Cycle.of(cavity)
    record["structures"] = [
        {"label": label, "name": name}
        | _structure(record, scan, curves.get(label), left, label == parts.get(MYOCARDIUM), label in parts.values())
        for label, name in names.items()
    ]
    if left and MYOCARDIUM in parts and len(heart[0]) > 1:
        phases = list(dict.fromkeys([left.end_diastolic_frame, left.end_systolic_frame]))
        _add_wall(record, heart[phases], spacing, scan.directions, order)
    if left and len(areas := (heart[left.end_diastolic_frame] == LEFT_VENTRICLE).sum(axis=(1, 2))) > 1:
        ends = " and ".join(str(k) for k in (0, len(areas) - 1) if areas[k] > _WIDE * areas.max())
        note = f"The left ventricle is still wide where the stack ends, on slice {ends}, so a part may be missing."
        record["notes"] += [note] * bool(ends)
    own = [
        replace(flag, label=parts.get(flag.label or 0), axis=None if flag.slice is None else axis)
        for flag in (heart_flags(heart, spacing, size=scan.heart_size) if scan.size_key != "area_pixels" else ())
        if flag.code not in {each.code for each in flags}
    ]
    keys = ("code", "message", "frame", "slice", "axis", "label")
    record["flags"] = [{key: getattr(flag, key) for key in keys} for flag in (*flags, *own) if flag.code != _ROUTINE]
    record["notes"] += [flag.message for flag in flags if flag.code == _ROUTINE]
    return record


def _add_patient(record: Record, scan: Scan, is_heart: bool) -> None:
    """Add the timing and the body's size."""
    frames, rate, times = record.get("frames", 1), scan.heart_rate, np.array(scan.times_ms, float)
    if frames > 2 and times.size:  # Two frames are end-diastole and end-systole, which do not divide a beat evenly.
        rate = rate or 60_000 / volumes.period_ms(times)
    elif frames > 2 and rate:
        times = np.arange(frames) * 60_000 / rate / frames
    if frames > 1:
        record |= {"heart_rate_bpm": float(rate)} if rate else {}
        record |= {"times_ms": times.tolist()} if times.size else {}
    if frames > 1 and scan.size_key != "volume_ml":
        record["notes"].append("The slice has no thickness, so the ejection fraction is the change in its area.")
    elif is_heart and frames > 1 and not rate:
        record["notes"].append("Cardiac output and peak rates are left out, as the time is unknown. Give a heart rate.")
    if scan.height_m and scan.weight_kg:
        record["body_surface_area_m2"] = volumes.body_surface_area_m2(scan.height_m, scan.weight_kg)
    elif is_heart and scan.size_key == "volume_ml":
        record["notes"].append("Indexed measures are left out, as they need the patient's height and weight.")


def _structure(
    record: Record, scan: Scan, curve: np.ndarray | None, left: volumes.Cycle | None, is_wall: bool, in_heart: bool
) -> Record:
    curve = np.zeros(record.get("frames", 1)) if curve is None else curve
    known, is_volume, entry = np.flatnonzero(np.isfinite(curve)), scan.size_key == "volume_ml", {}
    if len(known) == 1:
        entry[scan.size_key] = scan.size(float(curve[known[0]]))
    elif curve.any() and not is_wall:
        cycle = volumes.Cycle.of(curve)
        entry |= {
            f"end_diastolic_{scan.size_key}": scan.size(cycle.end_diastolic_ml),
            "end_diastolic_frame": cycle.end_diastolic_frame,
            f"end_systolic_{scan.size_key}": scan.size(cycle.end_systolic_ml),
            "end_systolic_frame": cycle.end_systolic_frame,
            **({"stroke_volume_ml": cycle.stroke_volume_ml} if is_volume else {}),
            "ejection_fraction_percent": 100 * cycle.ejection_fraction,
        }
        if in_heart and is_volume and "heart_rate_bpm" in record:
            entry["cardiac_output_l_min"] = cycle.stroke_volume_ml * record["heart_rate_bpm"] / 1000
            if len(known) == len(curve) >= volumes.SMOOTH_FRAMES:
                rates = volumes.peak_rates_ml_s(curve, record["times_ms"])
                entry["peak_ejection_rate_ml_s"], entry["peak_filling_rate_ml_s"] = rates
            elif (note := "Peak rates are left out where too few frames are labelled.") not in record["notes"]:
                record["notes"].append(note)
    if is_wall and is_volume:
        entry["mass_g"] = volumes.mass_of(curve, left)
    if in_heart and (area := record.get("body_surface_area_m2")):
        entry |= {index: entry[key] / area for key, index in _INDEXED.items() if key in entry}
    return entry | ({CURVES[scan.size_key]: [*map(scan.size, curve.tolist())]} if len(curve) > 1 else {})


def _add_wall(
    record: Record, phases: np.ndarray, spacing: Sequence[float], directions: ArrayLike | None, order: list[int]
) -> None:
    """`phases` and `spacing` have the slices first, and `order` lists the caller's axes in that way."""
    *_, rows, columns = bounding_box(phases.max(axis=0) > 0) or ()
    directions = (np.eye(3)[::-1] if directions is None else np.asarray(directions, float))[order]
    try:
        (rest, *later), axes, is_oriented = wall_thickness(list(phases[..., rows, columns]), spacing, directions)
    except InputError as reason:
        record["notes"].append(f"The wall's thickness is left out, as {reason}.")
        return
    record |= {"wall_thickness_mm": rest.tolist(), "orientation_known": is_oriented}
    record["heart_axes"] = axes[:, np.argsort(order)].round(3).tolist()
    if later and np.isfinite(later[0]).all():
        record["wall_thickening_percent"] = (100 * (later[0] / rest - 1)).tolist()
    elif later:
        record["notes"].append("Thickening is left out, as the wall closes on too few slices at end-systole.")
    if not is_oriented:
        record["notes"].append(
            "The patient's orientation is unknown, as the image's axes are not those of a short-axis view. The wall's "
            "anterior and inferior segments may be exchanged."
        )


def _add_agreement(record: Record, cine: np.ndarray, reference: np.ndarray, scan: Scan, other: Record) -> None:
    """Add each structure's mean agreement over the frames, and by how much its measures exceed those in `other`."""
    if reference.shape != cine.shape:
        raise InputError(f"The labels have shape {cine.shape} and the reference {reference.shape}. Give them one grid.")
    shared = [t for t, frame in enumerate(reference) if frame.any() and (cine[t].any() or not cine.any())]
    if not shared:
        raise InputError("The reference has no labels on any frame that is labelled. Check the files and the frames.")
    lacking, spacing = [], np.broadcast_to(scan.spacing, 3).tolist()
    for entry, true in zip(record["structures"], other["structures"], strict=True):
        pairs = [(cine[t] == entry["label"], mask) for t in shared if (mask := reference[t] == entry["label"]).any()]
        if not pairs:
            lacking.append(repr(entry["name"]))
            continue
        shared_keys = (key for key in true if key in entry and (isinstance(true[key], float) or "area_pixels" in key))
        entry |= {f"{key}_difference": entry[key] - true[key] for key in shared_keys}
        entry["dice"] = float(np.mean([dice(*pair) for pair in pairs]))
        distances = np.mean([surface_distances(*pair, spacing) for pair in pairs], axis=0)
        keys = ("mean_surface_distance_mm", "hausdorff_95_mm", "hausdorff_mm") * (scan.size_key != "area_pixels")
        entry |= dict(zip(keys, distances.tolist(), strict=False))
    for key in {"wall_thickness_mm", "wall_thickening_percent"} & record.keys() & other.keys():
        record[f"{key}_difference"] = np.subtract(record[key], other[key]).tolist()
    record["notes"] += [f"The reference has no {' and no '.join(lacking)} to compare with."] * bool(lacking)
    record["reference_flags"] = other["flags"]


def decimals(value: float, least: int, digits: int) -> int:
    """A small value gets as many as it takes to show some digits, and 0 gets none."""
    return max(least, digits - 1 - math.floor(math.log10(abs(value)))) if value else 0


def _rounded(value: Any) -> Any:
    """JSON has no NaN and no infinity, so these become None."""
    if isinstance(value, float):
        return round(value, decimals(value, 4, 5)) if math.isfinite(value) else None
    if isinstance(value, dict):
        return {key: _rounded(each) for key, each in value.items()}
    return [_rounded(each) for each in value] if isinstance(value, list) else value
