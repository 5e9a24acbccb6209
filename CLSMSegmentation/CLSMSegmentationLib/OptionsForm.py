"""Ties the panel's options to the settings. A parameter's control is named after its field in `clsm`."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from typing import Any

import clsm
from clsm.parameters import CHOICES

from .Settings import GRAPH_CUT, LEVEL_SET, PanelSettings

_CHECK_BOXES = {"livePreview": "previewBox", "smoothSurface": "surfaceBox"}
_COMBO_BOXES = {"mode": "modeBox", "method": "methodBox", "axis": "axisBox", "papillary": "papillaryBox"}
_GROUPS = {"levelSet": clsm.Parameters, "graphCut": clsm.GraphCutParameters}


class OptionsForm:
    """Each control writes only its own value, so one that was set from Python is not rounded by another's edit."""

    def __init__(self, ui: Any, settings: Callable[[], PanelSettings]) -> None:
        self._ui, self._settings = ui, settings
        self._isShowing = False
        for name, control in _CHECK_BOXES.items():
            getattr(ui, control).connect("toggled(bool)", self._writer(None, name, bool))
        for name, control in _COMBO_BOXES.items():
            writer = self._writer(None, name, PanelSettings.choicesOf(name).__getitem__)
            getattr(ui, control).connect("currentIndexChanged(int)", writer)
        for group, kind in _GROUPS.items():
            for field in dataclasses.fields(kind):
                if field.name != "push":
                    self._connectField(group, field)

    def show(self, settings: PanelSettings) -> None:
        ui, self._isShowing = self._ui, True
        try:
            for name, control in _CHECK_BOXES.items():
                getattr(ui, control).checked = getattr(settings, name)
            for name, control in _COMBO_BOXES.items():
                getattr(ui, control).currentIndex = PanelSettings.choicesOf(name).index(getattr(settings, name))
            for group in _GROUPS:
                for name, value in dataclasses.asdict(getattr(settings, group)).items():
                    if name in CHOICES:
                        getattr(ui, name).currentIndex = CHOICES[name].index(value)
                    elif name != "push" and getattr(ui, name).value != (value or 0):  # Keeps a half-typed number.
                        getattr(ui, name).value = value or 0
        finally:
            self._isShowing = False
        ui.levelSetForm.visible = settings.method == LEVEL_SET
        ui.graphCutForm.visible = settings.method == GRAPH_CUT
        ui.smoothness.enabled = settings.levelSet.model == "region"

    def _connectField(self, group: str, field: dataclasses.Field) -> None:
        control, name = getattr(self._ui, field.name), field.name
        if name in CHOICES:
            control.connect("currentIndexChanged(int)", self._writer(group, name, CHOICES[name].__getitem__))
        elif isinstance(field.default, int):
            control.connect("valueChanged(int)", self._writer(group, name, int))
        elif "None" in str(field.type):  # The control shows 0 as "Automatic".
            control.connect("valueChanged(double)", self._writer(group, name, lambda value: value or None))
        else:
            control.connect("valueChanged(double)", self._writer(group, name, float))

    def _writer(self, group: str | None, name: str, convert: Callable[[Any], Any]) -> Callable[[Any], None]:
        def write(shown: Any) -> None:
            if self._isShowing:
                return
            settings, value = self._settings(), convert(shown)
            if group:
                setattr(settings, group, dataclasses.replace(getattr(settings, group), **{name: value}))
            else:
                setattr(settings, name, value)

        return write
