"""The cases of a cohort, from the rows of its CSV file."""

from __future__ import annotations

import argparse
import os
import re
import unicodedata
import zlib
from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any

from ..files.tables import read_table
from ..solver.errors import InputError
from .arguments import heart_rate, height_m, series_numbers, weight_kg
from .case import Inputs
from .settings import Settings

_NAME_COLUMNS = ("name", "case", "id", "case id", "case_id")
_ROLE_COLUMNS = ("inside", "outside")
_NUMBERS: dict[str, tuple[str, Callable[[str], float]]] = {
    "heart_rate": ("heart_rate", heart_rate),
    "height": ("height_m", height_m),
    "weight": ("weight_kg", weight_kg),
}
"""The columns with facts about the patient: the field of `Settings` that each sets, and how it is read."""
_FILE_COLUMNS = (*(each.name for each in fields(Inputs)), "series", *_ROLE_COLUMNS)
"""These do not pass into the table. Paths may name the patient."""
_WINDOWS_DEVICES = re.compile(r"con|prn|aux|nul|com\d|lpt\d", re.IGNORECASE)


@dataclass(frozen=True)
class Entry:
    """One row.

    Attributes:
        stem: Starts the names of its files.
        passed: The headings and cells that go into the table as they are.
        problem: Why it cannot run, if it cannot.
    """

    name: str
    stem: str
    inputs: Inputs
    settings: Settings
    passed: tuple[tuple[str, str], ...] = ()
    problem: str = ""


def read_cases(path: Path, settings: Settings, encoding: str | None) -> tuple[list[Entry], list[str]]:
    """The cases, and notes on what was passed over. A row's own cells overrule the flags in `settings`."""
    table = read_table(path, ("image", "labels"), encoding)
    rows = [row for row in table if any(map(row.cells.get, ("image", "strokes", "labels")))]
    if not rows:
        raise InputError(f"{path} lists no cases. Add a row for each below the header.")
    # Such lines hold units, totals and remarks.
    notes = [f"Line {row.line} names no files and is passed over." for row in table if row not in rows]
    name_column = next((column for column in _NAME_COLUMNS if column in rows[0].cells), "")
    entries = []
    lines: dict[str, int] = {}
    for number, row in enumerate(rows, 1):
        # Not the image's file name, which may name the patient.
        name = row.cells.get(name_column) or f"case-{number:03d}"
        name = " ".join(unicodedata.normalize("NFC", name).split())
        others = (column for column in row.cells if column != name_column and _meaning(column) not in _FILE_COLUMNS)
        entry = Entry(name, _stem(name), Inputs(), settings, tuple((row.headings[n], row.cells[n]) for n in others))
        if (first := lines.setdefault(entry.stem.casefold(), row.line)) != row.line:
            raise InputError(
                f"Lines {first} and {row.line} of {path} are both named {name!r}. Give each case its own name."
            )
        cells = {_meaning(column): cell for column, cell in row.cells.items() if cell and cell != "NA"}
        try:
            entry = replace(entry, inputs=_inputs(cells, path.absolute().parent))
            entries.append(replace(entry, settings=_settings(cells, settings)))
        except argparse.ArgumentTypeError as error:
            entries.append(replace(entry, problem=f"Line {row.line}: {error}."))
    return entries, notes


def _meaning(column: str) -> str:
    """So that "Heart rate (bpm)" is heart_rate, and "height_cm" is height."""
    words = "_".join(re.findall(r"[^\W_]+", column))
    return next((name for name in _NUMBERS if re.fullmatch(f"{name}(_(c?m|kg|bpm))?", words)), words)


def _inputs(cells: dict[str, str], folder: Path) -> Inputs:
    values: dict[str, Any] = {}
    for name in (each.name for each in fields(Inputs) if each.name in cells):
        parts = _parts(cells[name])
        if not name.endswith("frame"):
            whole = _path(folder, cells[name])
            values[name] = (whole,) if os.path.exists(whole) else tuple(_path(folder, part) for part in parts)
        elif min(values.setdefault(name, tuple(map(_whole_number, parts))), default=0) < 0:
            raise argparse.ArgumentTypeError(f"the {name} is {cells[name]!r}. Give a whole number from 0")
    inputs = Inputs(**values)
    if inputs.labels and (inputs.strokes or inputs.start):
        raise argparse.ArgumentTypeError(
            "labels are measured as they are. Leave out them, or the strokes and the start"
        )
    if not inputs.image and not inputs.labels:
        raise argparse.ArgumentTypeError("there is no image. Fill it in")
    return inputs


def _settings(cells: dict[str, str], settings: Settings) -> Settings:
    inside, outside = (_parts(cells.get(column, "")) for column in _ROLE_COLUMNS)
    choices = replace(settings.choices, outside=outside or settings.choices.outside)
    if inside:
        choices = replace(choices, inside=inside, heart=False, rv=(), myocardium=(), lv=())
    series = tuple(series_numbers(cells["series"])) if "series" in cells else settings.reading.series
    numbers: dict[str, Any] = {
        field: read(cells[column].replace(",", ".")) for column, (field, read) in _NUMBERS.items() if column in cells
    }
    return replace(settings, choices=choices, reading=replace(settings.reading, series=series), **numbers)


def _whole_number(text: str) -> int:
    """In any of a spreadsheet's number formats. Negative if it is none."""
    try:
        number = float(text.replace(",", "."))
    except ValueError:
        return -1
    return int(number) if number.is_integer() else -1


def _parts(cell: str) -> tuple[str, ...]:
    return tuple(part.strip() for part in cell.split(";") if part.strip())


def _path(folder: Path, cell: str) -> Path:
    """Relative to the list. Lists travel between systems that differ in slashes and in how they store accents."""
    text = os.path.expanduser(cell.strip('"'))  # Windows' "Copy as path" adds quotes.
    slashed = text.replace("\\", "/")
    spellings = (
        text,
        slashed,
        slashed.replace("\xa0", " "),
        *(unicodedata.normalize(form, slashed) for form in ("NFC", "NFD")),
    )
    return folder / next((spelling for spelling in spellings if os.path.exists(folder / spelling)), text)


def _stem(name: str) -> str:
    """A file name that is safe on every system. One that had to change gets a checksum, so that it stays unique."""
    stem = re.sub(r"[^\w-]+", "_", name).lstrip("-")[:48]
    if stem != name or _WINDOWS_DEVICES.fullmatch(stem):
        return f"{stem.strip('_') or 'case'}-{zlib.crc32(name.encode(errors='replace')):08x}"
    return stem
