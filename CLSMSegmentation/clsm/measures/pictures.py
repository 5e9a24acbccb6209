"""A record as a sheet to check by eye, and its volume curves alone. matplotlib is imported only to draw one."""

from __future__ import annotations

import io
import math
import textwrap
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..model.boxes import bounding_box, grown, margins_for
from ..structures import OUTSIDE_STROKES, contrast_colour
from . import tables
from .record import Record

_WIDTH, _LINE = 7.5, 0.155
"""In inches: the width between an A4 page's margins, and the height of a line of text."""
_COLUMNS, _MOST_SLICES, _MOST_STRUCTURES = 7, 21, 12
_ALERT = "#c81e1e"
_BRIEF = {"Left ventricle": "LV", "Right ventricle": "RV", "Myocardium": "wall"}


class _Page:
    """One pair of axes that counts in inches from the top left corner. The page grows with what is put on it."""

    def __init__(self) -> None:
        from matplotlib.figure import Figure

        self.figure, self.y = Figure(), 0.0
        self.axes: Any = self.figure.add_axes((0, 0, 1, 1))
        self.axes.set_axis_off()

    def text(self, x: float, y: float, text: str, **style: Any) -> None:
        """A user's name stays text, even between dollar signs."""
        self.axes.text(x, y, text, **{"fontsize": 8, "va": "top", "parse_math": False} | style)

    def paragraph(self, text: str, **style: Any) -> None:
        for line in textwrap.wrap(text, 125, subsequent_indent="   "):
            self.text(0, self.y, line, **style)
            self.y += _LINE

    def png(self) -> bytes:
        self.figure.set_size_inches(_WIDTH + 0.7, self.y + 0.6)
        self.axes.set(xlim=(-0.35, _WIDTH + 0.35), ylim=(self.y + 0.3, -0.3), aspect="auto")
        content = io.BytesIO()
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing")
            self.figure.savefig(content, format="png", dpi=170)
        return content.getvalue()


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
    page, count = _Page(), len(record["flags"])
    page.text(0, 0, title[:60] or "Measures", fontsize=12, weight="bold")
    verdict = f"{count or 'No'} flag{'s' * (count > 1)}  ·  clsm {record['clsm']}  ·  for research only"
    page.text(_WIDTH, 0.04, verdict, ha="right", color=_ALERT if count else "black")
    page.y = 0.25
    for flag in record["flags"]:
        page.paragraph(f"{flag['code']}: {flag['message']}", color=_ALERT)
    page.y += 0.05
    cine = labels.reshape(-1, *labels.shape[-3:])
    _slices(page, record, cine, spacing, None if image is None else image.reshape(cine.shape), strokes or {})
    if "frames" in record:
        _curves(page, record, 2.85, 1.75)
    for column, key in enumerate(("wall_thickness_mm", "wall_thickening_percent")):
        if key in record:
            _bullseye(page, record[key], (4.55 + 2.05 * column if "frames" in record else 1.0), is_share=bool(column))
    page.y += 2.3 * ("frames" in record or "wall_thickness_mm" in record)
    _numbers(page, record)
    for remark in tables.remarks(record):
        page.paragraph(remark)
    if len(record.get("warnings", ())) > count:  # Their words may name files.
        page.paragraph(
            "There are further warnings, such as about the input files. See the measures' JSON.", color=_ALERT
        )
    return page.png()


def curves(record: Record) -> bytes:
    """A PNG of a cine's volume curves."""
    page = _Page()
    _curves(page, record, _WIDTH - 0.6, 3.6)
    page.y += 4.15
    _numbers(page, record)
    for remark in tables.remarks(record):
        page.paragraph(remark)
    return page.png()


def _ink(label: int) -> tuple[float, ...]:
    """A label's colour, darker for a white ground."""
    return tuple(0.75 * channel for channel in contrast_colour(label))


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
    page: _Page,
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
    found = bounding_box(labels.any(axis=0)) or tuple(slice(0, size) for size in labels.shape[1:])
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
        if flag["slice"] is not None
    ]
    painted = [(t, k) for t, each in strokes.items() for k in np.flatnonzero(each.any(axis=(1, 2))).tolist()]
    painted *= len(painted) <= columns  # A few corrections are shown, but not a whole painted frame.
    others = [(t, k) for t, k in dict.fromkeys(flagged + painted) if t not in phases or k not in shown]
    rows += [others[:columns]] * bool(others)

    extent = np.multiply([side.stop - side.start for side in box], spacing)[1:]
    height, width = extent * min(_WIDTH / columns / extent[1], max(5.6 / len(rows), 1.2) / extent[0])
    low, high = (0, 3) if image is None else _window(greys[(min(phases), *box)], labels[(min(phases), *box)])
    names = [entry["label"] for entry in record["structures"]]
    for row in rows:
        for column, (t, k) in enumerate(row):
            x, y, crop = column * width, page.y, (k, *box[1:])
            place = (x, x + width - 0.02, y + height - 0.02, y)
            page.axes.imshow(greys[t][crop], "gray", vmin=low, vmax=high, extent=place, interpolation="bilinear")
            if t in strokes and (marks := strokes[t][crop]).any():
                paint = np.zeros((*marks.shape, 4))
                for value in np.unique(marks[marks > 0]).tolist():
                    paint[marks == value] = (
                        *(contrast_colour(value) if value in names else OUTSIDE_STROKES.colour),
                        0.4,
                    )
                page.axes.imshow(paint, extent=place, interpolation="nearest")
            _outlines(page, labels[t][crop], place)
            caption = f"{phases.get(t, '')} frame {t}, " * (len(labels) > 1) + f"slice {k}"
            ground = {"facecolor": _ALERT if (t, k) in flagged else "black", "pad": 1, "linewidth": 0}
            page.text(x + 0.02, y + 0.02, caption.strip(), color="white", fontsize=6, bbox=ground)
        page.y += height + 0.06 * (row[0][0] == list(phases)[-1])
    if "heart_axes" in record:
        page.paragraph("From the base to the apex, turned so that the septum is on the left.", fontsize=6.5)
    if len(shown) < depth.stop - depth.start:
        page.paragraph(f"{len(shown)} of the slices from {depth.start} to {depth.stop - 1} are shown.")
    page.y += 0.08


def _outlines(page: _Page, plane: np.ndarray, place: tuple[float, ...]) -> None:
    left, right, bottom, top = place
    ys, xs = (
        first + (last - first) * (np.arange(size + 2) - 0.5) / size
        for first, last, size in zip((top, left), (bottom, right), plane.shape, strict=True)
    )
    for label in np.unique(plane[plane > 0]).tolist():
        page.axes.contour(xs, ys, np.pad(plane == label, 1), [0.5], colors=[contrast_colour(label)], linewidths=0.6)


def _curves(page: _Page, record: Record, width: float, height: float) -> None:
    axes = page.axes.inset_axes((0.42, page.y + 0.05, width, height), transform=page.axes.transData)
    times, top = np.array(record.get("times_ms", range(record["frames"]))), 0.0
    for entry in record["structures"][:_MOST_STRUCTURES]:
        curve, colour = np.array(entry["volumes_ml"], float), _ink(entry["label"])
        style = "-" if "stroke_volume_ml" in entry else "--"
        axes.plot(times, curve, style, color=colour, marker=".", markersize=3, linewidth=1)
        last, top = np.flatnonzero(np.isfinite(curve))[-1], max(top, np.nanmax(curve))
        name = _BRIEF.get(entry["name"], str(entry["label"]))  # The curves can then be told apart without colour.
        axes.annotate(name, (times[last], curve[last]), (4, -2), textcoords="offset points", color=colour, size=7)
        for mark, key, offset in (("ED", "end_diastolic_frame", 4), ("ES", "end_systolic_frame", -10)):
            if (frame := entry.get(key)) is not None:
                point = times[frame], curve[frame]
                axes.annotate(mark, point, (0, offset), textcoords="offset points", ha="center", color=colour, size=7)
    axes.set_ylim(0, 1.12 * top or 1)
    axes.set_xlabel("Time (ms)" if "times_ms" in record else "Frame", fontsize=8, labelpad=2)
    axes.set_ylabel("Volume (mL)", fontsize=8, labelpad=2)
    axes.tick_params(labelsize=7)
    axes.locator_params(axis="x", integer=True)
    axes.grid(alpha=0.25)
    axes.spines[["top", "right"]].set_visible(False)


def _bullseye(page: _Page, values: Sequence[float], x: float, *, is_share: bool) -> None:
    """As seen from the apex: the base outside, the anterior wall on top and the septum on the left."""
    from matplotlib import colormaps
    from matplotlib.patches import Wedge

    title, scale, full = ("Thickening (%)", "Blues", 150) if is_share else ("Wall thickness (mm)", "Oranges", 25)
    y, ring = page.y + 1.17, 0.235
    page.text(x, page.y, title, ha="center", weight="bold")
    for n, value in enumerate(values):
        span, radius = 60 if n < 12 else 90, (3.6 - n // 6) * ring
        angle = -90 - span * (n % 6)  # The page's y runs downwards.
        colour = colormaps[scale](min(max(value / full, 0), 0.6))
        page.axes.add_patch(Wedge((x, y), radius, angle - span / 2, angle + span / 2, width=ring, fc=colour, ec="0.3"))
        middle = complex(x, y) + (radius - ring / 2) * np.exp(1j * math.radians(angle))
        number = f"{value:.0f}" if is_share or value >= 10 else f"{value:.2g}"
        page.text(middle.real, middle.imag, number, ha="center", va="center", fontsize=7.5)
    for word, side in (("anterior", -1j), ("septal", -1), ("inferior", 1j), ("lateral", 1)):
        end = complex(x, y) + side * 3.9 * ring
        page.text(end.real, end.imag, word, ha="center", va="center", fontsize=6, rotation=90 * (side in (1, -1)))


def _numbers(page: _Page, record: Record) -> None:
    """A row for each structure, under headings that wrap into further bands. The names are the outlines' legend."""
    entries = record["structures"][:_MOST_STRUCTURES]
    keys = [key for key in tables.MEASURES if any(entry.get(key) is not None for entry in entries)]
    count = 6 if "reference_flags" in record else 7
    for band in (keys[n : n + count] for n in range(0, len(keys), count)):
        places = {key: 1.2 + (_WIDTH - 1.2) * column / count for column, key in enumerate(band, 1)}
        for key, x in places.items():
            name, unit, _ = tables.MEASURES[key]
            page.text(x, page.y, f"{name}\n{unit}", ha="right", fontsize=7, color="0.25")
        page.y += 1.75 * _LINE
        page.axes.plot((0, _WIDTH), (page.y - 0.03,) * 2, color="0.6", linewidth=0.5)
        for entry in reversed(entries):
            if cells := [key for key in band if entry.get(key) is not None]:
                page.text(0, page.y, entry["name"][:22], color=_ink(entry["label"]), weight="bold")
                for key in cells:
                    page.text(
                        places[key], page.y, tables.number(key, entry[key]) + tables.excess(entry, key), ha="right"
                    )
                page.y += _LINE
        page.y += 0.08
