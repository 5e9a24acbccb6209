"""A page to draw on with Pillow, which Slicer has too. Places are in inches from the top left corner of the text."""

from __future__ import annotations

import contextlib
import functools
import io
import unicodedata
from collections.abc import Iterable
from typing import Any

import numpy as np
from PIL import Image, ImageDraw, ImageFont

WIDTH, LINE = 7.5, 0.155
"""The width between an A4 page's margins, and the height of a line of text."""
DOTS = 340
"""To an inch while drawing. The picture is saved with half as many, which smooths its lines."""

Colour = str | tuple[int, ...]

_MARGIN = 0.35
_FONTS = {
    False: ("DejaVuSans.ttf", "arial.ttf", "Arial.ttf", "LiberationSans-Regular.ttf"),
    True: ("DejaVuSans-Bold.ttf", "arialbd.ttf", "Arial Bold.ttf", "LiberationSans-Bold.ttf"),
}
"""The plain and the bold fonts that Linux, Windows and macOS come with."""


@functools.cache
def _font(points: float, bold: bool) -> Any:
    for name in _FONTS[bold]:
        with contextlib.suppress(OSError):
            # Pillow's other layout engine can clash with the HarfBuzz that Qt has loaded.
            return ImageFont.truetype(name, round(points * DOTS / 72), layout_engine=ImageFont.Layout.BASIC)
    return ImageFont.load_default(round(points * DOTS / 72))


def _spelt(text: str, font: Any) -> str:
    """On one line. Pillow's own font lacks accents and raised digits, so it gets the plain letters."""
    text = " ".join(text.encode(errors="replace").decode().split())
    if isinstance(font.path, str):
        return text
    return "".join(each for each in unicodedata.normalize("NFKD", text) if not unicodedata.combining(each))


def _dots(*inches: float) -> Any:
    """As many places on the paper as are given."""
    return tuple(round((each + _MARGIN) * DOTS) for each in inches)


class Page:
    """It grows with what is put on it. `y` is where the next part goes."""

    def __init__(self) -> None:
        self.y = 0.0
        self._paper = Image.new("RGB", _dots(WIDTH + _MARGIN, 0), "white")

    def _pen(self, bottom: float) -> ImageDraw.ImageDraw:
        if _dots(bottom + _MARGIN)[0] > self._paper.height:
            longer = Image.new("RGB", _dots(WIDTH + _MARGIN, bottom + WIDTH), "white")
            longer.paste(self._paper)
            self._paper = longer
        return ImageDraw.Draw(self._paper)

    def text(
        self,
        x: float,
        y: float,
        text: str,
        anchor: str = "la",
        points: float = 8,
        colour: Colour = "black",
        *,
        bold: bool = False,
        ground: Colour | None = None,
        room: float = WIDTH,
    ) -> None:
        """`anchor` is Pillow's, such as "ra" for the top right corner. Text that is wider than `room` is cut."""
        pen, font = self._pen(y), _font(points, bold)
        text = _spelt(text[:300], font)
        while font.getlength(text) > room * DOTS and len(text) > 1:
            text = text[:-2] + "…"
        if ground:
            left, top, right, bottom = pen.textbbox(_dots(x, y), text, font, anchor)
            pen.rectangle((left - 6, top - 6, right + 6, bottom + 6), ground)
        pen.text(_dots(x, y), text, colour, font, anchor)

    def paragraph(self, text: str, points: float = 8, colour: Colour = "black") -> None:
        font, lines = _font(points, False), [""]
        for word in _spelt(text, font).split():
            if lines[-1] and font.getlength(f"{lines[-1]} {word}") > (WIDTH - LINE) * DOTS:
                lines.append("")
            lines[-1] += f" {word}"
        for number, line in enumerate(lines):
            self.text(LINE * bool(number), self.y, line, "la", points, colour)
            self.y += LINE

    def line(self, points: Iterable[tuple[float, float]], colour: Colour, width: float = 0.007) -> None:
        xs, ys = zip(*points, strict=True)
        path = list(zip(_dots(*xs), _dots(*ys), strict=True))
        self._pen(max(ys)).line(path, colour, round(width * DOTS), "curve")

    def sector(self, x: float, y: float, radius: float, colour: Colour, degrees: tuple[float, float] = (0, 0)) -> None:
        """With a rim, and clockwise from the right. Without `degrees`, a whole disc without a rim."""
        pen, box = self._pen(y + radius), _dots(x - radius, y - radius, x + radius, y + radius)
        if degrees == (0, 0):
            pen.ellipse(box, colour)
        else:
            pen.pieslice(box, *degrees, colour, "dimgrey", 2)

    def paste(self, x: float, y: float, rgb: np.ndarray) -> None:
        """`rgb` has `DOTS` pixels to an inch."""
        self._pen(y + len(rgb) / DOTS)
        self._paper.paste(Image.fromarray(rgb), _dots(x, y))

    def png(self) -> bytes:
        self._pen(self.y)
        content = io.BytesIO()
        picture = self._paper.reduce(2, _dots(-_MARGIN, -_MARGIN, WIDTH + _MARGIN, self.y + _MARGIN))
        picture.save(content, "png", dpi=(DOTS / 2, DOTS / 2), compress_level=3)
        return content.getvalue()
