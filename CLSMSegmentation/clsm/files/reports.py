"""The files that report a record, for the command line and for Slicer."""

import json
from collections.abc import Callable, Mapping
from pathlib import Path

from ..measures import pictures, tables
from ..measures.record import Record
from .tables import encode_table

SHEET, RECORD, CURVES = "sheet.png", "measures.json", "volumes.png"


def companions(folder: Path, prefix: str, *, cine: bool, table: bool = False, sheet: bool = False) -> dict[Path, str]:
    """The files of a report, with their kinds. The record is last, so it exists only once the others do."""
    kinds = ["volumes.csv", CURVES] * cine + ["measures.csv"] * (cine or table) + [SHEET] * sheet + [RECORD]
    return {folder / f"{prefix}{kind}": kind for kind in kinds}


def contents_of(kinds: Mapping[Path, str], record: Record, sheet: Callable[[], bytes]) -> dict[Path, bytes]:
    makers = {
        "volumes.csv": lambda: encode_table(tables.frame_rows(record)),
        CURVES: lambda: pictures.curves(record),
        "measures.csv": lambda: encode_table(tables.structure_rows(record)),
        SHEET: sheet,
        RECORD: lambda: (json.dumps(record, indent=2, ensure_ascii=False) + "\n").encode(errors="replace"),
    }
    return {path: makers[kind]() for path, kind in kinds.items()}
