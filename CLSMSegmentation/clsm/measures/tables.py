"""A record as text to read, and as the rows of tables."""

from __future__ import annotations

from .record import CURVES, Record, decimals

MEASURES = {
    "volume_ml": ("volume", "mL", 2),
    "area_mm2": ("area", "mm²", 1),
    "area_pixels": ("area", "pixels", 0),
    "end_diastolic_volume_ml": ("EDV", "mL", 1),
    "end_diastolic_area_mm2": ("ED area", "mm²", 1),
    "end_diastolic_area_pixels": ("ED area", "pixels", 0),
    "end_diastolic_frame": ("ED frame", "", 0),
    "end_systolic_volume_ml": ("ESV", "mL", 1),
    "end_systolic_area_mm2": ("ES area", "mm²", 1),
    "end_systolic_area_pixels": ("ES area", "pixels", 0),
    "end_systolic_frame": ("ES frame", "", 0),
    "stroke_volume_ml": ("SV", "mL", 1),
    "ejection_fraction_percent": ("EF", "%", 1),
    "mass_g": ("mass", "g", 1),
    "cardiac_output_l_min": ("cardiac output", "L/min", 1),
    "peak_ejection_rate_ml_s": ("peak ejection", "mL/s", 0),
    "peak_filling_rate_ml_s": ("peak filling", "mL/s", 0),
    "volume_index_ml_m2": ("volume index", "mL/m²", 1),
    "end_diastolic_volume_index_ml_m2": ("EDV index", "mL/m²", 1),
    "end_systolic_volume_index_ml_m2": ("ESV index", "mL/m²", 1),
    "stroke_volume_index_ml_m2": ("SV index", "mL/m²", 1),
    "mass_index_g_m2": ("mass index", "g/m²", 1),
    "cardiac_index_l_min_m2": ("cardiac index", "L/min/m²", 1),
    "dice": ("Dice", "", 3),
    "mean_surface_distance_mm": ("mean distance", "mm", 2),
    "hausdorff_95_mm": ("95% Hausdorff", "mm", 1),
    "hausdorff_mm": ("Hausdorff", "mm", 1),
}
"""Each measure of a structure: its short name, its unit, and how many decimals are printed at the least."""

_PATIENT = {"heart_rate_bpm": "Heart rate {:.0f} a minute.", "body_surface_area_m2": "Body surface area {:#.3g} m²."}
_WALL = ("wall_thickness_mm", "wall_thickening_percent")
_REMARKS = ("convention", "credit")


def number(key: str, value: float, sign: str = "") -> str:
    _, unit, least = MEASURES[key]
    return f"{value:{sign}.{least if unit in ('', 'pixels') else min(decimals(value, least, 3), 6)}f}"


def quantity(key: str, value: float) -> str:
    unit = MEASURES[key][1]
    return number(key, value) + " " * (unit not in ("", "%")) + unit


def excess(entry: Record, key: str) -> str:
    """By how much a measure exceeds the reference's, if there is one."""
    difference = entry.get(f"{key}_difference")
    return "" if difference is None else f" ({difference:+.{len(number(key, entry[key]).partition('.')[2])}f})"


def remarks(record: Record) -> list[str]:
    """The sentences that belong under the numbers."""
    lines = [form.format(record[key]) for key, form in _PATIENT.items() if key in record]
    if "reference_flags" in record:
        lines.append("In brackets: the measure less the reference's.")
    if slices := record.get("least_sure_slices"):
        first = ", ".join(map(str, slices[:3]))
        lines.append(f"Least sure slices along {record['axis']}, counted from 0: {first}. Look at these first.")
    return [*lines, *record["notes"], *(record[key] for key in _REMARKS if key in record)]


def as_text(record: Record) -> str:
    width, lines = max((len(entry["name"]) for entry in record["structures"]), default=0), []
    for entry in record["structures"]:
        cells = [
            f"{name} " * (name not in ("volume", "area")) + quantity(key, entry[key]) + excess(entry, key)
            for key, (name, *_) in MEASURES.items()
            if entry.get(key) is not None
        ]
        lines.append(f"{entry['label']:>2} {entry['name']:<{width}}")
        for cell in cells or ["empty"]:
            if len(lines[-1]) + len(cell) > 110:
                lines.append(" " * (width + 3))
            lines[-1] += f"  {cell}"
    if "wall_thickness_mm" in record:
        segments = " ".join(f"{value:.{decimals(value, 1, 2)}f}" for value in record["wall_thickness_mm"])
        lines.append(f"Wall thickness in AHA segments 1 to 16: {segments} mm")
    return "\n".join([*lines, *remarks(record)])


def _measures(entry: Record) -> Record:
    return {key: entry[key] for each in MEASURES for key in (each, f"{each}_difference") if key in entry}


def _remarks(record: Record) -> Record:
    return {key: record[key] for key in _REMARKS if key in record}


def _by_heading(record: Record) -> dict[str, Record]:
    """Structures that share a name are told apart by their labels."""
    names = [entry["name"] for entry in record["structures"]]
    return {
        name if names.count(name) == 1 else f"{name} (label {entry['label']})": entry
        for name, entry in zip(names, record["structures"], strict=True)
    }


def case_row(record: Record) -> Record:
    """One row for a cohort's table. Each heading ends with its unit."""
    row = {
        f"{name} {key}": value for name, each in _by_heading(record).items() for key, value in _measures(each).items()
    }
    row |= {key: record[key] for key in _PATIENT if key in record}
    row |= {f"AHA {n} {key}": value for key in _WALL for n, value in enumerate(record.get(key, ()), 1)}
    return row | ({"orientation_known": record["orientation_known"]} if "orientation_known" in record else {})


def structure_rows(record: Record) -> list[Record]:
    entries = record["structures"]
    keys = ["label", "name", *_measures({key: None for entry in entries for key in entry})]
    return [{key: entry.get(key) for key in keys} | _remarks(record) for entry in entries]


def frame_rows(record: Record) -> list[Record]:
    """A cine's volumes on each frame that is labelled."""
    rows, size = [], record["size"]
    for frame in range(record["frames"]):
        cells = {f"{name} {size}": entry[CURVES[size]][frame] for name, entry in _by_heading(record).items()}
        if any(cell is not None for cell in cells.values()):
            time = {"time_ms": record["times_ms"][frame]} if "times_ms" in record else {}
            rows.append({"frame": frame} | cells | time | _remarks(record))
    return rows
