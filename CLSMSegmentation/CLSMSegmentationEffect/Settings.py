"""The effect's parameters. They live in the editor's node, and so are saved with the scene."""

from __future__ import annotations

import math

import clsm
from CLSMSegmentationLib.Solving import Options

from .Inputs import Effect

MODES = ("auto", "slices", "3d")
SMOOTHNESS_RANGE = (0.01, 100.0)

_DEFAULTS = {
    "Version": "1",
    "AutoUpdate": "1",
    "Opacity": "0.3",
    "Mode": MODES[0],
    "Smoothness": str(clsm.Parameters().smoothness),
}


class Settings:
    """A value that is missing or cannot be read is the default."""

    def __init__(self, effect: Effect) -> None:
        self._effect = effect

    def storeDefaults(self) -> None:
        for name, value in _DEFAULTS.items():
            self._effect.setParameterDefault(name, value)

    @property
    def autoUpdate(self) -> bool:
        return self._text("AutoUpdate") != "0"

    @property
    def opacity(self) -> float:
        return self._number("Opacity", 0, 1)

    @property
    def mode(self) -> str:
        return self._text("Mode") if self._text("Mode") in MODES else MODES[0]

    @property
    def smoothness(self) -> float:
        return self._number("Smoothness", *SMOOTHNESS_RANGE)

    @property
    def options(self) -> Options:
        return Options(self.mode, None, clsm.Parameters(smoothness=self.smoothness))

    def _text(self, name: str) -> str:
        return self._effect.parameter(name) if self._effect.parameterDefined(name) else _DEFAULTS[name]

    def _number(self, name: str, least: float, most: float) -> float:
        try:
            value = float(self._text(name))
        except ValueError:
            value = math.nan
        return value if least <= value <= most else float(_DEFAULTS[name])
