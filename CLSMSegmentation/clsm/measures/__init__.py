"""What a heart's labels, or any others, measure. All of it works on plain arrays."""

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
    "cardiac_function",
    "myocardial_mass_g",
    "peak_rates_ml_s",
    "volume_curves",
    "volumes_ml",
]
