"""What a heart's labels, or any others, measure. All of it works on plain arrays.

`measure` makes a record, which `as_text`, `case_row` and `sheet` present.
"""

from .pictures import sheet
from .record import Scan, measure
from .tables import as_text, case_row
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
    "measure",
    "myocardial_mass_g",
    "peak_rates_ml_s",
    "sheet",
    "volume_curves",
    "volumes_ml",
]
