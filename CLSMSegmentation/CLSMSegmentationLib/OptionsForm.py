"""Ties the panel's options to the settings. A parameter's control is named after its field in `clsm`."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import clsm
from clsm.parameters import CHOICES

from .Logic import CLSMSegmentationLogic
from .Measures import patientOf
from .Settings import GRAPH_CUT, LEVEL_SET, PUSH_STEPS, PanelSettings

_CHECK_BOXES = {"livePreview": "previewBox", "smoothSurface": "surfaceBox", "allFrames": "allFramesBox"}
_COMBO_BOXES = {"mode": "modeBox", "method": "methodBox", "axis": "axisBox", "papillary": "papillaryBox"}
_PATIENT = {"heart_rate": 1, "height_m": 100, "weight_kg": 1}  # The control shows so many times the value.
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
        ui.push.connect("valueChanged(int)", self._writer("levelSet", "push", lambda step: step / PUSH_STEPS))
        for name in _PATIENT:
            getattr(ui, name).connect("valueChanged(double)", functools.partial(self._writePatient, name))

    def show(self, settings: PanelSettings, *, isHeart: bool, isCine: bool) -> None:
        """Controls that would do nothing are off."""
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
            ui.push.value = round(settings.levelSet.push * PUSH_STEPS)
            for name, known in patientOf(settings.volume).items():
                if getattr(ui, name).value != (value := round(_PATIENT[name] * (known or 0))):
                    getattr(ui, name).value = value
        finally:
            self._isShowing = False
        ui.levelSetForm.visible = settings.method == LEVEL_SET
        ui.graphCutForm.visible = settings.method == GRAPH_CUT
        isRegion = settings.method == LEVEL_SET and settings.levelSet.model == "region"
        tracks, corrects = isCine and settings.allFrames, settings.start is not None
        ui.smoothness.enabled = isRegion
        ui.pushRow.visible, ui.pushRow.enabled = not tracks, isRegion and not corrects and settings.strokes is not None
        ui.papillaryBox.enabled = isHeart and isRegion and not corrects
        for control in (ui.edge_scale, ui.edge_sensitivity, ui.edge_function):
            control.enabled = (isHeart and not corrects) or not isRegion
        ui.allFramesBox.enabled = ui.heart_rate.enabled = isCine
        ui.height_m.enabled = ui.weight_kg.enabled = settings.volume is not None
        ui.modeBox.enabled = corrects or not tracks
        ui.surfaceBox.enabled = not (tracks or corrects)

    def _writePatient(self, name: str, shown: float) -> None:
        if not self._isShowing and (volume := self._settings().volume):
            CLSMSegmentationLogic().setPatient(volume, **{name: shown / _PATIENT[name] or None})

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
