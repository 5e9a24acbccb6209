"""What a heart's labels, or any others, measure. All of it works on plain arrays.

`measure` makes a record, which `as_text`, `sheet` and the functions for tables' rows present.
"""

from .pictures import sheet
from .record import Scan, measure
from .tables import as_text, case_row, frame_rows, structure_rows
from .volumes import (
    MYOCARDIAL_DENSITY,
    CardiacFunction,
    Cycle,
    cardiac_function,
    myocardial_mass_g,
    peak_rates_ml_s,
    volume_curves,
    volumes_ml,
)

__all__ = [
    "MYOCARDIAL_DENSITY",
    "CardiacFunction",
    "Cycle",
    "Scan",
    "as_text",
    "cardiac_function",
    "case_row",
    "frame_rows",
    "measure",
    "myocardial_mass_g",
    "peak_rates_ml_s",
    "sheet",
    "structure_rows",
    "volume_curves",
    "volumes_ml",
]
