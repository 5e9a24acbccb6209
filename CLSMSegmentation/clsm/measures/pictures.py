"""A record as a sheet to check by eye, and its volume curves alone."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from PIL import Image

from ..model.boxes import bounding_box, grown, margins_for
from ..structures import OUTSIDE_STROKES, contrast_colour
from . import tables
from .page import DOTS, LINE, WIDTH, Page
from .record import CURVES, Record

_COLUMNS, _MOST_SLICES, _MOST_STRUCTURES = 7, 21, 12
_ALERT = "#c81e1e"
_BRIEF = {"Left ventricle": "LV", "Right ventricle": "RV", "Myocardium": "wall"}


def sheet(
    record: Record,
    labels: np.ndarray,
    spacing: Sequence[float],
    image: np.ndarray | None = None,
    strokes: dict[int, np.ndarray] | None = None,
    title: str = "",
) -> bytes:
    """A PNG with the slices at end-diastole and end-systole, the curves, the bull's-eyes, the numbers and the flags.

    Args:
        labels: Those that `record` measures. `image` has their shape.
        strokes: A label map for each painted frame. Values that are no structure's are outside strokes.
    """
    page, count = Page(), len(record["flags"])
    page.text(0, 0, title or "Measures", points=12, bold=True, room=WIDTH - 3)
    verdict = f"{count or 'No'} flag{'s' * (count > 1)} · clsm {record['clsm']} · for research only"
    page.text(WIDTH, 0.05, verdict, "ra", colour=_ALERT if count else "black")
    page.y = 0.25
    for flag in record["flags"]:
        page.paragraph(f"{flag['code']}: {flag['message']}", colour=_ALERT)
    page.y += 0.05
    cine = labels.reshape(-1, *labels.shape[-3:])
    _slices(page, record, cine, spacing, None if image is None else image.reshape(cine.shape), strokes or {})
    if "frames" in record:
        _curves(page, record, 2.65, 1.75)
    for column, key in enumerate(("wall_thickness_mm", "wall_thickening_percent")):
        if key in record:
            _bullseye(page, record[key], (4.55 + 2.05 * column if "frames" in record else 1.0), is_share=bool(column))
    page.y += 2.3 * ("frames" in record or "wall_thickness_mm" in record)
    _numbers(page, record)
    if len({*record.get("warnings", ())} - {*record["notes"]}) > count:  # Their words may name files.
        page.paragraph("There are further warnings, such as about the inputs. See the measures' JSON.", colour=_ALERT)
    return page.png()


def curves(record: Record) -> bytes:
    """A PNG of a cine's volume curves."""
    page = Page()
    _curves(page, record, WIDTH - 0.8, 3.6)
    page.y += 4.15
    _numbers(page, record)
    return page.png()


def _ink(label: int) -> tuple[int, ...]:
    """A label's colour, darker for a white ground."""
    return tuple(round(180 * channel) for channel in contrast_colour(label))


def _phases(record: Record, labels: np.ndarray) -> dict[int, str]:
    """The frames to show, with their captions. The left ventricle's label comes last in a heart."""
    for entry in reversed(record["structures"]):
        if "end_diastolic_frame" in entry:
            return {entry[f"end_{word}lic_frame"]: mark for word, mark in (("diasto", "ED"), ("systo", "ES"))}
    return {int(labels.any(axis=(1, 2, 3)).argmax()): ""}


def _upright(record: Record) -> tuple[list[int], list[int]]:
    """The array axes that run onwards, down and across on the sheet, and their signs. They match the bull's-eye."""
    first = "kji".index(record["axis"])
    order = [first, *(axis for axis in range(3) if axis != first)]
    axes = np.array(record.get("heart_axes", np.eye(3)[order]))
    if abs(axes[1, order[1]]) < abs(axes[1, order[2]]):
        order[1:] = order[:0:-1]
    return order, np.sign(axes[range(3), order]).astype(int).tolist()


def _window(image: np.ndarray, labels: np.ndarray) -> tuple[float, float]:
    """The greys that are drawn black and white. Bright fat beside the objects must not darken them."""
    low, middle, high = np.percentile(image.astype(np.float32), (1, 75, 99.5))
    within = np.percentile(image[labels > 0].astype(np.float32), 99) if labels.any() else high
    return low, max(middle, min(high, low + 1.2 * (within - low)))


def _slices(
    page: Page,
    record: Record,
    labels: np.ndarray,
    spacing: Sequence[float],
    image: np.ndarray | None,
    strokes: dict[int, np.ndarray],
) -> None:
    """End-systole stands under end-diastole. A last row holds other slices that are flagged or painted."""
    order, (onwards, down, across) = _upright(record)

    def turned(array: np.ndarray) -> np.ndarray:
        return np.moveaxis(array, [axis - 3 for axis in order], [-3, -2, -1])[..., ::down, ::across]

    labels, spacing = turned(labels), np.broadcast_to(spacing, 3)[order].tolist()
    greys, strokes = labels > 0 if image is None else turned(image), {t: turned(each) for t, each in strokes.items()}
    phases = _phases(record, labels)
    found = bounding_box(labels.max(axis=0) > 0) or tuple(slice(0, size) for size in labels.shape[1:])
    reach = 0.2 * max((side.stop - side.start) * step for side, step in zip(found, spacing, strict=True))
    box = grown(found, margins_for(reach, spacing), labels.shape[1:])
    depth = box[0] if labels.shape[1] > _MOST_SLICES else slice(0, labels.shape[1])
    shown = np.unique(np.rint(np.linspace(depth.start, depth.stop - 1, _MOST_SLICES)).astype(int))[::onwards].tolist()
    columns = math.ceil(len(shown) / math.ceil(len(shown) / _COLUMNS))
    rows = [[(t, k) for k in shown[n : n + columns]] for n in range(0, len(shown), columns) for t in phases]
    flagged = [
        (t, flag["slice"])
        for flag in record["flags"]
        for t in (phases if flag["frame"] is None else [flag["frame"]])
        if flag["slice"] is not None and flag.get("axis") in (None, order[0])
    ]
    painted = [(t, k) for t, each in strokes.items() for k in np.flatnonzero(each.any(axis=(1, 2))).tolist()]
    painted *= len(painted) <= columns  # A few corrections are shown, but not a whole painted frame.
    others = [(t, k) for t, k in dict.fromkeys(flagged + painted) if t not in phases or k not in shown]
    rows += [others[:columns]] * bool(others)

    extent = np.multiply([side.stop - side.start for side in box], spacing)[1:]
    height, width = extent * min(WIDTH / columns / extent[1], max(5.6 / len(rows), 1.2) / extent[0])
    first = min(phases)
    low, high = (0, 3) if image is None else _window(greys[first][box], labels[first][box])
    names = [entry["label"] for entry in record["structures"]]
    for row in rows:
        for column, (t, k) in enumerate(row):
            crop = (k, *box[1:])
            shade = (greys[t][crop].astype(np.float32) - low) / (high - low or 1)
            size = max(round((width - 0.02) * DOTS), 1), max(round((height - 0.02) * DOTS), 1)
            marks = strokes[t][crop] if t in strokes else np.zeros_like(labels[t][crop])
            page.paste(column * width, page.y, _tile(shade, labels[t][crop], marks, names, size))
            caption = f"{phases.get(t, '')} frame {t}, " * (len(labels) > 1) + f"slice {k}"
            ground = _ALERT if (t, k) in flagged else "black"
            page.text(column * width + 0.02, page.y, caption, points=6, colour="white", ground=ground)
        page.y += height + 0.06 * (row[0][0] == list(phases)[-1])
    if "heart_axes" in record:
        page.paragraph("From the base to the apex, turned so that the septum is on the left.", points=6.5)
    if len(shown) < depth.stop - depth.start:
        page.paragraph(f"{len(shown)} of the slices from {depth.start} to {depth.stop - 1} are shown.")
    page.y += 0.08


def _tile(
    shade: np.ndarray, labels: np.ndarray, strokes: np.ndarray, known: Sequence[int], size: tuple[int, int]
) -> np.ndarray:
    """One slice in RGB, `size` dots wide and high, with the labels' outlines. `shade` runs from 0 to 1."""

    def enlarged(plane: np.ndarray, how: Image.Resampling = Image.Resampling.BILINEAR) -> np.ndarray:
        return np.asarray(Image.fromarray(np.ascontiguousarray(plane, np.float32)).resize(size, how))

    rgb = np.repeat(np.nan_to_num(enlarged(shade)).clip(0, 1)[..., None], 3, axis=2)
    for value in np.unique(strokes[strokes > 0]).tolist():
        painted = enlarged(strokes == value, Image.Resampling.NEAREST) > 0
        colour = contrast_colour(value) if value in known else OUTSIDE_STROKES.colour
        rgb[painted] = 0.6 * rgb[painted] + np.multiply(0.4, colour)
    for label in np.unique(labels[labels > 0]).tolist():
        mask = np.pad(enlarged(labels == label) > 0.5, ((1, 2), (1, 2)))
        rgb[(mask[3:, 3:] != mask[:-3, :-3]) | (mask[3:, :-3] != mask[:-3, 3:])] = contrast_colour(label)
    return np.asarray(255 * rgb, np.uint8)


def _ticks(low: float, high: float, least: float = 0) -> np.ndarray:
    """Up to eight round numbers from `low` to `high`, at least `least` apart."""
    rough = max((high - low) / 7, least)
    step = next(each for each in 10.0 ** math.floor(math.log10(rough)) * np.array([1, 2, 5, 10]) if each >= rough)
    return np.asarray(np.arange(math.ceil(low / step), math.floor(high / step) + 1) * step)


def _curves(page: Page, record: Record, width: float, height: float) -> None:
    entries, left, bottom = record["structures"][:_MOST_STRUCTURES], 0.35, page.y + height + 0.15
    times = np.array(record.get("times_ms", range(record["frames"])))
    curve, (kind, unit, _) = CURVES[record["size"]], tables.MEASURES[record["size"]]
    top = 1.12 * max((size or 0 for entry in entries for size in entry[curve]), default=0) or 1

    def place(time: float, volume: float) -> tuple[float, float]:
        return left + 0.1 + (width - 0.1) * (time - times[0]) / np.ptp(times), bottom - height * volume / top

    page.text(0, page.y, f"{kind.capitalize()} ({unit})", bold=True)
    page.text(left + width / 2, bottom + LINE, "Time (ms)" if "times_ms" in record else "Frame", "ma")
    for volume in _ticks(0, top):
        y = place(0, volume)[1]
        page.line([(left, y), (left + width, y)], "gainsboro" if volume else "black")
        page.text(left - 0.04, y, f"{volume:g}", "rm", 7)
    for time in _ticks(times[0], times[-1], 1):
        page.line([place(time, 0), (place(time, 0)[0], bottom + 0.03)], "black")
        page.text(place(time, 0)[0], bottom + 0.03, f"{time:g}", "ma", 7)
    free = bottom  # The curves have their names beside them, so that they can be told apart without colour.
    for entry in sorted(entries, key=lambda each: next(filter(None, each[curve][::-1]), 0)):
        colour = _ink(entry["label"])
        points = {t: place(times[t], size) for t, size in enumerate(entry[curve]) if size is not None}
        for t, point in points.items():
            page.sector(*point, 0.02, colour)
            page.line([point, points.get(t + 1, point)], colour, 0.014 if "end_systolic_frame" in entry else 0.005)
        free = min(free - 0.1, points[max(points)][1])
        page.text(left + width + 0.12, free, _BRIEF.get(entry["name"], str(entry["label"])), "lm", 7, colour)
        for mark, key in (("ED", "end_diastolic_frame"), ("ES", "end_systolic_frame")):
            if key in entry:
                x, y = points[entry[key]]
                page.text(x, y - 0.08, mark, "mm", 7, colour)


def _bullseye(page: Page, values: Sequence[float], x: float, *, is_share: bool) -> None:
    """As seen from the apex: the base outside, the anterior wall on top and the septum on the left."""
    title, tint, full = ("Thickening (%)", (70, 150, 215), 120) if is_share else ("Thickness (mm)", (245, 120, 40), 18)
    y, ring = page.y + 1.17, 0.21
    page.text(x, page.y, title, "ma", bold=True)
    for n, value in enumerate(values):  # Each ring covers the middle of the one before it.
        span, radius = 60 if n < 12 else 90, (3.6 - n // 6) * ring
        angle = -90 - span * (n % 6)
        colour = tuple(round(255 + (channel - 255) * min(max(value / full, 0), 1)) for channel in tint)
        page.sector(x, y, radius, colour, (angle - span / 2, angle + span / 2))
        middle = complex(x, y) + (radius - ring / 2) * np.exp(1j * math.radians(angle))
        page.text(middle.real, middle.imag, f"{round(value)}" if is_share or value >= 10 else f"{value:.2g}", "mm", 7)
    page.sector(x, y, 0.6 * ring, "white")
    for word, side, anchor in (("anterior", -1j, "md"), ("sep", -1, "rm"), ("inferior", 1j, "ma"), ("lat", 1, "lm")):
        end = complex(x, y) + side * 3.7 * ring
        page.text(end.real, end.imag, word, anchor, 6)


def _numbers(page: Page, record: Record) -> None:
    """A row for each structure, under headings that wrap into further bands. The names are the outlines' legend."""
    entries = record["structures"][:_MOST_STRUCTURES]
    keys = [key for key in tables.MEASURES if any(entry.get(key) is not None for entry in entries)]
    count = 6 if "reference_flags" in record else 7
    for band in (keys[n : n + count] for n in range(0, len(keys), count)):
        places = {key: 1.2 + (WIDTH - 1.2) * column / count for column, key in enumerate(band, 1)}
        for key, x in places.items():
            for row, word in enumerate(tables.MEASURES[key][:2]):
                page.text(x, page.y + 0.75 * LINE * row, word, "ra", 7)
        page.y += 1.75 * LINE
        page.line([(0, page.y - 0.02), (WIDTH, page.y - 0.02)], "grey")
        for entry in reversed(entries):
            if cells := [key for key in band if entry.get(key) is not None]:
                page.text(0, page.y, entry["name"], colour=_ink(entry["label"]), bold=True, room=1.4)
                for key in cells:
                    page.text(places[key], page.y, tables.number(key, entry[key]) + tables.excess(entry, key), "ra")
                page.y += LINE
        page.y += 0.08
    if (others := len(record["structures"]) - len(entries)) > 0:
        page.paragraph(f"{others} more structures are in the tables only.")
    for remark in tables.remarks(record):
        page.paragraph(remark)
