"""The effect's parameters. They live in the editor's node, and so are saved with the scene."""

from __future__ import annotations

import math

import clsm
from clsm.strokes import Options

from .EditorJob import Effect

MODES = ("auto", "slices", "3d")
AUTOMATIC = "auto"
MOST_SMOOTHNESS = 100.0

_DEFAULTS = {
    "Version": "1",
    "AutoUpdate": "1",
    "Opacity": "0.3",
    "Mode": MODES[0],
    "Smoothness": AUTOMATIC,
    "Push": "0",
}


class EffectSettings:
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
        opacity = self._number("Opacity")
        return opacity if 0 <= opacity <= 1 else float(_DEFAULTS["Opacity"])

    @property
    def mode(self) -> str:
        return self._text("Mode") if self._text("Mode") in MODES else MODES[0]

    @property
    def smoothness(self) -> float | None:
        """In mm, or None for automatic."""
        smoothness = self._number("Smoothness")
        return smoothness if 0 < smoothness <= MOST_SMOOTHNESS else None

    @property
    def push(self) -> float:
        push = self._number("Push")
        return push if -1 <= push <= 1 else 0.0

    @property
    def options(self) -> Options:
        return Options(self.mode, None, clsm.Parameters(smoothness=self.smoothness, push=self.push))

    def _text(self, name: str) -> str:
        return self._effect.parameter(name) if self._effect.parameterDefined(name) else _DEFAULTS[name]

    def _number(self, name: str) -> float:
        try:
            return float(self._text(name))
        except ValueError:
            return math.nan
