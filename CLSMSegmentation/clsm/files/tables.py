"""CSV tables: read as spreadsheets save them, and written so that spreadsheets take no text for a formula."""

from __future__ import annotations

import codecs
import csv
import io
import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from ..solver.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_DELIMITERS = ",;\t|"
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060\x1a\x00"))
# A spreadsheet that splits at semicolons or tabs would start a new cell after them.
_FORMULA = re.compile(r"(^|[;\t\r\n])(?=[\s\"]*[=+\-@＝＋－＠])")


@dataclass(frozen=True)
class Row:
    """A row's line in the file, and its trimmed cells by lower-case column name. `headings` spell those as written."""

    line: int
    cells: dict[str, str]
    headings: dict[str, str]


def read_table(path: Path, required: Collection[str], encoding: str | None = None) -> list[Row]:
    """The rows below the first line that names one of the required columns. Titles and empty rows are passed over."""
    try:
        text = _decode(path.read_bytes(), encoding).translate(_INVISIBLE)
        for delimiter in _DELIMITERS:
            lines = _lines(text, delimiter)
            for _, cells in lines:
                names = [" ".join(cell.lstrip("#").casefold().split()) for cell in cells]
                if set(required) & set(names):
                    return list(_rows(names, lines, dict(zip(names, cells, strict=True))))
        raise InputError(f"No row names the column {' or '.join(map(repr, required))}. Add a header row.")
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from error
    except (InputError, csv.Error) as error:
        raise InputError(f"Cannot read {path}: {error}") from error


def _decode(content: bytes, encoding: str | None) -> str:
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError("It is a workbook. Save it as CSV (in Excel: CSV UTF-8).")
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), encoding)
    if encoding is None and content.count(0) > len(content) / 4:
        encoding = "utf-16-le" if content[1::2].count(0) > content[::2].count(0) else "utf-16-be"
    try:
        return content.decode(encoding or "utf-8")
    except LookupError as error:
        raise InputError(f"The encoding {encoding!r} is not known. Use a name such as cp1252.") from error
    except UnicodeDecodeError as error:
        line = len(content[: error.start + 1].splitlines())
        raise InputError(
            f"Line {line} is not {encoding or 'UTF-8'} text (byte {content[error.start]:#x}). Save the file as CSV "
            "UTF-8, or name its code page with --encoding, such as cp1252 for Windows in Western Europe or America."
        ) from error


def _lines(text: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(io.StringIO(text, newline=None), delimiter=delimiter, skipinitialspace=True)
    for cells in reader:
        if any(cell.strip() for cell in cells):
            yield reader.line_num, [cell.strip() for cell in cells]


def _rows(names: list[str], lines: Iterator[tuple[int, list[str]]], headings: dict[str, str]) -> Iterator[Row]:
    if twice := [name for name in names if name and names.count(name) > 1]:
        raise InputError(f"Two columns are named {twice[0]!r}. Remove or rename one.")
    for line, cells in lines:
        is_comment = cells[0].startswith("#") and not any(cells[1:])
        if is_comment or [cell.casefold() for cell in cells] == names:  # Joined lists repeat their header.
            continue
        if any(cells[len(names) :]):
            raise InputError(
                f"Line {line} has more cells than the header. Put quotes around a cell that holds a comma."
            )
        padded = zip(names, [*cells, *[""] * len(names)], strict=False)
        yield Row(line, {name: cell for name, cell in padded if name}, headings)


def encode_table(rows: Sequence[Mapping[str, object]], columns: Sequence[str] | None = None) -> bytes:
    """UTF-8, with the mark that Excel needs if any text is not ASCII. The columns default to the rows' keys."""
    columns = columns or list(dict.fromkeys(key for row in rows for key in row))
    text = io.StringIO()
    csv.writer(text).writerows(map(_inert, cells) for cells in [columns, *([*map(row.get, columns)] for row in rows)])
    return text.getvalue().encode("ascii" if text.getvalue().isascii() else "utf-8-sig", "replace")


def _inert(cell: object) -> object:
    return _FORMULA.sub(r"\1'", cell) if isinstance(cell, str) else cell
